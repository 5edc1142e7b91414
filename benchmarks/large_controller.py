"""The real controller on a large network, with simulated switches on loopback.

    python benchmarks/large_controller.py [NETWORK [SMALLER]]
    python benchmarks/large_controller.py --whole [NETWORK]

The first compares with the release: the time until the controller listens, its memory, and the time from a
port's failure to the first change. The link is the one with the most paths. Only its two switches and a few
more connect, as the release cannot serve them all. It also shows the growth from SMALLER to NETWORK.

With --whole, every switch connects to this checkout's controller. It installs, keeps in sync, is scraped,
fails over, reloads and restarts, while the longest waits for an echo and for /health are noted.

Exits with 1 if a target is missed.
"""

import asyncio
import re
import resource
import signal
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from release import GMANET, environment, python, report
from simulated_switches import SimulatedSwitch

from gmanet import Link, Network, Proportional, dump_network, load_network, make_plan

FEW_SWITCHES = 8
PATIENCE_S = 900
SYNCED = "all switches hold"


class Controller:
    """A controller process and its log."""

    def __init__(self, process: subprocess.Popen, log: Path) -> None:
        self.process, self._log = process, log

    @property
    def log(self) -> str:
        """All that it has logged."""
        return self._log.read_text()

    async def logged(self, pattern: str, times: int = 1) -> tuple[str, ...]:
        """Wait until the log has this many matches, and return the last."""
        async with asyncio.timeout(PATIENCE_S):
            while len(found := re.findall(pattern, self.log)) < times:
                if self.process.poll() is not None:
                    raise SystemExit(self.log)
                await asyncio.sleep(0.05)
        return found[-1]

    async def connect(self, switches: list[SimulatedSwitch]) -> None:
        """Wait until it listens, and connect these switches."""
        port, self._http = await self.logged(r"OpenFlow at \S+:(\d+), HTTP at (\S+)\n")
        for switch in switches:
            await asyncio.get_running_loop().create_connection(lambda one=switch: one, "127.0.0.1", int(port))

    async def fetch(self, page: str) -> int:
        """Read a page to its end, and return its size."""

        def read() -> int:
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            try:
                answer = opener.open(f"http://{self._http}{page}", timeout=PATIENCE_S)
            except urllib.error.HTTPError as unhealthy:
                answer = unhealthy
            with answer:
                return sum(map(len, iter(lambda: answer.read(2**20), b"")))

        return await asyncio.to_thread(read)

    @property
    def peak_mb(self) -> float:
        """The most memory that it has held."""
        return (
            int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())[1]) / 976.6
        )

    @property
    def cpu_s(self) -> float:
        """The CPU time that it has used."""
        return sum(map(int, Path(f"/proc/{self.process.pid}/stat").read_text().split()[13:15])) / 100


@asynccontextmanager
async def running(source: object, *options: str, release: bool | str = False) -> AsyncIterator[Controller]:
    """A controller on loopback ports of the system's choice."""
    argv = python(*GMANET, "controller", source, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", *options)
    with (
        tempfile.NamedTemporaryFile() as log,
        subprocess.Popen(argv, env=environment(release), stderr=log) as process,
    ):
        try:
            yield Controller(process, Path(log.name))
        finally:
            process.kill()


def simulated(network: Network) -> dict[str, SimulatedSwitch]:
    """A switch for each of the network's, by name."""
    return {
        switch.name: SimulatedSwitch(switch.dpid, list(network.port_index[switch.name]))
        for switch in network.switches
    }


def survey(network: Network) -> tuple[Link, int, int]:
    """The link with the most paths, their number, and the hops in the plan."""
    table = make_plan(network).table
    paths = np.bincount(table.wiring.link[table.exits] + 1)[1:]
    return network.links[paths.argmax()], int(paths.max()), len(table.exits)


def reweighted(network: Network) -> Network:
    """The network with another weight on the last switch's first port."""
    last = network.switches[-1]
    weighted = replace(last, policy=Proportional(weights={network.interfaces[last.name][0].name: 2}))
    return replace(network, switches=(*network.switches[:-1], weighted))


def allow_many_files() -> None:
    """Each simulated switch has a socket."""
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))


async def first_change_s(switches: list[SimulatedSwitch], at: SimulatedSwitch, port: int) -> float:
    """Take a port down, and wait for the first change on any switch."""
    for switch in switches:
        switch.changed_at = None
    start = time.perf_counter()
    at.set_port(port, up=False)
    async with asyncio.timeout(PATIENCE_S):
        while not (changed := [switch.changed_at for switch in switches if switch.changed_at]):
            await asyncio.sleep(0.01)
    return min(changed) - start


class Run(NamedTuple):
    """What one controller took."""

    ready_s: float
    peak_mb: float
    failover_s: float
    hops: int


