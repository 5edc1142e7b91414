"""The steps that `plan`, `explain` and `fit` share."""

import sys

from ..allocation import Network, Plan, make_plan
from ..allocation.pairs import pairs_between
from .output import note

_QUICK_PATHS = 20_000


def adjusted(network: Network, paths: int | None, scale: float | None) -> Network:
    """The network with `--paths` and `--scale` applied."""
    network = network if paths is None else network.with_paths(paths)
    return network if scale is None else network.scaled(scale)


def plan_with_progress(
    network: Network, algorithm: str = "gma", src: str | None = None, dst: str | None = None
) -> Plan:
    """Plan the pairs from `src` to `dst`. A long run shows a bar on a terminal, and a line in a log."""
    pairs, count = pairs_between(network, src, dst)
    if count * network.paths.k > _QUICK_PATHS:
        if sys.stderr.isatty():
            from tqdm import tqdm

            pairs = tqdm(pairs, "planning", count, leave=False, unit=" pairs", unit_scale=True)
        else:
            note(f"planning {count:,} pairs of hosts")
    return make_plan(network, algorithm=algorithm, pairs=pairs)
