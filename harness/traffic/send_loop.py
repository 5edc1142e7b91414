"""Sending from all hosts at once: one loop, with a raw socket in each host's namespace."""

import errno
import gc
import heapq
import math
import random
import socket
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

from ...allocation import Network
from ..linux import overflowed_frames, punctually, received_frames, skip_queues
from .clock import TICK_S, WallClock
from .frames import TAG, build_frames
from .probe import BATCH_FRAMES
from .receiver import Receiver
from .streams import LOST, Measurement, Stream

# Pauses lower the load offered. A run goes on for a limited time, until they are this small a share.
_PAUSED_SHARE = 0.015
_MOST_EXTRA_S = 30
# On a clock that does not pause, frames that are still unsent this long after the end never are.
_MOST_LATE_S = 1


class Sender:
    """One run of traffic, in the process that `Generator` makes for it."""

    def __init__(
        self,
        network: Network,
        sockets: Mapping[str, socket.socket],
        start_clock: Callable[[], WallClock],
        streams: Sequence[Stream],
        duration_s: float,
        captures: Mapping[str, Path],
    ) -> None:
        self._id = random.getrandbits(32)
        self._sockets = sockets
        self._streams = streams
        self._frames = [build_frames(network, stream) for stream in streams]
        self._tag_offsets = [
            [stream.envelopes[stream.turn(turn)].header_bytes for turn in range(len(frames))]
            for stream, frames in zip(streams, self._frames, strict=True)
        ]
        self._asked_s = duration_s
        # Frames at set times are not a rate, so a pause takes nothing from them that running on could give
        # back.
        self._runs_on = any(stream.times_s is None for stream in streams)
        # A stream that lasts to the end also runs on.
        self._stops_s = [
            stream.stop_s - 1e-9 if stream.stop_s and stream.stop_s < duration_s - 1e-9 else math.inf
            for stream in streams
        ]
        firsts = ((stream.due_s(0), number) for number, stream in enumerate(streams))
        self._due = [*sorted(each for each in firsts if each[0] < self._stops_s[each[1]]), (math.inf, 0)]
        # Waking for every frame costs more than sending it. But frames that come together reach a full queue
        # in the order of Open vSwitch's ports, which would undo the jitter, and always favour the same host.
        self._least_sleep_s = 20e-6 if any(stream.jitter_seed is not None for stream in streams) else 0.001
        for raw in sockets.values():
            for _ in received_frames(raw):
                pass
            overflowed_frames(raw)
        for host in {stream.src for stream in streams if stream.unshaped}:
            skip_queues(sockets[host])
        self._receiver = Receiver(network, sockets, streams, self._frames, self._id, captures)
        gc.disable()
        self._clock = start_clock()

    @punctually()
    def serve(self, orders: Connection) -> Measurement:
        """Send, and receive until told to finish."""
        clock = self._clock
        orders.send(clock.started_at)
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
            elif order == "arrived":
                orders.send(sum(len(each) - each.count(LOST) for each in self._receiver.arrivals_s))
            elif order == "finish" and ended:
                break
        self._receiver.read(clock.started_at)
        overflowed = sum(map(overflowed_frames, self._sockets.values()))
        outcomes = tuple(
            replace(outcome, stream=replace(outcome.stream, stop_s=ended[0]))
            if stop_s == math.inf and (outcome.stream.stop_s or math.inf) < ended[0]
            else outcome
            for outcome, stop_s in zip(self._receiver.finish(), self._stops_s, strict=True)
        )
        return Measurement(
            clock.started_at,
            *ended,
            clock.longest_stall_s,
            overflowed,
            outcomes,
            {},
            stalled_at_s=clock.stalled_at_s,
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
                last_s = max((times[-1] for times in self._receiver.departures_s if times), default=0)
                behind_s = self._runs_on * clock.paused_s if clock.pauses else max(0, last_s - duration_s)
                return duration_s, duration_s + behind_s
            if now_s > duration_s + _MOST_LATE_S:
                return duration_s, clock.elapsed_s()
            if (left_s := tick_s - clock.elapsed_s()) <= 0:
                return None
            if due_s <= now_s:
                heapq.heapreplace(due, (self._send(number, min(now_s, duration_s - 1e-9)), number))
            else:
                time.sleep(max(self._least_sleep_s, min(due_s - now_s, left_s)))

    def _send(self, number: int, until_s: float) -> float:
        """Send a batch of a stream's frames that are due by `until_s`, and return when its next one is."""
        stream, frames, raw = (
            self._streams[number],
            self._frames[number],
            self._sockets[self._streams[number].src],
        )
        arrivals, departures = self._receiver.arrivals_s[number], self._receiver.departures_s[number]
        offsets, started_at, stop_s = self._tag_offsets[number], self._clock.started_at, self._stops_s[number]
        for sequence in range(len(arrivals), len(arrivals) + BATCH_FRAMES):
            frame = frames[turn := sequence % len(frames)]
            TAG.pack_into(frame, offsets[turn], self._id, number, sequence)
            arrivals.append(LOST)
            departures.append(time.time() - started_at)
            try:
                raw.send(frame)
            except OSError as error:
                # The host's own link is full. The frame was offered, and is lost.
                if error.errno not in (errno.ENOBUFS, errno.EAGAIN):
                    raise
            if (due_s := stream.due_s(sequence + 1)) >= stop_s:
                return math.inf
            if due_s > until_s:
                break
        return due_s
