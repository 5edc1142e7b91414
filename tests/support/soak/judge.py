"""What must hold in each episode of the soak. A frame counts only if it arrives with its guarantee."""

from collections import Counter

from gmanet.harness.judging.objections import label
from gmanet.harness.results import slot
from gmanet.harness.traffic.streams import LOST


def judge(paths, touched, measurement, settled_s):
    """Returns what went wrong, and counts of what was judged. `paths` has the path of each outcome.

    Untouched paths lose nothing from start to end. From `settled_s` on, every path sends and loses nothing.
    """
    findings, counts = [], Counter()
    for path, outcome in zip(paths, measurement.outcomes, strict=True):
        frames = list(zip(outcome.departures_s, outcome.arrivals_s, strict=True))
        lost_s = [sent_s for sent_s, arrival_s in frames if arrival_s == LOST]
        afterwards = sum(sent_s > settled_s for sent_s, _ in frames)
        counts.update({"path-episodes": 1, "frames sent": outcome.sent, "frames afterwards": afterwards})
        if slot(path) in touched:
            counts["frames that touched paths lost"] += len(lost_s)
        else:
            counts.update({"untouched path-episodes": 1, "untouched frames": outcome.sent})
            counts["untouched frames lost"] += len(lost_s)
            if lost_s:
                findings.append(
                    f"{label(path)} was untouched and lost {len(lost_s)} frames, {outcome.demoted} of them "
                    f"demoted, from {lost_s[0]:.2f} to {lost_s[-1]:.2f} s, over {' '.join(path.switches)}"
                )
        if not afterwards or (lost_s and lost_s[-1] > settled_s):
            findings.append(f"{label(path)} did not deliver afterwards")
        if outcome.strays:
            findings.append(f"{label(path)} had {outcome.strays} frames arrive twice or at the wrong place")
    if measurement.overflowed:
        findings.append(f"the emulator itself lost {measurement.overflowed} frames")
    if measurement.false_alarms:
        findings.append(f"BFD took {measurement.false_alarms} intact links for dead")
    return findings, counts
