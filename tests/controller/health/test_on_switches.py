"""The counters and flows of real switches. `./run long health` has the faults that need real traffic."""

import json
from dataclasses import replace

import pytest
from click.testing import CliRunner
from dummy_switches import eventually
from small_networks import wired

from gmanet.allocation import Contract
from gmanet.cli.main import main

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

RING = wired("a-b b-c c-a", capacity=10**6)
PROMISING = replace(RING, paths=replace(RING.paths, require=(Contract("ha", "hb", 1000),)))


def send(ovs, frames, dscp=46):
    frame = "eth(src=00:00:00:00:00:01,dst=00:00:00:00:00:02),eth_type(0x0800),"
    frame += f"ipv4(src=10.0.0.1,dst=10.0.0.2,proto=17,tos={4 * dscp},ttl=64,frag=no),udp(src=1,dst=2)"
    ovs.run("ovs-appctl", "netdev-dummy/receive", "a-1", *[frame, "--len", "1000"] * frames)


def test_a_contract_is_counted_through_a_failover_and_does_not_hold_without_its_host(ovs, controller, serve):
    def counted(status):
        traffic = status["contracts"][0]["traffic"] or {"since": None}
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
