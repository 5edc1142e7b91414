"""GMA beside the schemes that know the whole network, over several networks and seeds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import as_completed

import numpy as np
from scipy.special import stdtrit

from ..allocation import InputError, Network, make_plan
from ..allocation.fit import fit
from ..allocation.table.wiring import Array
from ..allocation.yardsticks import OptimalFlow, equal_shares, max_min_fair
from .results import FIGURES, SCHEMES, Compared, Estimate, Figures
from .workers import dask_workers, local_workers

# The optimal flow takes some minutes with this many unknowns, and its time grows faster than their square.
MOST_FLOWS = 100_000
_CONFIDENCE = 0.95


def compare_schemes(
    networks: Mapping[str, Sequence[Network]],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> list[Compared]:
    """Each of `SCHEMES` on each network. A name stands for one network, or for several drawn at random.

    Several networks run in `workers` local processes, or on the Dask cluster at `scheduler`.
    """
    jobs = {(name, n): network for name, drawn in networks.items() for n, network in enumerate(drawn)}
    done = {}
    if scheduler is None and 1 in (len(jobs), workers):
        for job, network in jobs.items():
            done[job] = measure(job[0], network)
            progress(len(done), len(jobs))
    else:
        with local_workers(workers) if scheduler is None else dask_workers(scheduler) as pool:
            running = {pool.submit(measure, job[0], network): job for job, network in jobs.items()}
            for future in as_completed(running):
                done[running[future]] = future.result()
                progress(len(done), len(jobs))
    by_name = {name: [done[name, n] for n in range(len(drawn))] for name, drawn in networks.items()}
    return [Compared(name, runs, dict(_estimates(runs))) for name, runs in by_name.items()]


def measure(name: str, network: Network) -> dict[str, Figures]:
    """The figures of each scheme, over the pairs that have a path. A huge flow is left out."""
    table = make_plan(network).table
    if not len(table):
        raise InputError(f"{name}: no pair of hosts has a path, so there is nothing to compare")
    fitted, flow = fit(network).after.plan.table, OptimalFlow(table)
    rates = {
        "gma": table.by_pair(table.allocation_bps),
        "fitted": fitted.by_pair(fitted.allocation_bps),
        "equal_share": table.by_pair(equal_shares(table)),
        "max_min": table.by_pair(max_min_fair(table)),
        **({"optimal": flow.rates_bps()} if flow.size <= MOST_FLOWS else {}),
    }
    return {scheme: _figures(np.sort(own)) for scheme, own in rates.items()}


def _figures(rising: Array) -> Figures:
    return Figures(float(rising[0]), float(rising[(len(rising) - 1) // 2]), float(rising.sum()))


def _estimates(runs: Sequence[Mapping[str, Figures]]) -> Iterator[tuple[str, dict[str, Estimate]]]:
    for scheme in SCHEMES:
        if all(scheme in run for run in runs):
            columns = np.array([run[scheme] for run in runs]).T
            yield scheme, dict(zip(FIGURES, map(estimate, columns), strict=True))


def estimate(values: Array) -> Estimate:
    """The mean, with Student's confidence interval if there are several values."""
    mean, count = float(values.mean()), len(values)
    if count == 1:
        return Estimate(mean, None)
    margin = float(stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * values.std(ddof=1) / np.sqrt(count))
    return Estimate(mean, (max(0.0, mean - margin), mean + margin))
