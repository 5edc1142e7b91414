"""`stale`: a switch misses a change of policy, and then floods through its old, larger meter."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ...allocation import Explicit, LinkLoad, MachineError, Network, Plan, PlannedPath
from ...devices.queues import best_effort_frames
from ..judging.evidence import Evidence, Finding
from ..judging.objections import label, objection, protected_frames
from ..lab import Lab
from ..linux import wait_until
from ..traffic.workload import Transfer, Workload, full_load
from .disruption import ROUND_TIMEOUT_S
from .scenario import NothingToTest, Round, Scenario, Trial

# The flood stays a little below its old meter, so that its own switch has no backlog.
_SHARE = 0.95
_LONGEST_S = 20


class _Choice(NamedTuple):
    """The old policy gives `path` all of `rate_bps`, which is `excess_bps` too much for the `target`."""

    path: PlannedPath
    rate_bps: int
    target: LinkLoad
    excess_bps: float


def _choices(plan: Plan) -> Iterator[_Choice]:
    """Only the paths that keep off a switch keep their routes while it is away."""
    links, paths = {link.outlet: link for link in plan.links}, [p for p in plan.paths if p.meter_kbps]
    for switch in dict.fromkeys(path.hops[0].switch for path in paths):
        others_bps = Counter[tuple[str, int]]()
        for path in (path for path in paths if switch not in path.switches):
            others_bps.update({(hop.switch, hop.out_port): 1000 * path.meter_kbps for hop in path.hops})
        for path in (path for path in paths if path.hops[0].switch == switch and path.rank == 0):
            crossed = [links[hop.switch, hop.out_port] for hop in path.hops]
            up_bps = plan.network.host_by_name[path.src].up_bps
            rate_bps = int(min(up_bps, *(link.capacity_bps for link in crossed)))
            for link in crossed[1:]:
                excess_bps = _SHARE * rate_bps + others_bps[link.outlet] - link.capacity_bps
                if others_bps[link.outlet] and excess_bps > 0:
                    yield _Choice(path, rate_bps, link, excess_bps)


def _best_choice(plan: Plan) -> _Choice | None:
    return max(_choices(plan), key=lambda each: each.excess_bps / each.target.buffer_bytes, default=None)


def workloads(plan: Plan, duration_s: float) -> list[Workload]:
    """The flood, for long enough to fill both queues twice, and every path that keeps off its switch."""
    if not (choice := _best_choice(plan)):
        return []
    path = choice.path
    others = (
        each
        for each in full_load(plan, duration_s).transfers
        if path.hops[0].switch not in each.path.switches
    )
    flood = Transfer(path, _SHARE * choice.rate_bps, guaranteed=False, compliant=False, mark=path.dscp)
    target = choice.target
    room_bits = 8 * (target.buffer_bytes + best_effort_frames(target) * target.frame_bytes)
    needed_s = min(2 * room_bits / choice.excess_bps, _LONGEST_S)
    return [Workload((*others, flood), (target,), duration_s=max(duration_s, needed_s))]


def _giving_all_to(network: Network, path: PlannedPath, rate_bps: int) -> Network:
    entries = {
        hop.switch: {
            (
                network.interface(hop.switch, hop.in_port).name,
                network.interface(hop.switch, hop.out_port).name,
            ): rate_bps
        }
        for hop in path.hops
    }
    switches = (replace(each, policy=Explicit(entries.get(each.name, {}))) for each in network.switches)
    options = replace(network.paths, pairs=((path.src, path.dst),), require=(), routes=())
    return replace(network, switches=tuple(switches), paths=options)


def run(trial: Trial) -> Iterator[Round]:
    """The switch's links are down during the change, which would otherwise wait for it."""
    lab, plan = trial.lab, trial.lab.plan()
    if not (choice := _best_choice(plan)):
        raise NothingToTest("no switch's path shares a full enough link with paths that keep off that switch")
    network, switch = plan.network, choice.path.hops[0].switch
    links = [out.link for out in network.interfaces[switch] if out.link is not None]
    old = _giving_all_to(network, choice.path, choice.rate_bps)
    lab.reload(old)
    old_hash = lab.status()["config_hash"]
    lab.set_control(switch, False)
    _wait_for_the_others(lab, switch)
    for index in links:
        lab.set_link(index, False)
    lab.reload(network, wait=False)
    _wait_for_the_others(lab, switch, old_hash)
    for index in links:
        lab.set_link(index, True)
    _wait_for_the_others(lab, switch, links_up=True)
    [workload] = workloads(plan, trial.duration_s)
    duration_s = workload.duration_s or trial.duration_s
    lab.fill_buckets()
    evidence = Evidence(
        plan, workload, lab.measure(workload.streams(plan, duration_s), duration_s, trial.pcap)
    )
    lab.set_control(switch, True)
    lab.wait_for_links(ROUND_TIMEOUT_S)
    yield evidence, _judge(evidence, choice)


def _wait_for_the_others(lab: Lab, away: str, old_hash: str = "", *, links_up: bool = False) -> None:
    def is_reached(status: dict[str, Any]) -> bool:
        return (
            status["config_hash"] != old_hash
            and not (links_up and status["links_down"])
            and all(
                not each["connected"]
                if each["name"] == away
                else each["connected"] and not each["waiting_paths"]
                for each in status["switches"]
            )
            and not status["policy_change"]
        )

    if not wait_until(lambda: is_reached(lab.status()), ROUND_TIMEOUT_S, every_s=0.1):
        raise MachineError(f"with {away} away, the other switches do not settle: {lab.status()['problems']}")


def _judge(evidence: Evidence, choice: _Choice) -> Finding:
    """With priority, what the flood lost at some port would have overflowed its guaranteed queue."""
    if found := objection(evidence):
        return found
    [flood], first = evidence.unguaranteed(), choice.path.hops[0]
    counts, frame_bytes = evidence.measurement.links, flood.stream.frame_bytes
    if counts[first.switch, first.out_port].guaranteed.sent_bytes < flood.sent * frame_bytes:
        return "inconclusive", f"{first.switch} did not give the whole flood priority, so it was not stale"
    crossed = {(hop.switch, hop.out_port) for hop in choice.path.hops}
    links = (link for link in evidence.plan.links if link.outlet in crossed)
    if all(counts[link.outlet].best_effort.dropped * frame_bytes <= link.buffer_bytes for link in links):
        return (
            "inconclusive",
            "the flood was too small to have overflowed a guaranteed queue; raise --duration",
        )
    return "pass", (
        f"{label(choice.path)} flooded through an old meter on {first.switch}, and lost "
        f"{flood.lost - flood.demoted:,} frames as best effort; "
        f"all {protected_frames(evidence):,} guaranteed frames arrived"
    )


SCENARIO = Scenario("stale", workloads, run, domains=False)
