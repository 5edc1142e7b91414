"""One measurement in the lab: the hosts' sockets, the generator, and the counters before and after."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ...allocation import Plan
from ...allocation.units import MAX_FRAME_BYTES
from ...topologies.mininet import device_name
from ..linux import cores_awake
from ..traffic.clock import TrafficClock, lead_s
from ..traffic.probe import Probe
from ..traffic.send_loop import Sender
from ..traffic.send_process import Generator
from ..traffic.sockets import host_sockets
from ..traffic.streams import Measurement, Stream
from .link_queues import Counts, Queues, since
from .switches import Switches

# Longer than a frame of the usual size takes at 1 kbps, the least that a link with a metered path can have.
_STANDSTILL_S = 15
# A program that the caller started on a host may never stop sending.
_LONGEST_DRAIN_S = 120
# How many full queues a best-effort frame may still have before it.
_FULL_QUEUES = 4


class Traffic:
    """`start`, then `finish`. `nodes` maps the network's names to Mininet's nodes."""

    def __init__(
        self,
        plan: Plan,
        nodes: Mapping[str, Any],
        switches: Switches,
        probe: Probe,
        queues: Queues,
    ) -> None:
        self._plan, self._nodes = plan, nodes
        self._switches, self._probe, self._queues = switches, probe, queues
        self._opened = ExitStack()

    def start(self, streams: Sequence[Stream], duration_s: float, pcap: Path | None, pauses: bool) -> float:
        """Open a socket on each host, and start sending. Returns the `time.time()` of the start."""
        network, nodes = self._plan.network, self._nodes
        devices = {host: (nodes[host].pid, device_name(nodes[host].name, 0)) for host in network.host_by_name}
        sockets = self._opened.enter_context(host_sockets(network, devices, streams))
        captures = {host: Path(f"{pcap}-{self._nodes[host].name}.pcap") for host in sockets if pcap}
        self._opened.enter_context(cores_awake())
        self._before = self._queues.read()
        self._switches.overflowed_frames()
        ahead_s = lead_s(float(self._plan.burst_s)) if pauses else math.inf
        clock = partial(TrafficClock, self._probe, ahead_s, network.max_frame_bytes)
        self._generator = Generator(lambda: Sender(network, sockets, clock, streams, duration_s, captures))
        return self._generator.started_at

    def finish(self, stop: bool, delay_s: float = 0) -> Measurement:
        """Let the generator end, at once with `stop`, and the queues and wires of `delay_s` empty."""
        with self._opened:
            if stop:
                self._generator.stop()
            self._generator.wait_sent()
            after = self._drain(delay_s)
            measurement = self._generator.finish()
        overflowed = measurement.overflowed + self._switches.overflowed_frames()
        return replace(measurement, overflowed=overflowed, links=since(self._before, after))

    def _drain(self, delay_s: float) -> Counts:
        """The counters once no guaranteed frame is under way, or none has moved for a long time.

        Where the queues are not the planned ones, best effort is measured too, and gets its time to drain.
        """
        counts, moved_at = self._queues.read(), time.monotonic()
        latest = moved_at + _LONGEST_DRAIN_S
        patient_until = moved_at + min(_FULL_QUEUES * self._queues.best_effort_s, _LONGEST_DRAIN_S)
        standstill_s = _STANDSTILL_S * max(1, self._plan.network.max_frame_bytes / MAX_FRAME_BYTES)
        while time.monotonic() < moved_at + delay_s + standstill_s:
            time.sleep(0.05)
            # No counter shows a frame on a wire, so it gets its time to arrive.
            idle = time.monotonic() > moved_at + delay_s and self._generator.emulator_idle()
            previous, counts = counts, self._queues.read()
            lower = any(link.best_effort.waiting for link in counts.values())
            moving = any(link.guaranteed != previous[key].guaranteed for key, link in counts.items())
            if moving or (lower and time.monotonic() < patient_until):
                moved_at = min(time.monotonic(), latest)
            elif idle and not any(link.guaranteed.waiting for link in counts.values()):
                break
        return counts
