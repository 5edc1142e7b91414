"""Runs the rounds of the `Monitor`, and reviews all problems, so that the log has them though nobody asks.

It works from snapshots on a thread of its own, and holds the supervisor's lock only to take one or to send.
"""

import math
import struct
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import islice
from typing import Any

from ..enforcement.pipeline import Cause
from ..enforcement.pipeline.admission import refusal_of
from .health.delivery import ROUND_S
from .health.host_ports import WATCHED_CAUSES
from .health.monitor import Monitor
from .links import End
from .openflow.counters import Reading
from .openflow.session import Message
from .states import Phase
from .supervisor import Supervisor
from .web import queue_findings
from .web.diagnosis import diagnose, hosts_down
from .web.snapshot import Snapshot

# A larger network has longer rounds.
_SWITCHES_A_ROUND = 128
# Each message wakes two threads. See `sync.pacing`.
_AT_ONCE, _PAUSE_S = 32, 0.01


class Watch:
    """`lock` guards the supervisor."""

    def __init__(self, supervisor: Supervisor, lock: AbstractContextManager[Any]) -> None:
        self._supervisor, self._lock = supervisor, lock
        self._epoch = time.time() - time.monotonic()
        self._monitor = Monitor(supervisor.network, supervisor.layout, self._now())

    def run(self) -> None:
        """Never returns."""
        while True:
            round_s = ROUND_S * math.ceil(len(self._supervisor.network.switches) / _SWITCHES_A_ROUND)
            time.sleep(round_s - time.monotonic() % round_s)
            try:
                self._round(round_s / 2)
            except Exception as error:
                with self._lock:
                    self._supervisor.journal.handler_failed(error)

    def _now(self) -> float:
        """Seconds since the epoch, by a clock that nobody can set."""
        return self._epoch + time.monotonic()

    def _round(self, wait_s: float) -> None:
        """An answer that takes longer than `wait_s` is of another moment than the others, and is left out."""
        supervisor, monitor, now = self._supervisor, self._monitor, self._now()
        with self._lock:
            monitor.follow(supervisor.network, now)
            idle = {
                dpid: session.connection
                for dpid, session in supervisor.sessions.items()
                if not (supervisor.starting or session.is_changing or session.connection.counters.is_waiting)
            }
            asked = monitor.questions({dpid: supervisor.sessions[dpid].rules_version for dpid in idle})
            probes = list(self._probes(now)) if supervisor.phase is Phase.LEADING else []
        self._send(Message(idle[dpid], idle[dpid].counters.ask(each)) for dpid, each in asked.items())
        self._send(iter(probes))
        time.sleep(wait_s)
        with self._lock:
            seen = Snapshot.of(supervisor)
            monitor.large_probes.arrived(supervisor.cabling.take_arrivals())
            monitor.host_ports.answered(supervisor.macs.take_visitors(), now)
        readings: dict[int, Reading] = {}
        for dpid in asked:
            try:
                if reading := idle[dpid].counters.fetch():
                    readings[dpid] = reading
            except (ValueError, LookupError, struct.error) as error:
                with self._lock:
                    text = f"{supervisor.name(dpid)} sent malformed counters ({error!r})"
                    supervisor.journal.refused("protocol", text)
        self._judge(seen, readings, now)

    def _judge(self, seen: Snapshot, readings: dict[int, Reading], now: float) -> None:
        monitor, down_hosts = self._monitor, hosts_down(seen.network, seen.links)
        monitor.follow(seen.network, now)
        monitor.read(readings, seen.down, down_hosts, now)
        for dpid, session in seen.sessions.items():
            for cookie, frames in session.refused.items():
                port, cause = refusal_of(cookie)
                if cause in WATCHED_CAUSES:
                    monitor.host_ports.refused((dpid, port), Cause(cause), frames, now)
        self._supervisor.measured = measured = monitor.measured(down_hosts, now)
        queue_findings.prepare(seen)
        self._supervisor.history.review(diagnose(replace(seen, measured=measured)), self._now())

    def _probes(self, now: float) -> Iterator[Message]:
        """Only the controller that leads may have a switch send frames."""
        supervisor, monitor = self._supervisor, self._monitor
        network, frames = supervisor.network, list[tuple[End, bytes]]()
        answering = {n for n, each in supervisor.sessions.items() if not each.connection.counters.is_waiting}
        for end, is_large in monitor.probes(supervisor.down, answering):
            frames.append(
                (end, supervisor.cabling.probe(end).ljust(network.max_frame_bytes * is_large, b"\0"))
            )
        for end, host in monitor.host_ports.questions(hosts_down(network, supervisor.links), now):
            frames += ((end, frame) for frame in supervisor.macs.questions_for(host)[:1])
        for (dpid, port), frame in frames:
            if session := supervisor.sessions.get(dpid):
                yield from session.emit([(port, frame)])

    def _send(self, messages: Iterator[Message]) -> None:
        while some := list(islice(messages, _AT_ONCE)):
            with self._lock:
                for connection, data in some:
                    connection.send(data)
            time.sleep(_PAUSE_S)
