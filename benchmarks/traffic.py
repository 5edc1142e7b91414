"""The most that the harness carries without loss over two switches, beside iperf3's UDP in the same lab.

    sudo python benchmarks/traffic.py

Both send full frames on one metered path. Exits with 1 if the harness carries under 70% of what iperf3 does.
"""

import json
import socket
import sys
from collections.abc import Callable

from gmanet import Host, Lab, Link, Stream, Switch, build_network, open_lab

SECONDS, FRAME_BYTES, PAYLOAD_BYTES, DSCP = 2, 1514, 1472, 46
LINK_BPS = 4 * 10**9
LEAST_RATIO = 0.7
# The emulator's buffers would hide seconds of overload, so a rate counts only if the frames arrive at it.
LEAST_SHARE = 0.97
FIRST_FRAMES_PER_S, STEPS = 32_000, 6
# As Open vSwitch has, or iperf3 would lose frames to the machine's other work.
PREFERRED = "nice", "-n", "-20"


def harness(lab: Lab, frames_per_s: float) -> float:
    """The frames per second that arrived, or 0 if any was lost."""
    stream = Stream.at_rate("h1", "h2", DSCP, 8 * FRAME_BYTES * frames_per_s, SECONDS)
    lab.start_traffic([stream], SECONDS, pauses=False)
    (outcome,) = lab.finish_traffic().outcomes
    return 0 if outcome.lost else outcome.received / max(outcome.arrivals_s)


def iperf3(lab: Lab, frames_per_s: float) -> float:
    """As `harness`. Its receiver gets the largest buffer that the machine allows."""
    server = lab.spawn("h2", [*PREFERRED, "iperf3", "--server", "--one-off"])
    lab.run("h2", ["sh", "-c", "until ss -Hltn sport 5201 | grep -q .; do sleep 0.02; done"])
    options = (
        f"--length={PAYLOAD_BYTES}",
        f"--bitrate={8 * PAYLOAD_BYTES * frames_per_s:.0f}",
        f"--dscp={DSCP}",
    )
    argv = [*PREFERRED, "iperf3", "--client=h2", "--udp", f"--time={SECONDS}", "--json", *options]
    done = lab.run("h1", [*argv, f"--window={largest_buffer_bytes()}"])
    lab.wait(server, 5)
    if "error" in (printed := json.loads(done.stdout)):
        sys.exit(f"iperf3: {printed['error']}")
    received = printed["end"]["sum_received"]
    return 0 if received["lost_packets"] else received["bytes"] / PAYLOAD_BYTES / received["seconds"]


def largest_buffer_bytes() -> int:
    """What a socket may ask for in both directions."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        for option in (options := (socket.SO_RCVBUF, socket.SO_SNDBUF)):
            probe.setsockopt(socket.SOL_SOCKET, option, 2**27)
        return min(probe.getsockopt(socket.SOL_SOCKET, option) for option in options) // 2


class Search:
    """Doubles a rate until it is too much, and then halves the gap."""

    def __init__(self, send: Callable[[Lab, float], float]) -> None:
        self.send, self.carried, self.too_much = send, 0.0, 0.0

    def step(self, lab: Lab) -> None:
        """Try one rate."""
        rate = (self.carried + self.too_much) / 2 if self.too_much else 2 * self.carried or FIRST_FRAMES_PER_S
        arrived = self.send(lab, rate)
        print(
            f"{self.send.__name__:8} {rate:8,.0f} frames/s: "
            + (f"{arrived:,.0f} arrived" if arrived else "loss")
        )
        if arrived >= LEAST_SHARE * rate:
            self.carried = rate
        else:
            self.too_much = rate


def main() -> int:
    """The two take turns, so that a change in the machine's speed hits both."""
    hosts = [Host(f"h{n}", f"s{n}", LINK_BPS, LINK_BPS) for n in (1, 2)]
    network = build_network([Switch("s1"), Switch("s2")], [Link("s1", "s2", LINK_BPS, LINK_BPS)], hosts)
    ours, theirs = searches = Search(harness), Search(iperf3)
    with open_lab(network) as lab:
        for _ in range(STEPS):
            for search in searches:
                search.step(lab)
    for search in searches:
        mbps = search.carried * FRAME_BYTES * 8 / 1e6
        print(
            f"{search.send.__name__} carries {search.carried:,.0f} frames/s without loss: {mbps:,.0f} Mbit/s"
        )
    if not theirs.carried:
        sys.exit("iperf3 lost frames at every rate: stop this machine's other work")
    print(f"the harness carries {ours.carried / theirs.carried:.0%} of what iperf3 does")
    return int(ours.carried < LEAST_RATIO * theirs.carried)


if __name__ == "__main__":
    sys.exit(main())
