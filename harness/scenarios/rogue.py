"""`rogue`: hosts send more than their meters allow, and forge headers."""

from dataclasses import replace

from ...allocation import Plan
from ..judging.evidence import Evidence, Finding
from ..judging.objections import (
    allowed_bits,
    label,
    objection,
    protected_frames,
)
from ..traffic.streams import Outcome
from ..traffic.workload import Workload, full_load
from .scenario import steady

ROGUE_FACTOR = 5


def workload(plan: Plan, duration_s: float, half: int = 0) -> Workload:
    """Every second sending host, from number `half` on, at five times its rates. Half of those also forge.

    So does each that has prefixes or IPv6, as its port checks sources in a way of its own.
    """
    transfers = full_load(plan, duration_s).transfers
    rogues = list(dict.fromkeys(transfer.path.src for transfer in transfers))[half::2]
    hosts = map(plan.network.host_by_name.__getitem__, rogues)
    forging = {host.name: n % 2 == 0 or bool(host.prefixes or host.address6) for n, host in enumerate(hosts)}
    return Workload(
        tuple(
            replace(
                transfer,
                rate_bps=ROGUE_FACTOR * transfer.rate_bps,
                compliant=False,
                forging=forging[transfer.path.src],
            )
            if transfer.path.src in forging
            else transfer
            for transfer in transfers
        )
    )


def workloads(plan: Plan, duration_s: float) -> list[Workload]:
    """Each half of the hosts has its turn, so that every meter is pushed."""
    halves = (workload(plan, duration_s, half) for half in (0, 1))
    return [half for half in halves if not all(transfer.compliant for transfer in half.transfers)]


def judge(evidence: Evidence) -> Finding:
    """Compliant paths lose nothing, and no rogue gets more than its meter allows."""
    if found := objection(evidence):
        return found
    rogues = evidence.outcomes(lambda transfer: not transfer.compliant)
    duration_s = evidence.measurement.duration_s
    if not any(
        _honest_bits(outcome) > allowed_bits(transfer.path, duration_s) for transfer, outcome in rogues
    ):
        return "inconclusive", "the bursts are so large that no rogue exceeded its meter; raise --duration"
    for transfer, outcome in rogues:
        if not outcome.received:
            return (
                "fail",
                f"{label(transfer.path)} sent too much, and got not even its allocation: nothing arrived",
            )
    hosts = len({transfer.path.src for transfer, _ in rogues})
    frames = protected_frames(evidence)
    return "pass", f"{hosts} rogue {'host was' if hosts == 1 else 'hosts were'} held to the allocations; " + (
        f"all {frames:,} compliant frames arrived" if frames else "no other host sends"
    )


def _honest_bits(outcome: Outcome) -> float:
    """What a stream sent without a disguise, and so surely to its meter."""
    return outcome.sent / len(outcome.stream.disguises) * outcome.stream.frame_bytes * 8


SCENARIO = steady("rogue", workloads, judge, per_path=True)