async def with_few_switches(source: str, release: bool) -> Run:
    """Start a controller, fill a few switches, and fail the busiest link."""
    network = load_network(source)
    (link, paths, hops), switches = survey(network), simulated(network)
    few = [switches[name] for name in {link.a, link.b, *list(switches)[2 - FEW_SWITCHES :]}]
    environment(release)
    start = time.perf_counter()
    async with running(source, "--startup-wait", "1", release=release) as controller:
        await controller.connect([])
        ready_s = time.perf_counter() - start
        await controller.connect(few)
        while not all(switch.flows for switch in few):
            await asyncio.sleep(0.05)
        await asyncio.sleep(2)
        failover_s = await first_change_s(few, switches[link.a], link.a_port)
        run = Run(ready_s, controller.peak_mb, failover_s, hops)
    print(
        f"{source}, {'release' if release else 'now'}: ready in {ready_s:.1f} s, {run.peak_mb:,.0f} MB; "
        f"first change {failover_s * 1000:,.0f} ms after the failure of a link with {paths:,} paths",
        flush=True,
    )
    return run


async def against_the_release(source: str = "ba:1000,2", smaller: str = "ba:316,2") -> bool:
    """Whether the targets against the release, and for growth, are met."""
    small, now = await with_few_switches(smaller, False), await with_few_switches(source, False)
    then, growth = await with_few_switches(source, True), now.hops / small.hops
    return report(
        ("ready, times as fast", then.ready_s / now.ready_s, ">=", 10),
        ("memory in MB", now.peak_mb, "<=", 1000),
        ("first change, times as soon", then.failover_s / now.failover_s, ">=", 30),
        ("growth of the time to be ready", now.ready_s / small.ready_s, "<=", growth),
        ("growth of memory", now.peak_mb / small.peak_mb, "<=", growth),
    )


async def watched(
    label: str, work: Awaitable[object], controller: Controller, switch: SimulatedSwitch
) -> None:
    """Do `work`, and print what it took and how long others had to wait meanwhile."""

    async def longest_s(ask: Callable[[], Awaitable[object]]) -> float:
        longest = 0.0
        while not task.done():
            asked = time.perf_counter()
            await ask()
            longest = max(longest, time.perf_counter() - asked)
            await asyncio.wait([task], timeout=0.5)
        return longest

    start, cpu_s, task = time.perf_counter(), controller.cpu_s, asyncio.ensure_future(work)
    echo_s, health_s = await asyncio.gather(
        longest_s(switch.echo_s), longest_s(lambda: controller.fetch("/health"))
    )
    await task
    print(
        f"{label:28} {time.perf_counter() - start:6.1f} s, {controller.cpu_s - cpu_s:6.1f} s CPU, "
        f"{controller.peak_mb:5,.0f} MB so far; longest echo {echo_s:.2f} s, /health {health_s:.2f} s",
        flush=True,
    )


async def whole(source: str = "ba:1000,2") -> bool:
    """Whether the controller serves every switch within its memory, and a restart changes nothing."""
    network = load_network(source)
    (link, paths, _), by_name = survey(network), simulated(network)
    switches = list(by_name.values())

    async def each_read_again() -> None:
        before = [switch.reads for switch in switches]
        while any(switch.reads == reads for switch, reads in zip(switches, before, strict=True)):
            await asyncio.sleep(0.1)

    async def fail_over() -> None:
        first_s = await first_change_s(switches, by_name[link.a], link.a_port)
        print(f"  first change after {first_s * 1000:.0f} ms")
        await controller.logged(SYNCED, 2)

    async def reload() -> None:
        file.write_text(dump_network(reweighted(network)))
        controller.process.send_signal(signal.SIGHUP)
        await controller.logged(SYNCED, 3)

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "network.yaml")
        file.write_text(dump_network(network))
        async with running(file, "--cache-wait", "0.25") as controller:  # These switches have no cache.
            await controller.connect(switches)
            for label, work in (
                ("install", lambda: controller.logged(SYNCED)),
                ("first round of reads", each_read_again),
                ("later round of reads", each_read_again),
                ("/metrics", lambda: controller.fetch("/metrics")),
                ("/paths", lambda: controller.fetch("/paths")),
                (f"failover of {paths:,} paths", fail_over),
                ("reload of one weight", reload),
            ):
                await watched(label, work(), controller, switches[-1])
            peak_mb = controller.peak_mb
        for switch in switches:
            switch.changed_at = None
        async with running(file) as controller:
            await controller.connect(switches)
            await watched("restart", controller.logged(SYNCED), controller, switches[-1])
    return report(
        ("memory in MB", peak_mb, "<=", 1000),
        ("switches changed by the restart", sum(bool(switch.changed_at) for switch in switches), "<=", 0),
    )


if __name__ == "__main__":
    allow_many_files()
    main = whole(*sys.argv[2:]) if sys.argv[1:2] == ["--whole"] else against_the_release(*sys.argv[1:])
    sys.exit(not asyncio.run(main))
