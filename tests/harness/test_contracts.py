"""Lanes, protected contracts, edits and drains, on real Open vSwitch with real packets."""

import json
import re
import time
from dataclasses import replace

import pytest
from click.testing import CliRunner
from small_networks import MBPS, wired
from with_lanes import drained, lane, requiring

from gmanet import Contract, LabOptions, Stream, dump_network, fit, load_network, make_plan, verify
from gmanet.allocation.model.lanes import with_lanes_pinned
from gmanet.cli.main import main

pytestmark = pytest.mark.lab


@pytest.mark.parametrize("scenarios", [["full"], pytest.param(None, marks=pytest.mark.long)])
def test_eight_lanes_fill_a_dumbbell(scenarios, record_property):
    lanes = (lane(f"h{n}", f"h{n + 8}", 1250) for n in range(1, 9))
    network = requiring(load_network("dumbbell:8"), *lanes)
    result = verify(network, scenarios) if scenarios else verify(network)
    assert result.verdict == "pass", result.summary
    [across] = (link for link in result.scenarios[0].links if (link.source, link.target) == ("left", "right"))
    record_property("utilization", across.utilization)
    assert across.utilization >= 0.97


def test_protected_contracts_keep_their_rates_under_a_flood_after_each_cut(gmanet_lab, tmp_path):
    contracts = [lane("x", "u", 0.8, protect=True), Contract("y", "v", 400_000, protect=True)]
    hosts, pairs = "x@a y@a flood@a u@b v@b sink@b", [("y", "v")]
    network = wired("a-b a-c c-b", hosts, capacity=2 * MBPS, require=contracts, pairs=pairs)
    network = fit(network).after.plan.network
    (file := tmp_path / "fitted.yaml").write_text(dump_network(network))
    lab, seconds = gmanet_lab(network, LabOptions(controller_args=("--hold-down=0.1",))), 1.5
    streams = [Stream.at_rate(each.src, each.dst, 46, each.rate_bps, seconds) for each in contracts]
    streams.append(replace(Stream.at_rate("flood", "sink", 0, 3 * MBPS, seconds), unshaped=True))
    for index, link in enumerate(network.links):
        lab.set_link(index, up=False)
        lab.wait_for_links()
        *kept, flood = lab.measure(streams, seconds).outcomes
        assert [outcome.lost for outcome in kept] == [0, 0]
        assert flood.lost > flood.sent / 4
        shown = CliRunner().invoke(main, ["plan", str(file), "--down", f"{link.a},{link.b}", "--json"])
        predicted = [(path["meter_kbps"], path["burst_kbit"]) for path in json.loads(shown.stdout)["paths"]]
        assert sorted(meter[1:3] for meter in meters(lab, "a")) == sorted(predicted)
        lab.set_link(index, up=True)
        lab.wait_for_links()


def meters(lab, switch):
    """The id, rate, burst and start of each meter. Writing a meter sets its count of packets to zero."""
    found = re.findall(
        r"meter=(\d+) .*?rate=(\d+) burst_size=(\d+)", lab.ofctl(switch, "dump-meters"), re.DOTALL
    )
    counts = dict(re.findall(r"meter:(\d+) .*?packet_in_count:(\d+)", lab.ofctl(switch, "meter-stats")))
    return [(int(number), int(rate), int(burst), int(counts[number])) for number, rate, burst in found]


@pytest.mark.long
def test_edits_and_drains_leave_other_lanes_alone(gmanet_lab):
    kept = [lane("ha", "hc", 0.3, protect=True), lane("hc", "hb", 0.25, protect=True)]
    raised, added = (
        (lane("hd", "hb", mbps, protect=True) for mbps in (0.2, 0.6)),
        lane("he", "hc", 0.2, protect=True),
    )
    small, large = raised
    whole = with_lanes_pinned(wired("a-b b-c c-d d-a d-e", capacity=2 * MBPS, require=[*kept, large, added]))
    *kept, large, added = whole.paths.require
    small = replace(large, rate_bps=small.rate_bps)
    five = replace(requiring(whole, *kept, small), hosts=whole.hosts[:4])
    four = replace(five, switches=five.switches[:4], links=five.links[:4])
    steps = [five, requiring(whole, *kept, small, added), whole]
    steps += [
        each for name in ("a-b", "b-c", "c-d", "d-a", *"abcd") for each in (drained(whole, name), whole)
    ]
    lab = gmanet_lab(whole)
    lab.reload(four)

    def own_meters():
        rates = [(each.src[1], each.rate_bps // 1000) for each in kept]
        return [meter for switch, kbps in rates for meter in meters(lab, switch) if meter[1] == kbps]

    # The other paths keep within the least that any step gives them.
    plans = [{(p.src, p.dst): 1000 * p.meter_kbps for p in make_plan(each).paths} for each in (four, *steps)]
    rates = {pair: min(plan[pair] for plan in plans) for pair in plans[0]}
    before, longest_s = own_meters(), 400
    lab.start_traffic([Stream.at_rate(*pair, 46, bps, longest_s) for pair, bps in rates.items()], longest_s)
    for step in steps:
        time.sleep(0.3)
        lab.reload(step)
    outcomes = lab.finish_traffic(stop=True).outcomes
    assert {(each.stream.src, each.stream.dst): each.lost for each in outcomes if each.lost} == {}
    sent = {(each.stream.src, each.stream.dst): each.sent for each in outcomes}
    time.sleep(1)  # Open vSwitch gathers the counts of its cache twice a second.
    assert own_meters() == [
        (*meter[:3], sent[each.src, each.dst]) for meter, each in zip(before, kept, strict=True)
    ]
    log = lab.controller_log()
    assert "the reload changes switch 'e' added; link 'd - e' added." in log
    assert "the reload changes link 'a - b': drained." in log
