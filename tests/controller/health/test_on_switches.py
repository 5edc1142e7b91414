"""The counters and flows of real switches. `./run long health` has the faults that need real traffic."""

import json
from dataclasses import replace
from fractions import Fraction

import pytest
from click.testing import CliRunner
from dummy_switches import eventually
from small_networks import wired
from with_lanes import drained, lane, requiring

from gmanet.allocation import Contract, Service
from gmanet.cli.main import main
from gmanet.controller.web.client import fetch_host

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

RING = wired("a-b b-c c-a", capacity=10**6)
PROMISING = replace(RING, paths=replace(RING.paths, require=(Contract("ha", "hb", 1000),)))


def send(ovs, frames, dscp=46, port=2):
    frame = "eth(src=00:00:00:00:00:01,dst=00:00:00:00:00:02),eth_type(0x0800),"
    frame += f"ipv4(src=10.0.0.1,dst=10.0.0.2,proto=17,tos={4 * dscp},ttl=64,frag=no),udp(src=1,dst={port})"
    ovs.run("ovs-appctl", "netdev-dummy/receive", "a-1", *[frame, "--len", "1000"] * frames)


def test_a_contract_is_counted_through_a_failover_and_does_not_hold_without_its_host(ovs, controller, serve):
    def counted(status):
        traffic = status["contracts"][0]["counters"] or {"since": None}
        return {fate: amount["frames"] for fate, amount in traffic.items() if fate != "since"}

    def gmanet_status(*args):
        return CliRunner().invoke(main, ["status", "--http", controller.http, *args])

    serve(PROMISING, "--sync-interval", "1")
    ovs.ofctl("add-flow", "b", "table=9,actions=drop")
    ovs.ofctl("add-flow", "c", "cookie=0x676c000000000000,in_port=1,actions=drop")
    controller.until(lambda status: status["links"][0]["directions"][0]["load_bps"] is not None)
    send(ovs, 2)
    send(ovs, 3, dscp=0)
    controller.until(
        lambda status: status["links"][0]["directions"][0]["guaranteed"] == {"sent": 2, "received": 2}
    )
    ovs.set_port("a", 2, False)
    controller.until(lambda status: status["links_down"] and status["in_sync"])
    send(ovs, 90)
    status = controller.until(
        lambda status: (seen := counted(status))["delivered"] == seen["admitted"] == 92 - seen["dropped"]
    )
    assert (counted(status)["unmarked"], 2 < counted(status)["admitted"] < 92) == (3, True)

    over_c = [
        link["directions"][way]["guaranteed"] for link, way in zip(status["links"][1:], (1, 1), strict=True)
    ]
    assert all(each["sent"] == each["received"] < 90 for each in over_c), (
        "the meter's drops are no link's loss"
    )

    ovs.set_port("b", 1, False)
    controller.until_problem("c: a foreign flow (cookie=0x676c")
    status = controller.until_problem("hb is cut off: its port, b port 1, is down")
    assert [switch["foreign_flows"]["flows"] for switch in status["switches"]] == [0, 1, 1]
    assert (status["in_sync"], status["healthy"], status["contracts"][0]["holds"]) == (True, False, False)
    assert not [text for text in status["problems"] if text.startswith("b: ")]
    shown = gmanet_status()
    assert (shown.exit_code, "Not healthy" in shown.output, "In sync" in shown.output) == (1, True, False)
    shown = gmanet_status("--host", "ha")
    assert (shown.exit_code, "port down: hb is cut off" in shown.output) == (1, True)
    assert "moved" in [
        each["cause"] for each in json.loads(gmanet_status("--host", "ha", "--json").stdout)["causes"]
    ]
    assert "'ha'" in gmanet_status("--host", "haa").output
    eventually(lambda: "problem began [host_down]" in controller.log())
    assert " missing, " not in controller.log()


def test_lanes_are_counted_and_explained_apart_from_their_pairs_path(ovs, controller, serve):
    def counted(status, fate):
        return {
            each["name"]: (each["counters"] or {}).get(fate, {}).get("frames") for each in status["contracts"]
        }

    calls = lane("ha", "hb", 0.1, protect=True, traffic=[Service("udp", 5060)], delay_s=Fraction(1))
    network = requiring(RING, calls, lane("ha", "hb", 0.2, dscp=20), Contract("ha", "hb", 1000))
    serve(network, "--sync-interval", "2")
    controller.until(lambda status: status["links"][0]["directions"][0]["load_bps"] is not None)
    send(ovs, 1)
    send(ovs, 2, dscp=20)

    def too_fast():
        send(ovs, 30, dscp=0, port=5060)
        page = fetch_host(controller.url, "ha")
        return page["causes"] and page

    page = eventually(too_fast)
    assert [(each["cause"], "the lane to hb (DSCP 44)" in each["text"]) for each in page["causes"]] == [
        ("over_rate", True)
    ]
    assert all(path["installed_kbps"] == path["planned_kbps"] for path in page["paths"])
    names = "ha to hb (UDP 5060)", "ha to hb (DSCP 20)", "ha to hb"
    status = controller.until(
        lambda status: (
            all((seen := counted(status, "admitted")).values()) and counted(status, "delivered") == seen
        )
    )
    assert [counted(status, "delivered")[name] for name in names[1:]] == [2, 1]
    assert [bool(counted(status, "dropped")[name]) for name in names] == [True, False, False]
    assert status["contracts"][0]["ports"] == [{"udp": 5060}]

    ovs.set_port("b", 1, False)
    controller.until_problem("hb is cut off")
    send(ovs, 1)
    status = controller.until(lambda status: counted(status, "admitted")["ha to hb"] == 2)
    assert counted(status, "delivered")["ha to hb"] == 1, "nothing is delivered at a dead port"

    controller.reload(drained(network, "a-b"))
    moved = [each["text"] for each in fetch_host(controller.url, "ha")["causes"] if each["cause"] == "moved"]
    assert "a drain or a failure has left the lane to hb (DSCP 20) without a route" in moved
