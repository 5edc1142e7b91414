"""Results shaped like those of a lab run, to test what presents them."""

from gmanet.harness.results import LinkResult, PathResult, ScenarioResult, Verification


def made_up_scenario(plan, name, verdict="pass", reason="no frame was lost", *, lossy=0, metered=True):
    """Each path sends 100 frames, and the first `lossy` lose 7. Every link is half used; the first drops."""
    paths = tuple(
        PathResult(path, True, 100, 93 if n < lossy else 100, rate, rate * (0.93 if n < lossy else 1))
        for n, path in enumerate(path for path in plan.paths if path.meter_kbps)
        for rate in [1000.0 * path.meter_kbps]
    )
    links = tuple(
        LinkResult(link.source, link.port, link.target, link.capacity_bps, 0.5, 0.5, 0 if n else 7 * lossy, 0)
        for n, link in enumerate(link for link in plan.links if link.link is not None)
    )
    return ScenarioResult(name, verdict, reason, metered, 2.0, paths, links)


def made_up_verification(plan, *scenarios):
    return Verification(plan, 0.5, scenarios)
