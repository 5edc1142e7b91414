"""What the controller's own ports cost it, with simulated switches on loopback.

    python benchmarks/ports.py [NETWORK [OPTION...]]
    python benchmarks/ports.py --pages [NETWORK]

The first starts a controller with the OPTIONs, and puts one load after the other on it. It measures how much
its memory grows, and how much longer a failover takes than without a load. The second measures the CPU time
of the live page's data and of a scrape without paths. Periodic reads are put off, and each request waits
until the controller is at rest; all else that it does meanwhile is counted.

Exits with 1 if a target is missed.
"""

import asyncio
import multiprocessing
import re
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from statistics import median
from struct import pack

from large_controller import (
    PATIENCE_S,
    SYNCED,
    Controller,
    allow_many_files,
    first_change_s,
    running,
    simulated,
    survey,
)
from release import report

from gmanet import load_network
from gmanet.controller.web.client import fetch_status

FAILOVERS = 5
LONGEST_LOAD_S = 120
# A peer that is hung up on comes back, so that the load lasts.
RETURN_AFTER_S = 0.5
REST_S = 0.5


def large_headers(peer: socket.socket) -> None:
    """6 MB of them."""
    peer.sendall(b"GET /status HTTP/1.1\r\n" + (b"X: " + b"a" * 65_000 + b"\r\n") * 98)


def unread_echoes(peer: socket.socket) -> None:
    """227 MB of them."""
    peer.sendall(pack("!BBHI", 4, 0, 8, 1))
    for _ in range(3500):
        peer.sendall(pack("!BBHI", 4, 2, 65_008, 1) + bytes(65_000))


def unread_pages(peer: socket.socket) -> None:
    """Asks for all metrics, again and again."""
    peer.sendall(b"GET /metrics HTTP/1.1\r\n\r\n" * 100)
    time.sleep(LONGEST_LOAD_S)


def scrape(peer: socket.socket) -> None:
    """Of every path."""
    peer.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
    while peer.recv(2**20):
        pass


LOADS = {
    "30 with 6 MB of headers": (large_headers, 30, "HTTP"),
    "4 that read no echoes": (unread_echoes, 4, "OpenFlow"),
    "4 that read no pages": (unread_pages, 4, "HTTP"),
    "scrapes of all paths": (scrape, 1, "HTTP"),
}


def keep_loading(act: Callable[[socket.socket], None], peers: int, port: int) -> None:
    """For a process of its own."""

    def one() -> None:
        while True:
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as peer:
                act(peer)
            time.sleep(RETURN_AFTER_S)

    for _ in range(peers):
        threading.Thread(target=one, daemon=True).start()
    time.sleep(LONGEST_LOAD_S)


def forget_peak(controller: Controller) -> float:
    """Returns the memory that it holds now."""
    Path(f"/proc/{controller.process.pid}/clear_refs").write_text("5")
    return controller.peak_mb


async def under_loads(source: str = "ring:4", *options: str) -> bool:
    """Whether each load costs less than 50 MB and 100 ms."""
    network = load_network(source)
    (link, *_), by_name = survey(network), simulated(network)
    switches, met = list(by_name.values()), []

    async def settled(links_down: int) -> None:
        async with asyncio.timeout(LONGEST_LOAD_S):
            while True:
                await asyncio.sleep(0.3)
                status = await asyncio.to_thread(fetch_status, ports["HTTP"])
                if status["in_sync"] and sum(not each["used"] for each in status["links"]) == links_down:
                    return

    async def failover_s() -> float:
        """The median time until the last switch that must change gets its first change."""
        times = []
        for _ in range(FAILOVERS):
            start = time.perf_counter()
            await first_change_s(switches, by_name[link.a], link.a_port)
            await asyncio.sleep(0.5)
            await settled(1)
            times.append(max(switch.changed_at or 0 for switch in switches) - start)
            by_name[link.a].set_port(link.a_port, up=True)
            await settled(0)
        return median(times)

    async with running(source, "--hold-down=0", "--cache-wait=0", *options) as controller:
        await controller.connect(switches)
        await controller.logged(SYNCED)
        ports = dict(re.findall(r"(OpenFlow|HTTP) at \S+:(\d+)", controller.log))
        calm_s = await failover_s()
        print(f"a failover without a load: {1000 * calm_s:.0f} ms", flush=True)
        for name, (act, peers, door) in LOADS.items():
            before_mb, arguments = forget_peak(controller), (act, peers, int(ports[door]))
            load = multiprocessing.get_context("fork").Process(target=keep_loading, args=arguments)
            load.start()
            try:
                longer_s = await failover_s() - calm_s
            finally:
                load.kill()
                load.join()
            more_mb, more_ms = controller.peak_mb - before_mb, 1000 * longer_s
            met.append(
                report((f"{name}: MB more", more_mb, "<=", 50), (f"{name}: ms more", more_ms, "<=", 100))
            )
    return all(met)


async def at_rest(controller: Controller) -> None:
    """Wait until it has done next to nothing for a moment."""
    async with asyncio.timeout(PATIENCE_S):
        before_s = -1.0
        while controller.cpu_s - before_s > 0.1 * REST_S:
            before_s = controller.cpu_s
            await asyncio.sleep(REST_S)


async def pages(source: str = "ba:1000,2") -> bool:
    """Whether each page takes less than a second of CPU, the first time too."""
    network, targets, start = load_network(source), [], time.perf_counter()
    first, *_, last = (host.name for host in network.hosts)
    switches = list(simulated(network).values())
    for switch in switches:
        switch.counts_frames = True
    async with running(source, "--cache-wait=0.25", "--sync-interval=86400") as controller:
        await controller.connect(switches)
        print(f"installing on {len(switches):,} switches", flush=True)
        await controller.logged(SYNCED)
        print(f"in sync after {time.perf_counter() - start:.0f} s; waiting for the links' loads", flush=True)
        http = await controller.logged(r"HTTP at (\S+)\n")
        async with asyncio.timeout(PATIENCE_S):
            while not all(
                host["sent_bps"] for host in (await asyncio.to_thread(fetch_status, http))["hosts"]
            ):
                await asyncio.sleep(5)
        for page in (
            "/metrics?paths=none",
            "/live/network",
            "/live/state",
            f"/live/paths?from={first}&to={last}",
            f"/live/paths?from={first}",
            f"/live/paths?to={last}",
            f"/metrics?src={first}",
        ):
            times = []
            for _ in range(3):
                await at_rest(controller)
                cpu_s = controller.cpu_s
                size = await controller.fetch(page)
                times.append(1000 * (controller.cpu_s - cpu_s))
            print(
                f"{page}: {size:,} bytes, in {', '.join(f'{each:.0f}' for each in times)} ms of CPU",
                flush=True,
            )
            targets.append((page, max(times), "<=", 1000))
    return report(*targets)


if __name__ == "__main__":
    allow_many_files()
    sys.exit(
        not asyncio.run(pages(*sys.argv[2:]) if sys.argv[1:2] == ["--pages"] else under_loads(*sys.argv[1:]))
    )
