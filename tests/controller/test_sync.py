"""Sync, reload and failover on real Open vSwitch."""

import hashlib
import re
import signal
import time
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection

import pytest
from click.testing import CliRunner
from dummy_switches import changes_sent
from small_networks import funnel, wired

from gmanet.allocation import Contract, make_plan
from gmanet.allocation.failover import reroute
from gmanet.cli.main import main
from gmanet.enforcement.pipeline import COOKIE, GROUP_IDS
from gmanet.topologies import load_network

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

RING = wired("a-b b-c c-d d-a")


def everything(ovs, network):
    return {name: ovs.rules(name) for name in network.switch_by_name}


def holds(ovs, plan):
    return all(
        ovs.rates(name) == sorted(p.meter_kbps for p in plan.paths if p.switches[0] == name)
        for name in plan.network.switch_by_name
    )


def test_our_rules_are_repaired_within_ten_seconds_and_foreign_ones_survive(ovs, controller, serve):
    network = wired("a-b b-c c-d d-e e-f f-g g-h h-i i-j j-k k-l")
    serve(network)
    for name in network.switch_by_name:
        ovs.ofctl("add-meter", name, "meter=5,kbps,band=type=drop,rate=55")
        ovs.ofctl("add-flow", name, "cookie=0x99,table=1,priority=7,tcp,actions=meter:5,output:1")
    before = everything(ovs, network)
    path = {p["switches"][0]: p for p in controller.paths()}
    burst = {p.switches[0]: p.burst_kbit for p in make_plan(network).paths}

    def meter(name, flags="kbps,burst,stats", more_rate=0, more_burst=0):
        band = f"rate={path[name]['meter_kbps'] + more_rate},burst_size={burst[name] + more_burst}"
        return f"meter={path[name]['meter_id']},{flags},band=type=drop,{band}"

    ours = f"cookie={COOKIE:#x}"
    ovs.ofctl("del-meter", "a", f"meter={path['a']['meter_id']}")
    ovs.ofctl("mod-meter", "b", meter("b", more_rate=1))
    ovs.ofctl("mod-meter", "c", meter("c", more_burst=1))
    ovs.ofctl("mod-meter", "d", meter("d", "pktps,burst,stats"))
    ovs.ofctl("add-meter", "e", "meter=199999,kbps,band=type=drop,rate=1")
    ovs.ofctl("del-flows", "f", "table=3")
    ovs.ofctl("mod-flows", "g", "table=2,actions=flood")
    ovs.ofctl("mod-flows", "h", "table=1,ip,in_port=1,actions=output:2")
    ovs.ofctl("add-flow", "i", f"{ours},table=9,tcp6,reg3=4,tp_dst=0x100/0xff00,actions=resubmit(,10)")
    ovs.ofctl("add-flow", "j", f"{ours},priority=1000,in_port=1,hard_timeout=900,actions=drop")
    ovs.ofctl("add-flow", "k", "priority=1000,in_port=1,actions=flood")
    damaged_at = time.monotonic()
    ovs.ofctl("mod-meter", "l", meter("l", more_rate=-1))
    controller.until(lambda status: status["in_sync"] and all(s["repairs"] for s in status["switches"]))
    assert time.monotonic() - damaged_at < 10
    assert everything(ovs, network) == before
    assert controller.status()["recent_errors"] == []


def test_groups_are_repaired_foreign_ones_survive_and_all_ours_go_when_turned_off(ovs, controller, serve):
    status = serve(RING, "--sync-interval", "0.5")
    assert [(s["groups"], s["local_repair"]) for s in status["switches"]] == [(2, True)] * 4
    ovs.ofctl("add-group", "a", "group_id=7,type=all,bucket=output:1")
    before = everything(ovs, RING)
    ovs.ofctl("del-groups", "a", f"group_id={GROUP_IDS[2]}")
    ovs.ofctl("mod-group", "b", f"group_id={GROUP_IDS[2]},type=all,bucket=output:2")
    ovs.ofctl("mod-group", "c", f"group_id={GROUP_IDS[2]},type=ff,bucket=watch_port:2,output:2")
    ovs.ofctl("add-group", "d", f"group_id={GROUP_IDS[9]},type=ff,bucket=watch_port:2,output:2")
    status = controller.until(
        lambda status: status["in_sync"] and all(s["repairs"] for s in status["switches"])
    )
    assert (everything(ovs, RING), status["recent_errors"]) == (before, [])
    controller.kill()
    controller.start("--no-local-repair")
    assert controller.until_in_sync()["changes_sent"]["meter"] == 0
    left = [rule for rules in everything(ovs, RING).values() for rule in rules if "group" in rule]
    assert left == ["group_id=7,type=all,bucket=actions=output:1"]


