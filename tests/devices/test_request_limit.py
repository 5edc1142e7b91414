"""The limit on hosts' requests, in real nftables. tests/long/kernel_datapath.py has it on real bridges."""

import socket
import subprocess
import time
from contextlib import suppress
from dataclasses import replace

import pytest
from own_network import own_network
from scapy.all import Ether, ICMPv6EchoRequest, IPv6
from small_networks import offices
from storms import requests

from gmanet.allocation import make_plan
from gmanet.devices import request_limit
from gmanet.devices.bridge import plan_bridge
from gmanet.devices.programs import run
from gmanet.devices.request_limit import REQUESTS, check_limit, limit_script, set_limit

pytestmark = [pytest.mark.lab, pytest.mark.untimed]

NETWORK = offices()
BRIDGE = plan_bridge(make_plan(NETWORK), "a", "tcp:127.0.0.1:6653")
BANK, DESK, LAB, _ = NETWORK.hosts
UPDATED = ["a: updated the limit on hosts' requests"]
SO_RCVBUFFORCE = 33


@pytest.fixture(autouse=True)
def cables():
    with own_network():
        for port in BRIDGE.ports:
            run("ip", "link", "add", port.device, "up", "type", "veth", "peer", f"far{port.number}")
            run("ip", "link", "set", f"far{port.number}", "up")
        yield


def passed(port, frame, count):
    """How many frames get past a port's ingress. A socket for one EtherType sees only those."""
    with (
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as sender,
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as receiver,
    ):
        receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2**24)
        receiver.bind((f"a-eth{port}", int.from_bytes(frame[12:14])))
        receiver.settimeout(0.2)
        sender.bind((f"far{port}", 0))
        for _ in range(count):
            sender.send(frame)
        arrived = 0
        with suppress(TimeoutError):
            while True:
                arrived += receiver.recv(2000) == frame
        return arrived


def warnings_of(function, bridge=BRIDGE):
    warnings = []
    list(function(bridge, warnings.append) or ())
    return warnings


@pytest.mark.parametrize("kind", [0, 1], ids=["ARP", "IPv6"])
def test_a_hosts_requests_are_limited_and_nothing_else_is(kind):
    assert list(set_limit(BRIDGE, pytest.fail)) == UPDATED
    request, start = bytes.fromhex(requests(BANK, LAB)[kind]), time.monotonic()
    ping = bytes(
        Ether(src=BANK.mac, dst=LAB.mac) / IPv6(src=BANK.address6, dst=LAB.address6) / ICMPv6EchoRequest()
    )
    assert 0.9 * REQUESTS <= passed(BANK.port, request, 4000) <= REQUESTS * (1 + time.monotonic() - start)
    assert passed(BANK.port, ping, 1000) == 1000
    assert passed(DESK.port, request, 400) == 400
    assert passed(BRIDGE.link_ports[0].number, request, 1000) == 1000


def test_the_script_sets_it_and_the_check_misses_it_after_a_reload_of_the_firewall():
    subprocess.run(["sh", "-e"], input="\n".join(limit_script(BRIDGE)), text=True, check=True)
    assert list(set_limit(BRIDGE, pytest.fail)) == warnings_of(check_limit) == []
    run("nft", "flush", "ruleset")
    assert ["run this with --apply" in warning for warning in warnings_of(check_limit)] == [True]
    assert run("nft", "list", "tables") == ""


def test_it_follows_the_ports_and_goes_with_the_last_host():
    list(set_limit(BRIDGE, pytest.fail))
    assert list(set_limit(replace(BRIDGE, ports=BRIDGE.ports[1:]), pytest.fail)) == UPDATED
    assert BRIDGE.ports[0].device not in run("nft", "list", "ruleset")
    assert list(set_limit(replace(BRIDGE, ports=BRIDGE.link_ports), pytest.fail)) == UPDATED
    assert run("nft", "list", "tables") == ""


def test_a_machine_without_nftables_gets_a_warning_if_it_needs_it(monkeypatch, tmp_path):
    monkeypatch.setattr(request_limit, "search_path", lambda: str(tmp_path))
    for function in (set_limit, check_limit):
        assert ["apt-get install nftables" in warning for warning in warnings_of(function)] == [True]
        assert warnings_of(function, replace(BRIDGE, datapath="user")) == []
