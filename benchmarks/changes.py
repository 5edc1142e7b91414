"""An install, a whole failover and a reload of one weight, as ratios against the release dab0f34.

    python benchmarks/changes.py [NETWORK [ROUNDS]]
    python benchmarks/changes.py --real [NETWORK [ROUNDS]]

The switches are simulated, and all of them connect. With --real, they are bridges of one Open vSwitch with
dummy ports. Each step lasts until the controller says that all switches hold their rules. An install begins
with the first handshake. The link that fails is the one with the most paths, and the weight is that of the
last switch's first port. Periodic reads are put off, so that a step is timed by itself.

The two controllers take turns, and ratios are medians over the rounds. Exits with 1 if a target is missed.
"""

import asyncio
import re
import signal
import statistics
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from dummy_switches import DummySwitches, switches_and_controller
from large_controller import SYNCED, Controller, allow_many_files, reweighted, running, simulated, survey
from release import SECOND, report

from gmanet import Link, Network, dump_network, load_network

# Neither kind of switch has a flow in its cache, as no packet flows.
OPTIONS = "--cache-wait", "0.25", "--sync-interval", "86400", "--startup-wait", "600"
TARGETS = {"install": 1, "failover": 1, "reload": 0.2}


class Cost(NamedTuple):
    """What one step took. The CPU time is the controller's."""

    wall_s: float
    cpu_s: float


class Simulated:
    """Empty switches in this process."""

    def __init__(self, network: Network) -> None:
        self._switches = simulated(network)

    async def connect(self, controller: Controller) -> None:
        await controller.connect(list(self._switches.values()))

    def fail(self, link: Link) -> None:
        self._switches[link.a].set_port(link.a_port, up=False)


class Real:
    """The bridges of an Open vSwitch, emptied, and with `link` up again."""

    def __init__(self, ovs: DummySwitches, link: Link, network: Network) -> None:
        self._ovs, self._names = ovs, network.switch_by_name
        # A bridge that loses its last controller is emptied.
        ovs.vsctl(*(word for name in self._names for word in ("--", "del-controller", name)))
        ovs.set_port(link.a, link.a_port, up=True)
        assert not ovs.rules(link.a)

    async def connect(self, controller: Controller) -> None:
        self._ovs.point(self._names, "tcp:" + await controller.logged(r"OpenFlow at (\S+),"))

    def fail(self, link: Link) -> None:
        self._ovs.set_port(link.a, link.a_port, up=False)


@contextmanager
def real_switches(network: Network, link: Link) -> Iterator[Callable[[Network], Real]]:
    """What makes `Real` switches for each run."""
    with switches_and_controller() as (ovs, _):
        ovs.build(network, cabled=False)
        yield partial(Real, ovs, link)


async def one_run(network: Network, link: Link, switches: Simulated | Real, release: str) -> dict[str, Cost]:
    """The three steps, by a release or else by this checkout."""

    async def until_synced(begin: Callable[[], Awaitable[None] | None], since: str = "") -> Cost:
        """The wall time runs from now, or from the first line of the log that has `since`."""
        await asyncio.sleep(1)  # For what follows the step before, such as probing the cables.
        times, start, cpu_s = controller.log.count(SYNCED), time.time(), controller.cpu_s
        if work := begin():
            await work
        end = await controller.logged(rf"(?m)^(\S+ \S+) INFO {SYNCED}", times + 1)
        if since:
            start = timestamp(re.search(rf"(?m)^(\S+ \S+) .*{since}", controller.log)[1])
        return Cost(timestamp(end) - start, controller.cpu_s - cpu_s)

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "network.yaml")
        file.write_text(dump_network(network))
        async with running(file, *OPTIONS, release=release) as controller:
            await controller.connect([])
            file.write_text(dump_network(reweighted(network)))
            return {
                "install": await until_synced(lambda: switches.connect(controller), " connected"),
                "reload": await until_synced(lambda: controller.process.send_signal(signal.SIGHUP)),
                "failover": await until_synced(lambda: switches.fail(link)),
            }


def timestamp(logged: str) -> float:
    """The time of a line of the log, as `time.time` has it."""
    return datetime.fromisoformat(logged).timestamp()


def compare(network: Network, link: Link, make: Callable[[Network], Simulated | Real], rounds: int) -> bool:
    """Whether the targets are met."""
    runs: dict[str, list[dict[str, Cost]]] = {SECOND: [], "": []}
    for _ in range(rounds):
        for release, found in runs.items():
            found.append(asyncio.run(one_run(network, link, make(network), release)))
            steps = (
                f"{step} {cost.wall_s:.2f} s ({cost.cpu_s:.2f} s CPU)" for step, cost in found[-1].items()
            )
            print(f"{release or 'now':8}", ", ".join(steps), flush=True)

    def percent(step: str, field: int) -> float:
        both = zip(runs[""], runs[SECOND], strict=True)
        return 100 * statistics.median(now[step][field] / then[step][field] for now, then in both)

    return report(
        *(
            (f"{step}, {what} in % of {SECOND}", percent(step, field), "<=", 100 * target)
            for step, target in TARGETS.items()
            for field, what in enumerate(("time", "CPU"))
        )
    )


def main(real: bool, source: str = "", rounds: str = "3") -> bool:
    allow_many_files()
    network = load_network(source or ("ba:128,2" if real else "ba:300,2"))
    link = survey(network)[0]
    if not real:
        return compare(network, link, Simulated, int(rounds))
    with real_switches(network, link) as make:
        return compare(network, link, make, int(rounds))


if __name__ == "__main__":
    is_real = sys.argv[1:2] == ["--real"]
    sys.exit(not main(is_real, *sys.argv[1 + is_real :]))
