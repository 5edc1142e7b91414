"""What one direction of a link was given, against what arrived at its far end.

The two counters are never of the same moment. A switch brings those of its flows up to date only twice a
second, and frames are under way. So the *deficit*, sent less received, jitters by about that much of the
traffic, and takes a step whenever the rate does. But only loss makes it grow and grow.

So the latest samples are cut into three equal runs. A link loses frames if the deficit's median rises from
each run to the next, and in all by more than lateness could explain, and if all of the last run lies above
all of the first, which bursts would not bring about. Short runs find heavy loss soon, and
long ones find slight loss. Marking frames by turns (RFC 9341) would be exact, but rewrite flows without end.
"""

from collections import deque
from collections.abc import Hashable
from itertools import pairwise
from statistics import fmean, median_low
from typing import NamedTuple

# No multiple of the half second. In step with that, the lateness at each end would drift instead of
# jittering.
ROUND_S = 1.81
# Open vSwitch's half second, and the usual burst in the queue.
_LATE_S = 0.7
# Their lengths are odd, so that one step raises only one median. The shortest needs twice the evidence.
_RUNS = {3: 2, 5: 1, 7: 1, 21: 1}
# The smallest buffers hold a few frames, which take seconds on a very slow link.
_LEAST_FRAMES = 10


class Sample(NamedTuple):
    """Guaranteed frames, as counted at the two ends at about the time `at`."""

    at: float
    sent: int
    received: int


class Loss(NamedTuple):
    """Of the frames `sent` in `seconds`, this many were `lost`."""

    lost: int
    sent: int
    seconds: float


class Direction:
    """`sent` and `received` add up the times in which both ends could be compared."""

    def __init__(self) -> None:
        self.sent = self.received = 0
        self._samples: deque[Sample] = deque(maxlen=3 * max(_RUNS))
        self._counted_by: Hashable = None
        self.loss: Loss | None = None
        """What the link is losing, if it certainly is."""
        self._run = 0

    def interrupt(self) -> None:
        """What is lost now is not the link's fault, or is known already."""
        self._samples.clear()
        self.loss = None

    def add(self, sample: Sample, counted_by: Hashable, delay_s: float = 0) -> None:
        """Samples are comparable only while they are `counted_by` the same flows. `delay_s` is the link's."""
        last = self._samples[-1] if self._samples and counted_by == self._counted_by else None
        if last and sample.sent >= last.sent and sample.received >= last.received:
            self.sent += sample.sent - last.sent
            self.received += sample.received - last.received
        else:
            self.interrupt()
        self._samples.append(sample)
        self._counted_by = counted_by
        self._judge(delay_s)

    def _judge(self, delay_s: float) -> None:
        samples = list(self._samples)
        for run in (run for run in _RUNS if 3 * run <= len(samples)):
            is_known = bool(self.loss) and run == self._run
            if found := _loss_in(samples[-3 * run :], run, delay_s, is_known=is_known):
                self.loss, self._run = found, run
                return
        if self.loss:  # It has ended, and longer runs must not find it again.
            self.interrupt()


def _loss_in(window: list[Sample], run: int, delay_s: float, *, is_known: bool) -> Loss | None:
    """A loss that `is_known` needs less evidence to go on than it did to begin."""
    if window[0].sent == window[-1].sent:
        return None
    peak = max((after.sent - before.sent) / (after.at - before.at) for before, after in pairwise(window))
    slack = _RUNS[run] * max(_LEAST_FRAMES, peak * (_LATE_S + delay_s))
    deficits = [sample.sent - sample.received for sample in window]
    runs = [deficits[start : start + run] for start in range(0, 3 * run, run)]
    early, middle, late = map(median_low, runs)
    is_steady = late - early > slack and min(middle - early, late - middle) > slack / 4
    goes_on = is_known and late > early and fmean(runs[2]) - fmean(runs[0]) > slack / 2
    if not ((is_steady and min(runs[2]) > max(runs[0])) or goes_on):
        return None
    first, last = window[run // 2], window[-1 - run // 2]
    return Loss(late - early, max(late - early, last.sent - first.sent), last.at - first.at)
