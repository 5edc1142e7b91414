"""The steps that the commands share before and around planning."""

import os
from collections.abc import Iterable

from ..allocation import InputError, Network, Plan, make_plan
from ..allocation.limits import MAX_PATHS_FOR_BOUNDS, check_path_count
from ..allocation.pairs import pairs_between
from ..allocation.plan import count_pairs
from ..topologies.recognising import check_network_file_name
from ..topologies.saving import check_writable
from .options import files_read
from .printing.output import note
from .printing.progress import progress

_QUICK_PATHS = 20_000


def plan_with_progress(
    network: Network, algorithm: str = "gma", src: str | None = None, dst: str | None = None
) -> Plan:
    """Plan the pairs from `src` to `dst`. A long run says so, and shows its progress."""
    pairs, count = pairs_between(network, src, dst)
    check_path_count(count, network.paths.k)
    if count * network.paths.k > _QUICK_PATHS:
        note(f"planning {count:,} pairs of hosts")
    with progress("planning") as report:
        chosen = None if src is None and dst is None else pairs
        return make_plan(network, algorithm=algorithm, pairs=chosen, progress=report)


def note_whole_plan(network: Network) -> None:
    """Say why a plan of a few pairs is about to take long, if it is."""
    if _QUICK_PATHS < count_pairs(network) * network.paths.k <= MAX_PATHS_FOR_BOUNDS:
        note(f"the delay bounds need a plan of all {count_pairs(network):,} pairs of hosts")


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None] = ()) -> None:
    """Before any work, refuse a file that cannot be written, that this run reads, or that is named twice.

    `inputs` are the files that it reads besides those of the networks loaded so far.
    """
    taken = {os.path.realpath(name) for name in (*inputs, *files_read()) if name}
    for name in filter(None, outputs):
        if name == "-":
            raise InputError("this output cannot go to standard output: give a file's name instead of '-'")
        if os.path.realpath(name) in taken:
            raise InputError(f"will not write over {name}, which this run also uses: choose another name")
        check_writable(name)
        taken.add(os.path.realpath(name))


def network_output(output: str | None, inputs: Iterable[str | None] = ()) -> str | None:
    """The file that `-o` names for a network, checked as by `check_outputs`, or None for standard output."""
    if output is None or output == "-":
        return None
    check_outputs([output], inputs)
    check_network_file_name(output)
    return output
