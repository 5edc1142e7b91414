"""`burst`: every path spends its whole bucket, first all at once, then timed to bunch at the tightest ports.

The second round plays out the worst case of the analysis. For a chosen port, the paths through it are the
*targets*, and the other paths that share an earlier port with them are *blockers*. The blockers spend their
buckets first, so that the earlier queues all run empty at one moment. Until shortly before it, the targets
send at their rates, and those frames collect behind the blockers'. Then the targets spend their buckets, and
all that they have sent reaches the port together.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from ...allocation import LinkLoad, Plan, PlannedPath
from ...allocation.model import Outlet
from ...allocation.units import DEFAULT_MTU
from ..judging.evidence import Evidence, Finding
from ..judging.objections import objection, protected_frames
from ..traffic.clock import TICK_S, lead_s
from ..traffic.workload import Salvo, Transfer, Workload
from .scenario import NothingToTest, Round, Scenario, Trial, steady

_TIGHT_PORTS = 3
# The round goes on this long after the last salvo, and then until the queues are empty.
_TAIL_S = 0.25
# A few seconds of the generator's time, and what the emulator's sockets can hold.
_MOST_FRAMES = 200_000


def workloads(plan: Plan, duration_s: float) -> list[Workload]:
    """All buckets at once. Then timed, if any path can be held up before a tight port.

    An MTU other than the usual gets a last round in frames of exactly that size, which no other round has.
    """
    paths = [path for path in plan.paths if path.meter_kbps]
    timed = _timed_salvos(plan, paths)
    largest = dict.fromkeys(paths, Salvo(0.0, largest=True)) if plan.network.mtu != DEFAULT_MTU else {}
    return [_workload(paths, {}), *(_workload(paths, salvos) for salvos in (timed, largest) if salvos)]


def judge(evidence: Evidence) -> Finding:
    """No frame is lost, and none is later than its path's bound."""
    if found := objection(evidence):
        return found
    shares = [
        delay_s / bound_s
        for transfer, outcome in evidence.outcomes(lambda _: True)
        if (delay_s := outcome.longest_delay_s) and (bound_s := evidence.plan.delay_bound_s(transfer.path))
    ]
    salvos = [transfer.salvo for transfer in evidence.workload.transfers if transfer.salvo]
    how = "timed to bunch" if any(salvo.at_s for salvo in salvos) else "sent at once"
    if any(salvo.largest for salvo in salvos):
        how = f"at {evidence.plan.network.max_frame_bytes} bytes each"
    return "pass", (
        f"{how}, all {protected_frames(evidence):,} frames arrived"
        + (f", in up to {max(shares):.0%} of their delay bound" if shares else "")
    )


def _workload(paths: list[PlannedPath], salvos: Mapping[PlannedPath, Salvo]) -> Workload:
    last = Salvo(max((salvo.at_s for salvo in salvos.values()), default=0.0))
    transfers = (Transfer(path, 1000 * path.meter_kbps, salvo=salvos.get(path, last)) for path in paths)
    return Workload(tuple(transfers), duration_s=last.at_s + _TAIL_S)


def _timed_salvos(plan: Plan, paths: list[PlannedPath]) -> dict[PlannedPath, Salvo]:
    links = {link.outlet: link for link in plan.links if link.port}
    crossing: dict[Outlet, list[PlannedPath]] = defaultdict(list)
    for path in paths:
        for outlet in path.outlets[1:]:
            crossing[outlet].append(path)
    # How long before the common moment each target starts to collect frames, and each blocker fires.
    targets: dict[PlannedPath, float] = {}
    blockers: dict[PlannedPath, float] = {}
    chosen = 0
    for port in sorted(crossing, key=lambda port: -links[port].metered_bps / links[port].capacity_bps):
        own = set(crossing[port])
        if chosen == _TIGHT_PORTS or not own.isdisjoint(blockers):
            continue
        before = {path: path.outlets[1 : path.outlets.index(port)] for path in own}
        others = {
            earlier: [path for path in crossing[earlier] if path not in own and path not in targets]
            for earlier in set().union(*before.values())
        }
        blocked_s = {earlier: _draining_s(found, links[earlier]) for earlier, found in others.items()}
        if any(blocked_s.values()):
            chosen += 1
            for path in own:
                targets[path] = max([targets.get(path, 0), *map(blocked_s.__getitem__, before[path])])
            for earlier, found in others.items():
                blockers |= {path: max(blockers.get(path, 0), blocked_s[earlier]) for path in found}
    moment_s = max(blockers.values(), default=0.0)
    # A frame can reach its meter this late, and the bucket must still be full again by the salvo.
    quiet_s = lead_s(float(plan.burst_s)) + TICK_S
    salvos = {path: Salvo(moment_s - ahead_s) for path, ahead_s in blockers.items()}
    return salvos | {
        path: Salvo(moment_s, (moment_s - ahead_s, moment_s - quiet_s)) for path, ahead_s in targets.items()
    }


def _draining_s(paths: list[PlannedPath], link: LinkLoad) -> float:
    return 1000 * sum(path.burst_kbit for path in paths) / link.capacity_bps


def _within_means(scenario: Scenario) -> Scenario:
    def run(trial: Trial) -> Iterable[Round]:
        frames = (
            125
            * sum(path.burst_kbit for path in trial.senders.paths)
            // trial.senders.network.max_frame_bytes
        )
        if frames > _MOST_FRAMES:
            raise NothingToTest(
                f"the buckets hold {frames:,} frames, more than can be sent at once; lower --scale"
            )
        return scenario.run(trial)

    return replace(scenario, run=run)


SCENARIO = _within_means(steady("burst", workloads, judge, per_path=True))
