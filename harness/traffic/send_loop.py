"""Sending from all hosts at once: one loop, with a raw socket in each host's namespace."""

import errno
import gc
import heapq
import math
import random
import socket
import time
from collections.abc import Mapping, Sequence
from multiprocessing.connection import Connection
from pathlib import Path

from ...allocation import Plan
from ..linux import overflowed_frames, punctually, received_frames, skip_queues
from .clock import TICK_S, TrafficClock
from .frames import TAG, build_frames
from .probe import Probe
from .receiver import Receiver
from .streams import LOST, Measurement, Stream

# Pauses lower the load offered. A run goes on for a limited time, until they are this small a share.
_PAUSED_SHARE = 0.015
_MOST_EXTRA_S = 30


class Sender:
    """One run of traffic, in the process that `Generator` makes for it."""

    def __init__(
        self,
        plan: Plan,
        sockets: Mapping[str, socket.socket],
        probe: Probe,
        streams: Sequence[Stream],
        duration_s: float,
        captures: Mapping[str, Path],
    ) -> None:
        network = plan.network
        self._id = random.getrandbits(32)
        self._sockets = sockets
        self._streams = streams
        self._frames = [build_frames(network, stream) for stream in streams]
        self._asked_s = duration_s
        # Frames at set times are not a rate, so a pause takes nothing from them that running on could give
        # back.
        self._runs_on = any(stream.times_s is None for stream in streams)
        self._due = [*sorted((stream.due_s(0), n) for n, stream in enumerate(streams)), (math.inf, 0)]
        for raw in (*sockets.values(), probe.socket):
            for _ in received_frames(raw):
                pass
            overflowed_frames(raw)
        for host in {stream.src for stream in streams if stream.unshaped}:
            skip_queues(sockets[host])
        self._receiver = Receiver(network, sockets, streams, self._id, captures)
        gc.disable()
        self._clock = TrafficClock(probe, float(plan.burst_s), network.max_frame_bytes)

    @punctually()
    def serve(self, orders: Connection) -> Measurement:
        """Send, and receive until told to finish."""
        clock = self._clock
        orders.send("started")
        ended: tuple[float, float] | None = None
        tick_s = 0.0
        while True:
            self._receiver.read(clock.started_at)
            clock.tick(clock.now_s() if ended else min(clock.now_s(), self._due[0][0]), tick_s)
            tick_s = clock.elapsed_s() + TICK_S
            if not ended and (ended := self._send_until(tick_s)):
                orders.send("sent")
            order = orders.recv() if orders.poll(max(0.0, tick_s - clock.elapsed_s())) else None
            if order == "stop":
                self._asked_s = min(self._asked_s, clock.now_s())
            elif order == "idle":
                orders.send(clock.idle)
            elif order == "finish" and ended:
                break
        self._receiver.read(clock.started_at)
        overflowed = sum(map(overflowed_frames, self._sockets.values()))
        return Measurement(
            clock.started_at, *ended, clock.longest_stall_s, overflowed, self._receiver.finish(), {}
        )

    def _send_until(self, tick_s: float) -> tuple[float, float] | None:
        """Send frames as they fall due, until the tick. At the end, returns duration and real time."""
        clock, due = self._clock, self._due
        while True:
            now_s = clock.now_s()
            # Whole durations, because a slow stream has only a frame or two in each.
            durations = max(1, math.ceil(self._runs_on * clock.paused_s / _PAUSED_SHARE / self._asked_s))
            if (durations - 1) * self._asked_s > max(_MOST_EXTRA_S, self._asked_s):
                duration_s = self._asked_s * max(1, math.ceil(now_s / self._asked_s))
                return duration_s, clock.elapsed_s()
            duration_s = durations * self._asked_s
            due_s, number = due[0]
            if due_s >= duration_s - 1e-9 and now_s >= duration_s:
                return duration_s, duration_s + self._runs_on * clock.paused_s
            if (left_s := tick_s - clock.elapsed_s()) <= 0:
                return None
            if due_s <= now_s:
                heapq.heapreplace(due, (self._send(number), number))
            else:
                # At least a millisecond: waking for every frame costs more than sending it.
                time.sleep(max(0.001, min(due_s - now_s, left_s)))

    def _send(self, number: int) -> float:
        """Send a stream's next frame, and return when the one after it is due."""
        stream, frames = self._streams[number], self._frames[number]
        arrivals = self._receiver.arrivals_s[number]
        sequence = len(arrivals)
        frame = frames[sequence % len(frames)]
        TAG.pack_into(frame, stream.envelopes[stream.turn(sequence)].header_bytes, self._id, number, sequence)
        arrivals.append(LOST)
        self._receiver.departures_s[number].append(time.time() - self._clock.started_at)
        try:
            self._sockets[stream.src].send(frame)
        except OSError as error:
            # The host's own link is full. The frame was offered, and is lost.
            if error.errno not in (errno.ENOBUFS, errno.EAGAIN):
                raise
        return stream.due_s(sequence + 1)
