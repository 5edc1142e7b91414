"""Sending from all hosts at once: one process, with a raw socket in each host's namespace."""

import errno
import gc
import heapq
import multiprocessing
import random
import socket
import time
from collections.abc import Mapping, Sequence
from multiprocessing.connection import Connection
from pathlib import Path

from ..allocation import MachineError, Network
from .frames import TAG, TAG_OFFSET, build_frames
from .probe import Probe
from .receiver import Receiver
from .stalls import StallWatch
from .streams import LOST, Measurement, Stream
from .system import overflowed_frames, punctually, received_frames, skip_queues

_TICK_S = 0.01
# A generator that cannot keep up stops this long after the end, with frames unsent.
_OVERTIME_S = 0.5


class Generator:
    """One run of traffic. It is sending when the constructor returns, and receives until `finish`."""

    def __init__(
        self,
        network: Network,
        sockets: Mapping[str, socket.socket],
        probe: Probe,
        streams: Sequence[Stream],
        duration_s: float,
        captures: Mapping[str, Path],
    ) -> None:
        self._orders, theirs = multiprocessing.Pipe()

        def work() -> None:
            try:
                theirs.send(_Run(network, sockets, probe, streams, duration_s, captures).serve(theirs))
            except OSError as error:
                theirs.send(MachineError(f"the traffic generator failed: {error}"))

        self._process = multiprocessing.get_context("fork").Process(target=work)
        self._process.start()
        theirs.close()
        self._answer()

    def stop(self) -> None:
        """Send no more, although the duration is not over."""
        self._orders.send("stop")

    def wait_sent(self) -> None:
        """Return when the last frame has been sent."""
        self._answer()

    def emulator_idle(self) -> bool:
        """Whether Open vSwitch has caught up."""
        self._orders.send("idle")
        return bool(self._answer())

    def finish(self) -> Measurement:
        """End the run. The measurement has no link counts yet."""
        self._orders.send("finish")
        measurement = self._answer()
        self._process.join()
        assert isinstance(measurement, Measurement)
        return measurement

    def _answer(self) -> object:
        try:
            answer = self._orders.recv()
        except EOFError:
            raise MachineError("the traffic generator ended unexpectedly") from None
        if isinstance(answer, MachineError):
            raise answer
        return answer


class _Run:
    def __init__(
        self,
        network: Network,
        sockets: Mapping[str, socket.socket],
        probe: Probe,
        streams: Sequence[Stream],
        duration_s: float,
        captures: Mapping[str, Path],
    ) -> None:
        self._id = random.getrandbits(32)
        self._sockets = sockets
        self._streams = streams
        self._frames = [build_frames(network, stream) for stream in streams]
        self._duration_s = duration_s
        self._sending_s = 0.0
        self._due = sorted((stream.start_s, number) for number, stream in enumerate(streams))
        for raw in (*sockets.values(), probe.socket):
            for _ in received_frames(raw):
                pass
            overflowed_frames(raw)
        for host in {stream.src for stream in streams if stream.unshaped}:
            skip_queues(sockets[host])
        self._receiver = Receiver(network, sockets, streams, self._id, captures)
        self._watch = StallWatch(probe)
        gc.disable()
        self._started_at, self._zero = time.time(), time.monotonic()

    @punctually()
    def serve(self, orders: Connection) -> Measurement:
        orders.send("started")
        sending, tick_s = True, 0.0
        while True:
            self._receiver.read(self._started_at)
            self._watch.tick(self._started_at + tick_s)
            tick_s = self._now_s() + _TICK_S
            if sending and not self._send_until(tick_s):
                sending = False
                orders.send("sent")
            order = orders.recv() if orders.poll(max(0.0, tick_s - self._now_s())) else None
            if order == "stop":
                self._duration_s = min(self._duration_s, self._now_s())
            elif order == "idle":
                orders.send(self._watch.idle)
            elif order == "finish":
                break
        self._receiver.read(self._started_at)
        return Measurement(
            self._started_at,
            self._duration_s,
            self._sending_s,
            self._watch.longest_s,
            sum(map(overflowed_frames, self._sockets.values())),
            self._receiver.finish(),
            {},
        )

    def _send_until(self, tick_s: float) -> bool:
        """Send frames as they fall due, until the tick. Returns whether any are left."""
        due, end_s = self._due, self._duration_s - 1e-9
        while (now_s := self._now_s()) < tick_s:
            if not due or due[0][0] >= end_s or now_s > end_s + _OVERTIME_S:
                return now_s < end_s
            due_s, number = due[0]
            if due_s > now_s:
                # At least a millisecond: waking for every frame costs more than sending it.
                time.sleep(max(0.001, min(due_s, tick_s) - now_s))
                continue
            heapq.heapreplace(due, (self._send(number), number))
            self._sending_s = now_s
            self._watch.longest_s = max(self._watch.longest_s, now_s - due_s)
        return True

    def _send(self, number: int) -> float:
        """Send a stream's next frame, and return when the one after it is due."""
        stream, frames, arrivals = (
            self._streams[number],
            self._frames[number],
            self._receiver.arrivals_s[number],
        )
        sequence = len(arrivals)
        frame = frames[sequence % len(frames)]
        TAG.pack_into(frame, TAG_OFFSET, self._id, number, sequence)
        arrivals.append(LOST)
        try:
            self._sockets[stream.src].send(frame)
        except OSError as error:
            # The host's own link is full. The frame was offered, and is lost.
            if error.errno not in (errno.ENOBUFS, errno.EAGAIN):
                raise
        return stream.due_s(sequence + 1)

    def _now_s(self) -> float:
        return time.monotonic() - self._zero
