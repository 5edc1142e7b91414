"""Unmodified applications get their guarantee, on real Open vSwitch."""

import json
import sys
from contextlib import contextmanager
from itertools import pairwise

import departures
import pytest
from applications import (
    SECONDS,
    UDP_HEADER_BYTES,
    UDP_PAYLOAD_BYTES,
    allocation_bps,
    check_tcp_on_named_ports,
    check_tcp_with_gmanet_host,
    flooded,
    iperf3,
    meter_drops,
    open_dumbbell,
    set_up_hosts,
)

from gmanet.harness.linux import wait_until

pytestmark = pytest.mark.lab

FRAME_BYTES = UDP_PAYLOAD_BYTES + UDP_HEADER_BYTES
WIRE_PER_PAYLOAD = FRAME_BYTES / UDP_PAYLOAD_BYTES


def test_tcp_under_floods_with_gmanet_host(tmp_path):
    with open_dumbbell(tmp_path) as lab:
        check_tcp_with_gmanet_host(lab)


def test_tcp_under_floods_on_a_named_port(tmp_path):
    check_tcp_on_named_ports(tmp_path, "user")


def test_the_excess_of_udp_goes_as_best_effort(tmp_path):
    with open_dumbbell(tmp_path, guaranteed="1Mbps") as lab:
        set_up_hosts(lab, ["client", "server"], "--excess", "best-effort")
        allocation = allocation_bps(lab)
        udp = ("--udp", "--length", str(UDP_PAYLOAD_BYTES), "-b", f"{5 * allocation / WIRE_PER_PAYLOAD:.0f}")
        idle_bps, idle = iperf3(lab, *udp)
        before = guaranteed_bytes(lab)
        with flooded(lab), departure_times(lab, tmp_path / "listening") as times:
            flooded_bps, _ = iperf3(lab, *udp)
        # A sender that is kept from the CPU offers nothing meanwhile, and an allocation cannot be saved up.
        offering_s = sum(min(b - a, 8 * FRAME_BYTES / allocation) for a, b in pairwise(times))
        marked = (guaranteed_bytes(lab) - before) * 8 / offering_s / allocation
        drops = meter_drops(lab, "west")
    shares = [bps * WIRE_PER_PAYLOAD / allocation for bps in (idle_bps, flooded_bps)]
    print(f"UDP got {shares[0]:.1%} of its allocation when idle, and {shares[1]:.1%} under the flood")
    print(f"under the flood, {marked:.1%} crossed the link as guaranteed, in {offering_s:.2f} s of sending")
    assert idle["end"]["sum"]["lost_packets"] == 0 == drops
    assert shares[0] == pytest.approx(5, rel=0.02)
    # Some of the excess gets through the flood too, so the arrivals alone would not show the guarantee.
    assert 1 <= shares[1] < 3
    assert offering_s > SECONDS / 2
    assert marked >= 0.99


@contextmanager
def departure_times(lab, listening):
    """A list that afterwards holds the times at which the client's datagrams left."""
    arguments = departures.__file__, lab.device("client", 0), str(FRAME_BYTES), str(listening)
    tap, times = lab.spawn("client", [sys.executable, *arguments]), []
    assert wait_until(listening.exists, 30)
    yield times
    listening.unlink()
    times += json.loads(lab.wait(tap).stdout)


def guaranteed_bytes(lab):
    port = next(each.port for each in lab.plan().network.interfaces["west"] if each.peer == "east")
    shown = lab.run("west", ["tc", "-s", "-json", "qdisc", "show", "dev", lab.device("west", port)])
    return next(qdisc["bytes"] for qdisc in json.loads(shown.stdout) if qdisc["kind"] == "bfifo")