def test_a_restarted_vswitchd_is_filled_again(ovs, controller, serve):
    serve(RING)
    before = everything(ovs, RING)
    ovs.vswitchd.kill()
    controller.until(lambda status: not any(switch["connected"] for switch in status["switches"]))
    ovs.start_vswitchd()
    controller.until_in_sync()
    assert everything(ovs, RING) == before


def test_replies_in_several_parts_are_read_whole(ovs, controller, serve):
    network = wired("a-b", " ".join(f"x{n}@a" for n in range(53)) + " y@b", capacity=10**9)
    serve(network)
    assert ovs.ofctl("dump-meters", "a").count("OFPST_METER_CONFIG") > 1
    controller.start()
    status = controller.until_in_sync()
    assert (changes_sent(status), status["switches"][0]["meters"]) == (0, 53 * 53)


def test_a_restart_sends_nothing_while_a_link_is_down_and_its_switches_come_last(ovs, controller, serve):
    serve(RING)
    ovs.set_port("c", 3, up=False)
    controller.until(lambda status: status["links_down"] and status["in_sync"])
    controller.kill()
    ovs.point("cd", None)
    controller.start()
    controller.until_problem("a: waiting for the other switches")
    ovs.point("cd", f"tcp:{controller.listen}")
    status = controller.until_in_sync()
    assert (changes_sent(status), status["links_down"]) == (0, ["c:3-d:2"])


def test_paths_move_off_a_failed_link_and_back_after_the_hold_down(ovs, controller, serve):
    serve(RING, "--hold-down", "1.5")
    before = everything(ovs, RING)
    ovs.set_port("a", 2, up=False)
    controller.until(lambda status: status["links_down"] and status["in_sync"])
    assert holds(ovs, reroute(make_plan(RING), [0]))
    assert not holds(ovs, make_plan(RING))
    ovs.set_port("a", 2, up=True)
    ovs.set_port("a", 2, up=False)
    mended_at = time.monotonic()
    ovs.set_port("a", 2, up=True)
    controller.until(lambda status: not status["links_down"] and status["in_sync"])
    assert time.monotonic() - mended_at >= 1.5
    assert everything(ovs, RING) == before


def test_a_switch_is_routed_around_when_it_fails_but_not_when_it_only_disconnects(ovs, controller, serve):
    sent = changes_sent(serve(RING))
    ovs.point("b", None)
    status = controller.until_problem("b: not connected")
    assert (changes_sent(status), status["links_down"]) == (sent, [])
    ovs.set_port("a", 2, up=False)
    ovs.set_port("c", 2, up=False)
    controller.until(lambda s: len(s["links_down"]) == 2 and s["problems"] == ["b: not connected"])
    assert all("b" not in path["switches"] and path["meter_id"] for path in controller.paths())


def test_a_reload_waits_for_an_unreachable_switch_and_says_so_also_after_a_restart(ovs, controller, serve):
    serve(funnel(8, 2, 5))
    ovs.point("a", None)
    controller.until_problem("a: not connected")
    controller.reload(funnel(2, 8, 9))
    for restart in (False, True):
        if restart:
            controller.start("--startup-wait", "2", "--cache-wait", "0.25")
        controller.until(lambda status: status["policy_change"] == {"step": 2, "waits_for": ["a"]})
        assert (ovs.rates("a"), ovs.rates("b"), ovs.rates("c")) == ([8000], [2000], [5000])
    ovs.point("a", f"tcp:{controller.listen}")
    controller.until_in_sync()
    assert (ovs.rates("a"), ovs.rates("b"), ovs.rates("c")) == ([2000], [8000], [9000])


