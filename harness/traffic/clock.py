"""Keeping traffic even on a machine that stalls.

After a stall, evenly spaced frames would reach their meter in a bunch, and it would rightly drop them. So
traffic runs on a clock of its own, which never gets further ahead of Open vSwitch than a burst can absorb.
"""

import math
import struct
import time

from ..linux import received_frames
from .probe import BATCH_FRAMES, Probe

# A tenth of the default burst, so that a stall is seen well before it matters.
TICK_S = 0.01

_ALL_PROTOCOLS = "0003"
# After the Ethernet header: how far the traffic had been sent, and when the probe frame was due.
_STAMP = struct.Struct("!14xdd")


def lead_s(burst_s: float) -> float:
    """The most traffic, in seconds, that a stall can release in a bunch."""
    return min(max(0.7 * burst_s, 3 * TICK_S), 0.1)


class WallClock:
    """Seconds since the start, for a network without a probe. Only the generator's own stalls are seen."""

    def __init__(self) -> None:
        self.started_at, self._zero = time.time(), time.monotonic()
        self.paused_s = self.longest_stall_s = self.stalled_at_s = 0.0
        self.pauses = False

    @property
    def idle(self) -> bool:
        """Whether nothing is known to be waiting for the switches."""
        return True

    def elapsed_s(self) -> float:
        """The real time since the start."""
        return time.monotonic() - self._zero

    def now_s(self) -> float:
        """The traffic's time."""
        return self.elapsed_s()

    def tick(self, sent_s: float, due_s: float) -> None:
        """Note that the traffic up to `sent_s` has been sent. This call was due at the real time `due_s`."""
        self._note_stall(due_s, self.elapsed_s())

    def _note_stall(self, from_s: float, to_s: float) -> None:
        if to_s - from_s > self.longest_stall_s:
            self.longest_stall_s, self.stalled_at_s = to_s - from_s, from_s


class TrafficClock(WallClock):
    """Seconds since the start, less `paused_s`. `longest_stall_s` is how far the emulator fell behind.

    It pauses when it is `lead_s` ahead of Open vSwitch, so with an infinite one it shows the real time.
    """

    def __init__(self, probe: Probe, lead_s: float, max_frame_bytes: int) -> None:
        for _ in received_frames(probe.socket):
            pass
        super().__init__()
        self._probe, self._lead_s, self.pauses = probe, lead_s, lead_s < math.inf
        # Socket memory is charged with the kernel's overhead: up to about twice a full frame.
        self._batch_bytes = BATCH_FRAMES * 2 * max(max_frame_bytes, len(probe.frame))
        self._forwarded_s = self._answered_s = self._asked_s = 0.0
        self._backlog_since: dict[str, float] = {}

    @property
    def idle(self) -> bool:
        """Whether nothing was waiting for Open vSwitch at the last tick."""
        return not self._backlog_since and self._asked_s - self._answered_s < 3 * TICK_S

    def now_s(self) -> float:
        """The traffic's time."""
        elapsed_s = self.elapsed_s()
        if elapsed_s - self.paused_s > self._forwarded_s + self._lead_s:
            self._read_probes()
            self.paused_s = max(self.paused_s, elapsed_s - self._forwarded_s - self._lead_s)
        return elapsed_s - self.paused_s

    def tick(self, sent_s: float, due_s: float) -> None:
        """Send a probe frame behind the traffic up to `sent_s`. It was due at the real time `due_s`."""
        self._read_probes()
        stamp = _STAMP.pack(sent_s, due_s)
        self._probe.socket.send(self._probe.frame[:14] + stamp[14:])
        self._asked_s = due_s
        # One port can fall behind while the probe's does not. Only Open vSwitch listens to all protocols.
        with open("/proc/net/packet") as table:
            rows = (line.split() for line in table if _ALL_PROTOCOLS in line)
            behind = [row[-1] for row in rows if row[3] == _ALL_PROTOCOLS and int(row[6]) > self._batch_bytes]
        self._backlog_since = {inode: self._backlog_since.get(inode, due_s) for inode in behind}
        oldest_s = min([self._answered_s + TICK_S, *self._backlog_since.values()])
        self._note_stall(oldest_s, due_s)

    def _read_probes(self) -> None:
        for frame, arrived_at in received_frames(self._probe.socket):
            sent_s, due_s = _STAMP.unpack_from(frame)
            if due_s <= self._asked_s:  # Or it is left over from an earlier run.
                self._forwarded_s, self._answered_s = max(self._forwarded_s, sent_s), due_s
                self._note_stall(due_s, arrived_at - self.started_at)
