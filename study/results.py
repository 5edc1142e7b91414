"""What the evaluation finds, as plain records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any, NamedTuple


@dataclass(frozen=True, slots=True)
class Cover:
    """The alpha-cover of each switch that has a host, from 0 to 1.

    For fitted policies, `at_most` has what the links allow the `min`, and the `mean` over all hosts, to be.
    """

    nodes: Mapping[str, float]
    at_most: Mapping[str, float] | None = field(default=None, compare=False)

    def summary(self) -> dict[str, float]:
        """The minimum, median and maximum over the switches."""
        values = self.nodes.values()
        return {"min": min(values), "median": median(values), "max": max(values)}


class Variant(NamedTuple):
    """A way to choose paths and policies, and the numbers of paths for which the study measures it."""

    name: str
    title: str
    paths: tuple[int, ...]


RANDOM = Variant("random", "random ties (the reproduction)", (1, 2, 3))
BEST = Variant("best", "largest allocation among ties", (1, 2, 3))
# Its policies are those of `cover --policy counted`, which do not know alpha. Its name is in stored studies.
COUNTED = Variant("fitted", "and counted policies", (1,))
VARIANTS = (RANDOM, BEST, COUNTED)


@dataclass(frozen=True, slots=True)
class GraphResult:
    """One graph of the study. `covers` has, by variant name, the cover with one path, two, and so on."""

    nodes: int
    attachment: int
    seed: int
    diameter: int
    degrees: Mapping[str, int]
    covers: Mapping[str, Sequence[Cover]]

    @property
    def mean_degree(self) -> float:
        """Links per switch, counted at both ends."""
        return sum(self.degrees.values()) / self.nodes

    def cover(self, variant: Variant, k: int = 1) -> Cover:
        """The cover with allocations summed over `k` paths."""
        return self.covers[variant.name][k - 1]

    def gain(self, variant: Variant, k: int) -> float | None:
        """By what share `k` paths raise the median cover of one path. None if that is zero."""
        one, more = (self.cover(variant, paths).summary()["median"] for paths in (1, k))
        return more / one - 1 if one else None


SCHEMES = {
    "gma": "GMA",
    "fitted": "fitted GMA",
    "equal_share": "equal shares",
    "max_min": "max-min fair",
    "optimal": "optimal flow",
}


class Figures(NamedTuple):
    """What one scheme gives the pairs of one network."""

    smallest_bps: float
    median_bps: float
    total_bps: float


FIGURES = Figures._fields


class Estimate(NamedTuple):
    """A mean over seeds, and its 95% confidence interval if there are several."""

    mean: float
    interval: tuple[float, float] | None


@dataclass(frozen=True, slots=True)
class Compared:
    """One network under each scheme. `runs` has each seed's figures, and `schemes` their estimates."""

    name: str
    runs: Sequence[Mapping[str, Figures]]
    schemes: Mapping[str, Mapping[str, Estimate]]

    def to_json(self) -> dict[str, Any]:
        """An item of `networks` in `gmanet compare --json`. A scheme that was left out is null."""
        schemes: dict[str, Any] = dict.fromkeys(SCHEMES)
        for scheme, own in self.schemes.items():
            intervals = {figure: each.interval for figure, each in own.items()}
            means = {figure: each.mean for figure, each in own.items()}
            schemes[scheme] = {**means, "confidence_intervals": intervals if len(self.runs) > 1 else None}
        runs = [{scheme: own._asdict() for scheme, own in run.items()} for run in self.runs]
        return {"name": self.name, "schemes": schemes, "runs": runs}
