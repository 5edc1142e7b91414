"""The steps that `plan`, `explain` and `fit` share."""

import os
from collections.abc import Iterable, Iterator

from ..allocation import InputError, Network, Plan, make_plan
from ..allocation.limits import check_path_count
from ..allocation.pairs import pairs_between
from ..topologies.saving import check_writable
from .output import note
from .progress import progress

_QUICK_PATHS = 20_000


def adjusted(network: Network, paths: int | None, scale: float | None) -> Network:
    """The network with `--paths` and `--scale` applied."""
    network = network if paths is None else network.with_paths(paths)
    return network if scale is None else network.scaled(scale)


def plan_with_progress(
    network: Network, algorithm: str = "gma", src: str | None = None, dst: str | None = None
) -> Plan:
    """Plan the pairs from `src` to `dst`. A long run says so, and shows its progress."""
    pairs, count = pairs_between(network, src, dst)
    check_path_count(count, network.paths.k)
    if count * network.paths.k > _QUICK_PATHS:
        note(f"planning {count:,} pairs of hosts")
    with progress("planning") as report:

        def counted_pairs() -> Iterator[tuple[str, str]]:
            for done, pair in enumerate(pairs):
                if not done % 100:
                    report(done, count)
                yield pair

        return make_plan(network, algorithm=algorithm, pairs=counted_pairs())


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Before any work, refuse a file that cannot be written, that this run reads, or that is named twice."""
    taken = {os.path.realpath(name) for name in inputs if name}
    for name in filter(None, outputs):
        if os.path.realpath(name) in taken:
            raise InputError(f"will not write over {name}, which this run also uses: choose another name")
        check_writable(name)
        taken.add(os.path.realpath(name))
