"""Watching the emulator itself while traffic runs."""

from collections import deque

from ..allocation.units import MAX_FRAME_BYTES
from .probe import BATCH_FRAMES, Probe
from .system import received_frames

# Socket memory is charged with the kernel's overhead: up to about twice a full frame.
_BACKLOG_BYTES = BATCH_FRAMES * 2 * MAX_FRAME_BYTES
_ALL_PROTOCOLS = "0003"


class StallWatch:
    """Finds the longest time that Open vSwitch, or the process that calls `tick`, fell behind.

    A stalled emulator releases evenly spaced frames in a bunch, which a meter then rightly drops.
    """

    def __init__(self, probe: Probe) -> None:
        self.longest_s = 0.0
        self._probe = probe
        self._due_at: deque[float] = deque()
        self._backlog_since: dict[str, float] = {}

    @property
    def idle(self) -> bool:
        """Whether nothing was waiting for Open vSwitch at the last tick."""
        return not self._backlog_since and len(self._due_at) <= 1

    def tick(self, due_at: float) -> None:
        """Time the probe's earlier frames, send one that was due at `due_at`, and look for backlogs."""
        for _, arrived_at in received_frames(self._probe.socket):
            if self._due_at:
                self.longest_s = max(self.longest_s, arrived_at - self._due_at.popleft())
        self._probe.socket.send(self._probe.frame)
        self._due_at.append(due_at)
        # One port can fall behind while the probe's does not. Only Open vSwitch listens to all protocols.
        with open("/proc/net/packet") as table:
            rows = (line.split() for line in table if _ALL_PROTOCOLS in line)
            behind = [row[-1] for row in rows if row[3] == _ALL_PROTOCOLS and int(row[6]) > _BACKLOG_BYTES]
        self._backlog_since = {inode: self._backlog_since.get(inode, due_at) for inode in behind}
        self.longest_s = max(self.longest_s, due_at - min([self._due_at[0], *self._backlog_since.values()]))
