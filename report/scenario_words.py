"""What a scenario's card says, for a reader who has not seen the manual."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..allocation.units import format_rate

if TYPE_CHECKING:
    from ..harness.results import PathResult, ScenarioResult

STORIES = {
    "full": "Every path sends at the full rate of its meter, all at once. None may lose a frame.",
    "rogue": "Half the hosts send five times their rate, then the other half. Only those may lose frames.",
    "flood": "Best effort overloads the busiest links. No guaranteed frame may be lost.",
    "control": "The meters are taken out, and some paths overload links. Frames should be lost here: "
    "that shows that this test can see loss.",
    "burst": "Every path spends its whole burst at once. No frame may be lost or late.",
    "reload": "The policies change under full load. Paths that stay the same may lose no frame.",
    "restart": "The controller is killed and started again under full load. No frame may be lost.",
    "takeover": "A standby takes over from the leader, twice, under full load. No frame may be lost.",
    "failover": "A link is cut under full load. Only the paths over it may lose frames, until they move.",
    "silent": "A link keeps its carrier and drops everything. Only the paths over it may lose frames.",
    "orphan": "A link is cut while no controller runs. Only the paths over it may lose frames.",
    "liar": "One domain breaks every rule. Paths that do not cross it may lose no frame.",
    "express": "Express lanes send small frames, while best effort floods and all other paths spend their "
    "bursts. No frame may be lost or late.",
    "stale": "A switch misses a change of policy, and floods through its old meter. "
    "Paths that keep off it may lose no frame.",
}
# A dot is about this much wide.
_VISIBLY_MORE = 1.05


def what_was_sent(scenario: ScenarioResult) -> str:
    """The guaranteed traffic, in a sentence."""
    if not scenario.paths:
        return "nothing."
    frames = sum(result.sent for result in scenario.paths)
    paths = len({(each.path.src, each.path.dst, each.path.rank) for each in scenario.paths})
    rounds = f" in {scenario.rounds} rounds" * (scenario.rounds > 1)
    return f"{frames:,} frames on {paths:,} path{'s' * (paths > 1)}, for {scenario.duration_s:.3g} s{rounds}."


def above_allocation(scenario: ScenarioResult) -> str | None:
    """Why paths delivered more than their allocation, if some did and all of that has one good reason."""
    above = [each for each in scenario.paths if each.delivered_bps > _VISIBLY_MORE * each.path.allocation_bps]
    if not above or scenario.name in ("burst", "express"):
        return None
    if not scenario.metered:
        return "without meters, nothing holds a path to its allocation."
    round_s = scenario.duration_s / scenario.rounds

    def burst_explains(result: PathResult) -> bool:
        most_bps = result.path.allocation_bps + 1000 * result.path.burst_kbit / round_s
        return result.delivered_bps <= _VISIBLY_MORE * most_bps

    if not all(map(burst_explains, above)):
        return None
    most = max(above, key=lambda each: each.delivered_bps / each.path.allocation_bps)
    return (
        f"a meter passes one burst on top of its rate. So {most.path.src} → {most.path.dst} delivered "
        f"{format_rate(most.delivered_bps)} on {format_rate(most.path.allocation_bps)}, "
        f"with its burst of {most.path.burst_kbit:,} kbit spread over {round_s:.3g} s."
    )
