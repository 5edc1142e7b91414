"""The steps that `plan`, `explain` and `fit` share."""

import os
import sys
from collections.abc import Iterable

from ..allocation import InputError, Network, Plan, make_plan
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


def protect_inputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Refuse to write over a file that this run reads, or to write one file twice."""
    taken = {os.path.realpath(name) for name in inputs if name}
    for name in filter(None, outputs):
        if os.path.realpath(name) in taken:
            raise InputError(f"will not write over {name}, which this run also uses: choose another name")
        taken.add(os.path.realpath(name))
