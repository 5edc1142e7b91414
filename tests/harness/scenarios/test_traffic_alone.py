"""What the scenarios catch with real frames alone, without the audit's help."""

import re

import pytest
from small_networks import bunching, wired

from gmanet import open_lab
from gmanet.harness.results import worst
from gmanet.harness.scenarios import find_scenario
from gmanet.harness.scenarios.scenario import Trial

pytestmark = pytest.mark.lab


def findings(lab, name):
    """The worst verdict of a scenario's rounds, and all their reasons."""
    found = [finding for _, finding in find_scenario(name).run(Trial(lab, lab.plan(), 1))]
    return worst(verdict for verdict, _ in found), "; ".join(reason for _, reason in found)


def set_buffer(lab, link, size_bytes):
    change = f"qdisc change dev {lab.device(*link.outlet)} parent 1:2 handle 20: bfifo limit {size_bytes}"
    assert lab.run(link.source, ["tc", *change.split()]).returncode == 0


def set_meters(lab, switch, rate_factor, burst_factor):
    for number, rate, burst in re.findall(
        r"meter=(\d+).*\n.*rate=(\d+) burst_size=(\d+)", lab.ofctl(switch, "dump-meters")
    ):
        band = f"type=drop,rate={int(int(rate) * rate_factor)},burst_size={int(int(burst) * burst_factor)}"
        lab.ofctl(switch, "mod-meter", f"meter={number},kbps,burst,stats,band={band}")


def test_bunched_bursts_fit_the_buffer_and_overflow_the_sum_of_the_bursts():
    with open_lab(bunching(burst_s=1)) as lab:
        verdict, reason = findings(lab, "burst")
        assert verdict == "pass", reason
        (link,) = (link for link in lab.plan().links if link.target == "target")
        set_buffer(lab, link, sum(125 * path.burst_kbit for path in lab.plan().paths if path.dst == "target"))
        verdict, reason = findings(lab, "burst")
    assert verdict != "pass"
    assert reason.startswith("sent at once, all")
    assert "lost" in reason


@pytest.fixture
def lab():
    with open_lab(
        wired("a-b b-c", capacity=2 * 10**6, pairs=[("ha", "hb"), ("hb", "ha"), ("ha", "hc")])
    ) as lab:
        lab.kill_controller()
        yield lab


def test_short_buckets_lose_frames_in_a_burst(lab):
    set_meters(lab, "a", 1, 0.25)
    verdict, reason = findings(lab, "burst")
    assert verdict != "pass"
    assert "lost" in reason


def test_the_second_host_is_a_rogue_too(lab):
    set_meters(lab, "b", 100, 1)
    verdict, reason = findings(lab, "rogue")
    assert verdict == "fail"
    assert "exceeded rate and burst; hb -> ha" in reason


def test_forged_frames_and_stolen_marks_are_seen_where_they_arrive(lab):
    lab.ofctl("a", "add-flow", "table=0,priority=5000,ip,in_port=1,actions=goto_table:1")
    assert "that ha sent in another host's name arrived" in findings(lab, "rogue")[1]
    lab.ofctl("c", "del-flows", "table=1,ip,ip_dscp=46")
    verdict, reason = findings(lab, "flood")
    assert verdict == "fail"
    assert "of hc -> ha kept DSCP 46" in reason
