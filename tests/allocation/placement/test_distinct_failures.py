from dataclasses import replace

import pytest
from path_cases import awkward_network

from gmanet import load_network, make_plan
from gmanet.allocation.placement.backups import distinct_failures, moved_paths


def outcomes(table, moved):
    """For each pair that a failure touches, the paths that it has after it."""
    after = list(moved.applied_to(table).planned())
    touched = {(path.src, path.dst) for path in table.take(moved.broken).planned()}
    return {(pair, tuple(path for path in after if (path.src, path.dst) == pair)) for pair in touched}


@pytest.mark.parametrize("seed", range(40))
def test_no_outcome_of_any_failure_is_missed(seed):
    network = awkward_network(seed)
    paths = replace(network.paths, k=1 + seed % 3, ties="spread" if seed % 2 else "lowest")
    table = make_plan(replace(network, paths=paths)).table
    every = [outcomes(table, moved_paths(table, [link])) for link in range(len(network.links))]
    found = [(link, outcomes(part, moved)) for link, part, moved in distinct_failures(table)]
    assert all(some <= every[link] for link, some in found)
    assert set().union(*(some for _, some in found)) == set().union(*every)


def test_a_path_round_a_ring_has_one_failure_to_look_at():
    table = make_plan(load_network("ring:15")).table
    assert sum(len(moved.broken) for *_, moved in distinct_failures(table)) == len(table)
