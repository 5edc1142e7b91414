"""What speaks against a pass in any scenario.

Loss is judged by frames sent and received. Counters only locate it.
"""

from ...allocation import PlannedPath
from ..traffic.limits import HARMLESS_STALL_S, MIN_OFFERED_SHARE
from ..traffic.streams import Measurement
from ..traffic.workload import Transfer
from .evidence import Evidence, Finding

# Meters refill once a millisecond.
_METER_TICK_S = 0.001
_CURE = "stop its other work, or lower --scale"


def objection(evidence: Evidence) -> Finding | None:
    """Why this measurement does not show the guarantee holding, if there is a reason."""
    if breach := _breach(evidence):
        return "fail", breach
    if doubt := emulator_doubt(evidence.measurement):
        return doubt
    if loss := _loss(evidence):
        return stall_doubt(evidence) or ("fail", loss)
    return _lateness(evidence)


def stall_doubt(evidence: Evidence) -> Finding | None:
    """Whether the emulator stalled for long enough to lose frames of a network that is in order."""
    stall_s = evidence.measurement.stall_s
    # Traffic waits for a stalled emulator, but not for a single port or shaper that falls behind.
    express = (each.path for each in evidence.workload.transfers if each.path.express and each.guaranteed)
    burst_s = min([float(evidence.plan.burst_s), *(path.burst_kbit / path.meter_kbps for path in express)])
    if stall_s > min(burst_s / 2, HARMLESS_STALL_S):
        return "inconclusive", (
            f"frames were lost while this machine fell {stall_s * 1000:.0f} ms behind; {_CURE}"
        )
    return None


def protected_frames(evidence: Evidence) -> int:
    """The frames sent that had to arrive."""
    return sum(outcome.sent for _, outcome in evidence.outcomes(is_protected))


def label(path: PlannedPath) -> str:
    """A path, for a message."""
    return f"{path.src} -> {path.dst}" + (f" (path {path.rank + 1})" if path.rank else "")


def is_protected(transfer: Transfer) -> bool:
    """Whether every frame of this transfer has to arrive."""
    return transfer.guaranteed and transfer.compliant and not transfer.affected


def allowed_bits(path: PlannedPath, time_s: float) -> float:
    """The most that the path's meter may let through in this time."""
    return 1000 * (path.meter_kbps * (time_s + _METER_TICK_S) + path.burst_kbit)


def misdelivery(measurement: Measurement) -> str | None:
    """Frames of any class that arrived where they should not, or not as they were sent."""
    for outcome in measurement.outcomes:
        pair = f"{outcome.stream.src} -> {outcome.stream.dst}"
        if outcome.forged:
            return f"{outcome.forged:,} frames that {outcome.stream.src} sent in another host's name arrived"
        if astray := max(outcome.astray, outcome.strays):
            return f"{astray:,} frames of {pair} arrived twice or at the wrong place"
        if outcome.altered:
            return f"{outcome.altered:,} frames of {pair} arrived altered"
    return None


def _breach(evidence: Evidence) -> str | None:
    """Frames that arrived and should not have. No fault of the emulator explains those."""
    if found := misdelivery(evidence.measurement):
        return found
    for outcome in evidence.unguaranteed():
        if (stream := outcome.stream).dscp and (kept := outcome.received):
            pair = f"{stream.src} -> {stream.dst}"
            return f"{kept:,} frames of {pair} kept DSCP {stream.dscp}, for which that pair has no guarantee"
    excess = {}
    for transfer, outcome in evidence.outcomes(lambda transfer: transfer.guaranteed):
        if not transfer.compliant and outcome.received:
            # The meter saw all of these frames between the start and the last arrival.
            most_bits = allowed_bits(transfer.path, max(outcome.arrivals_s))
            if (share := outcome.received * outcome.stream.frame_bytes * 8 / most_bits) > 1:
                excess[transfer.path] = share
    if not excess:
        return None
    path = max(excess, key=excess.__getitem__)
    return f"{len(excess):,} rogue paths exceeded rate and burst; {label(path)} got {excess[path]:.0%}"


def emulator_doubt(measurement: Measurement) -> Finding | None:
    """Whether the emulator did not carry the load that it was asked to."""
    if measurement.offered_share < MIN_OFFERED_SHARE:
        share = f"{int(measurement.offered_share * 1000) / 10:g}%"
        return (
            "inconclusive",
            f"this machine offered only {share} of the load; {_CURE}",
        )
    if measurement.overflowed:
        return "inconclusive", f"the emulator itself lost {measurement.overflowed:,} frames; lower --scale"
    if measurement.false_alarms:
        return (
            "inconclusive",
            f"BFD took {measurement.false_alarms:,} intact links for dead; raise --bfd-interval",
        )
    return None


def _loss(evidence: Evidence) -> str | None:
    causes = []
    losers = [(transfer, outcome) for transfer, outcome in evidence.outcomes(is_protected) if outcome.lost]
    if losers:
        transfer, most = max(losers, key=lambda pair: pair[1].lost)
        causes.append(
            f"{len(losers):,} compliant paths lost {sum(outcome.lost for _, outcome in losers):,} frames "
            f"({label(transfer.path)} lost {most.lost:,} of {most.sent:,})"
        )
    link = max(evidence.links(), key=lambda link: link.guaranteed_drops)
    if link.guaranteed_drops:
        causes.append(f"the guaranteed queue of {link.source} -> {link.target} overflowed")
    return ", and ".join(causes) or None


def _lateness(evidence: Evidence) -> Finding | None:
    """Whether a frame took longer than its path's bound. A rogue's count too, once past the meter."""
    late = [
        (delay_s - bound_s, bound_s, transfer.path)
        for transfer, outcome in evidence.outcomes(
            lambda transfer: transfer.guaranteed and not transfer.affected
        )
        if (delay_s := outcome.longest_delay_s) and (bound_s := evidence.plan.delay_bound_s(transfer.path))
        if delay_s > bound_s
    ]
    if not late:
        return None
    over_s, bound_s, path = max(late, key=lambda found: found[0])
    cause = (
        f"{len(late):,} paths exceeded their delay bound "
        f"({label(path)} took {(bound_s + over_s) * 1000:.0f} ms, against {bound_s * 1000:.0f})"
    )
    stall_s = evidence.measurement.stall_s
    # The emulator can hold a frame up once at each switch.
    if over_s <= stall_s * len(path.hops):
        return "inconclusive", f"{cause} while this machine fell {stall_s * 1000:.0f} ms behind; {_CURE}"
    return "fail", cause