def test_a_cold_start_serves_the_others_when_one_switch_is_absent(ovs, controller, serve):
    serve(funnel(8, 2), "--startup-wait", "0.5", absent={"a"})
    controller.until(lambda status: status["problems"] == ["a: not connected"])
    assert ovs.rates("b") == [2000]


def test_an_invalid_file_changes_nothing_and_is_reported(controller, serve):
    before = serve(RING)
    assert before["config_hash"] == hashlib.sha256(controller.file.read_bytes()).hexdigest()
    controller.reload(controller.file.read_text().replace("10Mbps", "10", 1))
    status = controller.status()
    assert re.search(r"network\.yaml:\d+", status["reload"]["error"])
    assert all(status[key] == before[key] for key in ("config_hash", "changes_sent", "in_sync"))
    controller.reload(RING)
    status = controller.until_in_sync()
    assert (status["reload"]["ok"], changes_sent(status)) == (True, changes_sent(before))


def test_a_reload_that_breaks_a_contract_is_refused_and_a_failure_that_does_is_shown(ovs, controller, serve):
    def promising(network):
        return replace(network, paths=replace(network.paths, require=(Contract(*pair, rate_bps),)))

    network = wired("a-b b-c")
    path = next(path for path in make_plan(network).paths if len(path.hops) == 3)
    pair, rate_bps = (path.src, path.dst), 1000 * path.meter_kbps
    assert serve(promising(network))["contracts"][0]["holds"]
    before = ovs.rates("a")
    controller.reload(promising(network.scaled(0.5)))
    assert f"broken contract: {path.src} to {path.dst} requires" in controller.status()["reload"]["error"]
    assert ovs.rates("a") == before

    ovs.set_port("a", network.links[0].a_port, False)
    status = controller.until(lambda status: status["links_down"])
    assert (status["contracts"][0]["holds"], status["contracts"][0]["metered_bps"]) == (False, 0)
    with closing(HTTPConnection(controller.http)) as server:
        server.request("GET", "/metrics")
        metrics = server.getresponse().read().decode()
    assert f'gmanet_contract_broken{{dst="{path.dst}",src="{path.src}"}} 1.0' in metrics
    shown = CliRunner().invoke(main, ["status", "--http", controller.http])
    assert shown.exit_code == 1
    assert f"Broken contracts:\n  {path.src} to {path.dst} requires" in shown.stdout


def test_a_watched_file_is_reloaded_also_after_it_was_missing(ovs, controller, serve):
    serve(funnel(8, 2), "--watch")
    controller.file.unlink()
    controller.until(lambda status: not status["reload"]["ok"])
    controller.write(funnel(3, 7))
    status = controller.until(lambda status: status["reload"]["ok"] and status["in_sync"])
    assert (status["reload"]["succeeded"], status["reload"]["failed"], ovs.rates("b")) == (1, 1, [7000])


def test_a_reload_empties_a_switch_that_leaves_and_takes_it_on_again(ovs, controller, serve):
    serve(wired("a-b b-c"))
    before = ovs.rules("c")
    controller.reload(wired("a-b"))
    status = controller.until_in_sync()
    assert (ovs.rules("c"), [unknown["dpid"] for unknown in status["unknown_datapaths"]]) == (set(), [3])
    controller.reload(wired("a-b b-c"))
    assert controller.until_in_sync()["handler_errors"] == 0
    assert ovs.rules("c") == before


def test_a_generated_network_with_paths_scale_and_another_layout(ovs, controller):
    network = load_network("ba:6,2").with_paths(2).scaled(0.001)
    layout = ("--first-table", "10", "--meter-ids", "1-10")
    controller.start("--paths", "2", "--scale", "0.001", *layout, source="ba:6,2")
    ovs.build(network)
    ovs.point(network.switch_by_name, f"tcp:{controller.listen}")
    controller.until_in_sync()
    assert holds(ovs, make_plan(network))
    rules = " ".join(ovs.rules("s1"))
    assert set(re.findall(r"table=(\d+)", rules)) == set(map(str, range(10, 16)))
    assert set(re.findall(r"meter=(\d+)", rules)) <= set(map(str, range(1, 11)))
    controller.process.send_signal(signal.SIGTERM)
    assert controller.process.wait(20) == 0
    assert holds(ovs, make_plan(network))
