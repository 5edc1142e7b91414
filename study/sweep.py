"""The paper's evaluation (section 5 and appendix G): many graphs, in parallel, resumable."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from pathlib import Path
from statistics import median

from .folder import Folder
from .graphs import Job, measure
from .results import VARIANTS, GraphResult
from .workers import dask_workers, local_workers


def run_study(
    jobs: Sequence[Job],
    folder: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> list[GraphResult]:
    """Measure the graphs that `folder` does not hold yet, write its tables, and return all results in order.

    The work runs in `workers` local processes, or on the Dask cluster at `scheduler`. `progress` hears how
    many pairs of switches are done, and out of how many.
    """
    saved = Folder(Path(folder))
    results = {job: result for job in jobs if (result := saved.load(job))}

    def report() -> None:
        progress(sum(job.nodes**2 for job in results), sum(job.nodes**2 for job in jobs))

    # Largest first, so that no core is left alone with a long one at the end.
    if missing := sorted(set(jobs) - set(results), reverse=True):
        with local_workers(workers) if scheduler is None else dask_workers(scheduler) as pool:
            running = {pool.submit(measure, job): job for job in missing}
            report()
            for future in as_completed(running):
                job = running[future]
                results[job] = future.result()
                saved.save(job, results[job])
                report()
    ordered = [results[job] for job in jobs]
    saved.write_tables(ordered)
    return ordered


def findings(results: Sequence[GraphResult]) -> dict[str, dict[str, float | None]]:
    """By variant, the figures that the paper's claims are about. All but the gains are for a single path."""
    found = {}
    for variant in VARIANTS:
        summaries = [result.cover(variant).summary() for result in results]
        medians = [summary["median"] for summary in summaries]
        figures: dict[str, float | None] = {
            "median_above_half": sum(value > 0.5 for value in medians) / len(medians),
            "median_of_medians": median(medians),
            **{f"lowest_{name}": min(summary[name] for summary in summaries) for name in summaries[0]},
        }
        for k in (2, 3):
            gains = (result.gain(variant, k) for result in results if k in variant.paths)
            figures[f"largest_gain_k{k}"] = max((gain for gain in gains if gain is not None), default=None)
        found[variant.name] = figures
    return found
