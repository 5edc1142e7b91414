"""The paper's metric, alpha-cover (section 5.1)."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Literal

import numpy as np

from ..allocation import InputError, Network, Proportional
from ..allocation.fit.counting import ROUNDS, count_all_pairs
from ..allocation.fit.turns import Turns
from ..allocation.limits import MAX_PATHS
from ..allocation.model.building.assembly import check_network
from ..allocation.model.network import as_valid
from ..allocation.paths.fabric import TIE, Fabric, flatten
from ..allocation.paths.survey import Survey
from ..allocation.units import is_finite
from .results import Cover

ALPHA_BPS = 100_000
# Optimising ba:2048,32, far above this, takes 3 GB and minutes, and counting already covers 99% of it.
_MOST_TURNS = 2_000_000

Ties = Literal["best", "random"]
PolicyName = Literal["proportional", "counted", "fitted"]


def cover(
    network: Network,
    *,
    alpha_bps: float = ALPHA_BPS,
    ties: Ties = "best",
    policy: PolicyName | None = None,
    seed: int = 1,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Cover:
    """For each switch, the share of the other hosts to which its hosts are allocated more than `alpha_bps`.

    Allocations are summed over `network.paths.k` paths, for all pairs of hosts. Among equally short paths,
    `ties` takes those that `make_plan` takes, or random ones drawn from `seed`. `policy` replaces the
    network's own policies: `counted` ones follow the number of paths through each turn, and `fitted` ones are
    then optimised for this cover. `progress` hears how much of the work is done, and out of how much.
    """
    if ties not in ("best", "random") or policy not in ("proportional", "counted", "fitted", None):
        raise InputError(
            f"ties are best or random, a policy proportional, counted or fitted: got {ties!r}, {policy!r}"
        )
    if not (is_finite(alpha_bps) and alpha_bps >= 0):
        raise InputError(f"alpha must be a rate of at least 0, not {alpha_bps}")
    if ties == "random" and not (isinstance(seed, int | Integral) and seed >= 0):
        raise InputError(f"the seed must be a whole number of at least 0, not {seed!r}")
    check_network(network)
    if len(network.hosts) < 2:
        raise InputError("cover needs at least two hosts")
    hosts, done = len(network.hosts), 0.0
    total = hosts * (1 + ROUNDS * (policy in ("counted", "fitted")))

    def advance(sources: float) -> None:
        nonlocal done
        done += sources
        progress(min(int(done), total - 1), total)

    if policy == "proportional":
        switches = tuple(replace(switch, policy=Proportional()) for switch in network.switches)
        network = as_valid(replace(network, switches=switches))
    at_most = None
    if policy == "fitted":
        fabric, at_most = _fitted(network, alpha_bps, advance)
    elif policy == "counted":
        turns = Turns(network)
        fabric = turns.fabric(count_all_pairs(turns, advance=advance))
    else:
        fabric = flatten(network)
    survey = Survey(fabric, network.paths.k, seed=seed if ties == "random" else None)
    result = covers_by_paths(network, survey, alpha_bps, advance)[-1]
    progress(total, total)
    # The bounds are for the paths that a plan takes.
    return replace(result, at_most=at_most if ties == "best" else None)


def _fitted(
    network: Network, alpha_bps: float, advance: Callable[[float], object]
) -> tuple[Fabric, dict[str, float]]:
    """Fitted policies and the bounds on their cover. The work counts as `ROUNDS` passes over the sources."""
    from ..allocation.fit.to_cover import cover_bounds, raise_cover

    turns, hosts = Turns(network), len(network.hosts)
    entries = count_all_pairs(turns, advance=lambda sources: advance(0.1 * sources))
    if hosts * (hosts - 1) * network.paths.k <= MAX_PATHS and len(turns.even) <= _MOST_TURNS:
        entries = raise_cover(turns, entries, alpha_bps, lambda work: advance(1.5 * hosts * work))
    fabric = turns.fabric(entries)
    return fabric, cover_bounds(turns, fabric, alpha_bps, lambda sources: advance(0.1 * sources))


def covers_by_paths(
    network: Network,
    survey: Survey,
    alpha_bps: float,
    advance: Callable[[int], object] = lambda sources: None,
) -> list[Cover]:
    """The cover with the survey's first path, its first two, and so on."""
    batches = []
    for allocations in survey.allocations():
        total, counts = np.zeros(allocations.shape[:2]), []
        for rank in range(allocations.shape[2]):
            total += allocations[:, :, rank]
            # A sum of exactly alpha is not more than alpha, whichever way its float was rounded.
            counts.append([np.count_nonzero(row) for row in total > alpha_bps * (1 + TIE)])
        batches.append(counts)
        advance(len(allocations))
    hosts_of: dict[str, list[int]] = {switch.name: [] for switch in network.switches}
    for n, host in enumerate(network.hosts):
        hosts_of[host.switch].append(n)
    others = len(network.hosts) - 1
    return [
        Cover({name: sum(row[n] for n in own) / (len(own) * others) for name, own in hosts_of.items() if own})
        for row in np.concatenate(batches, axis=1).tolist()
    ]
