"""How long a controller takes to bring a neighbour's routes to the meters of a switch.

    python benchmarks/peering.py [ROUTES [ROUNDS]]

BIRD announces the routes at once, each with an offer and an id of its own, to a domain with one host on real
Open vSwitch. The grace time is 0. The baseline, from the same run, is ExaBGP alone: the time until it has
passed the last route on to a reader that does nothing with it.
"""

import statistics
import sys
import time
from contextlib import ExitStack
from fractions import Fraction
from ipaddress import ip_network
from itertools import islice
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from bird import Bird
from dummy_switches import RunningController, eventually, switches_and_controller

from gmanet.controller.peering.speaker import Speaker
from gmanet.domains import Offer, Quote, encode
from gmanet.topologies import read_network

FILE = """
domain: {{asn: 65001, router_id: 192.0.2.1, listen: "127.0.0.1:{bird.our_port}"}}
switches: [a]
hosts: {{bank: {{switch: a, capacity: 10Gbps, address: 192.168.0.1}}}}
neighbours:
  bird: {{switch: a, capacity: 10Gbps, asn: 65002, peer: "127.0.0.2:{bird.port}", password_file: key,
          max_prefixes: {count}}}
"""


def offers(count: int) -> dict[str, tuple[tuple[int, int, int], ...]]:
    prefixes = enumerate(islice(ip_network("10.0.0.0/8").subnets(new_prefix=24), count))
    return {
        str(p): encode(65002, Quote(Offer(Fraction(10**6), Fraction(1, count)), n, 113)) for n, p in prefixes
    }


def speaker_alone_s(controller: RunningController, bird: Bird, count: int) -> float:
    speaker, routes, start = (
        Speaker(read_network(controller.file).domain, {"bird": bird.password.encode()}),
        0,
        0.0,
    )
    try:
        while routes < count:
            events = [event for _, event in speaker.events(time.monotonic())]
            speaker.flush(time.monotonic())
            if any(event.kind == "up" for event in events):
                start = announced_at(bird, count)
            routes += sum(len(event.updates) for event in events)
            time.sleep(0 if events else 0.002)
        return time.monotonic() - start
    finally:
        speaker.close()


def announced_at(bird: Bird, count: int) -> float:
    """BIRD sends while it answers, so its reading of the routes counts on both sides."""
    routes = offers(count)
    start = time.monotonic()
    bird.announce(routes)
    return start


def one_round(count: int, *, alone: bool) -> float:
    with switches_and_controller() as (ovs, controller), ExitStack() as stack:
        bird = Bird(ovs.folder, stack, 65002, 65001)
        (ovs.folder / "key").write_text(bird.password)
        controller.write(FILE.format(bird=bird, count=count))
        bird.announce({})
        if alone:
            return speaker_alone_s(controller, bird, count)
        ovs.build(read_network(controller.file).network)
        controller.start("--grace", "0")
        ovs.point("a", f"tcp:{controller.listen}")
        controller.until(lambda s: s["in_sync"] and s["domain"]["neighbours"][0]["session"] == "established")
        start = announced_at(bird, count)
        controller.until(lambda s: s["in_sync"] and s["switches"][0]["meters"] == count + 1, 300)
        taken_s = time.monotonic() - start
        eventually(lambda: ovs.rates("a").count(1000) == count, 1)
        return taken_s


def main(routes: str = "5000", rounds: str = "3") -> None:
    times = [[one_round(int(routes), alone=alone) for alone in (False, True)] for _ in range(int(rounds))]
    ours, alone = (statistics.median(column) for column in zip(*times, strict=True))
    print(
        f"{int(routes):,} routes: {ours:.2f} s to meters, {alone:.2f} s through ExaBGP alone: "
        f"{ours / alone:.1f} times"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
