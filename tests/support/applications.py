"""Unmodified iperf3 across a flooded link, and what must hold for it with either datapath."""

import json
import sys
from contextlib import contextmanager
from itertools import accumulate
from statistics import median

from gmanet.harness import LabOptions, Stream, open_lab
from gmanet.harness.linux import wait_until
from gmanet.topologies import load_network

LINK_BPS = 10e6
# The first second has the meter's whole burst to spend, and is left out.
SECONDS = 4
TCP_PAYLOAD_SHARE = 1448 / 1514
UDP_PAYLOAD_BYTES, UDP_HEADER_BYTES = 1400, 42

DUMBBELL = """\
version: 1
switches:
  west: {policy: {client: {east: 4Mbps}, east: {client: 4Mbps}}}
  east: {policy: {server: {west: 4Mbps}, west: {server: 4Mbps}}}
hosts:
  client: {switch: west, capacity: 100Mbps, address: 10.0.0.1}
  server: {switch: east, capacity: 100Mbps, address: 10.0.0.2}
  left: {switch: west, capacity: 100Mbps, address: 10.0.0.3}
  right: {switch: east, capacity: 100Mbps, address: 10.0.0.4}
links:
  - {between: [west, east], capacity: 10Mbps}
paths:
  pairs: [[client, server], [server, client]]
"""


@contextmanager
def open_dumbbell(folder, datapath="user", more_paths="", guaranteed="4Mbps"):
    (folder / "dumbbell.yaml").write_text(DUMBBELL.replace("4Mbps", guaranteed) + more_paths)
    with open_lab(load_network(folder / "dumbbell.yaml"), LabOptions(datapath)) as lab:
        yield lab


def host_command(name, *args):
    """`gmanet host` on the network that the lab runs."""
    script = 'exec "$0" -m gmanet.cli host "$GMANET_NETWORK" "$@"'
    return ["sh", "-c", script, sys.executable, name, *args]


def set_up_hosts(lab, names, *args):
    for handle in [lab.spawn(name, host_command(name, "--apply", *args)) for name in names]:
        done = lab.wait(handle, 300)
        assert (done.returncode, done.stderr) == (0, "")


def allocation_bps(lab):
    return next(path.allocation_bps for path in lab.plan().paths if path.src == "client")


def meter_drops(lab, switch):
    """The packets that the switch's meters have dropped."""
    bands = [line for line in lab.ofctl(switch, "meter-stats").splitlines() if line.startswith("0: ")]
    assert bands
    return sum(int(band.split()[1].removeprefix("packet_count:")) for band in bands)


@contextmanager
def flooded(lab):
    """Best effort at three times the link, in both directions."""
    ends = ("left", "right"), ("right", "left")
    lab.start_traffic([Stream.at_rate(*pair, 0, 3 * LINK_BPS, 60) for pair in ends], 60)
    yield
    measured = lab.finish_traffic(stop=True)
    for flood in measured.outcomes:
        assert flood.sent * flood.stream.frame_bytes * 8 / measured.sending_s >= 0.98 * 3 * LINK_BPS
        assert flood.lost > 0.6 * flood.sent


def iperf3(lab, *args, target="10.0.0.2"):
    """The payload's rate at the server after the first second, and its whole report, with the `client`'s."""
    server = lab.spawn("server", ["iperf3", "--server", "--one-off", "--json", "--interval", "0.1"])
    assert wait_until(lambda: "5201" in lab.run("server", ["ss", "-ltn"]).stdout, 30)
    client = lab.run(
        "client", ["iperf3", "--client", target, "--time", str(SECONDS), "-J", "-i", "0.1", *args]
    )
    assert client.returncode == 0, client.stdout + client.stderr
    report = json.loads(lab.wait(server).stdout) | {"client": json.loads(client.stdout)}
    steady = [interval["sum"] for interval in report["intervals"][10 : 10 * SECONDS]]
    return 8 * sum(each["bytes"] for each in steady) / sum(each["seconds"] for each in steady), report


def steady_tcp_bps(report, usual_bps):
    """The payload's rate from about the first second to the last.

    After a loss, TCP holds back up to half a second of what arrives. So the time begins and ends where the
    server is furthest ahead of `usual_bps`, and nothing is held back.
    """
    parts = [interval["sum"] for interval in report["intervals"]]
    totals_bits = accumulate(8 * part["bytes"] for part in parts)
    points = list(zip((part["end"] for part in parts), totals_bits, strict=True))

    def furthest_ahead(from_s):
        within = (point for point in points if from_s < point[0] <= from_s + 1)
        return max(within, key=lambda point: point[1] - usual_bps * point[0])

    (start_s, before_bits), (end_s, bits) = furthest_ahead(0.5), furthest_ahead(SECONDS - 1)
    return (bits - before_bits) / (end_s - start_s)


def flooded_tcp_share(lab):
    """What one CUBIC connection delivers under the floods, headers included, over its allocation.

    And its median round trip, in seconds.
    """
    with flooded(lab):
        _, report = iperf3(lab, "--congestion", "cubic")
    # Only the whole transfer has an upper bound. A part of it also gets what TCP held back before.
    whole, path = report["end"]["sum_received"], next(p for p in lab.plan().paths if p.src == "client")
    assert 8 * whole["bytes"] / TCP_PAYLOAD_SHARE <= 1000 * (
        path.meter_kbps * whole["seconds"] + path.burst_kbit
    )
    whole_rate_bps = allocation_bps(lab) * TCP_PAYLOAD_SHARE
    round_trips_us = (interval["streams"][0]["rtt"] for interval in report["client"]["intervals"])
    return steady_tcp_bps(report, whole_rate_bps) / whole_rate_bps, median(round_trips_us) / 1e6


def check_tcp_with_gmanet_host(lab):
    set_up_hosts(lab, ["client", "server"])
    share, round_trip_s = flooded_tcp_share(lab)
    print(f"with gmanet host, TCP got {share:.1%} of its allocation, and round trips of {round_trip_s:.3f} s")
    assert share >= 0.9
    assert round_trip_s < 0.03
    assert (meter_drops(lab, "west"), meter_drops(lab, "east")) == (0, 0)


def check_tcp_on_named_ports(folder, datapath):
    with open_dumbbell(folder, datapath, "  traffic: [{tcp: 5201}]\n  burst: 250ms\n") as lab:
        share, _ = flooded_tcp_share(lab)
    print(f"with paths.traffic, TCP got {share:.1%} of its allocation")
    assert share >= 0.9
