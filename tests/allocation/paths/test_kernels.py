import os
import random
import shutil
import subprocess
import sys
from itertools import islice
from pathlib import Path

import networkx
import numpy as np
import pytest
from path_cases import (
    MBPS,
    awkward_network,
    grid_behind_a_loop,
    host_pairs,
    mesh_with_long_way_round,
    network_of,
    with_policies,
)

from gmanet.allocation import paths
from gmanet.allocation.paths import fabric, kernel_search, selection
from gmanet.allocation.paths.choice import Lottery, PlainChooser
from gmanet.allocation.paths.fabric import flatten
from gmanet.allocation.paths.kernel_search import CompiledChooser
from gmanet.allocation.paths.survey import Survey
from gmanet.topologies import load_network


def assert_twins_agree(network, k, seed=None, sources=4):
    flat = flatten(network)
    lottery = None if seed is None else Lottery(flat, seed)
    plain, fast = PlainChooser(flat, lottery), CompiledChooser(flat, lottery)
    hosts = np.array(list(flat.host_ports.values()), np.uint32)
    for n, source in enumerate(hosts[:sources].tolist()):
        expected = plain.choose(source, hosts, k)
        assert fast.choose(source, hosts, k).paths() == expected.paths()
        allocations = fast.allocations(hosts[n : n + 1], hosts, k)[0]
        np.testing.assert_allclose(allocations, expected.allocations_bps, rtol=1e-10)


@pytest.mark.parametrize("seed", range(120))
def test_twins_agree_on_awkward_networks(seed):
    network = awkward_network(seed, most_switches=20)
    assert_twins_agree(network, 1)
    assert_twins_agree(network, [2, 3, 16][seed % 3], seed=seed if seed % 4 == 0 else None)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("source", ["ba:200,1", "ba:200,2", "ba:100,12"])
def test_twins_agree_on_the_papers_graphs(source, k):
    assert_twins_agree(load_network(source), k)


@pytest.mark.parametrize("seed", range(12))
def test_twins_agree_where_levels_are_wide(seed):
    # Uneven capacities put peaks in doubt. The tail adds levels after those that look like the last.
    rng = random.Random(seed)
    graph = networkx.gnm_random_graph(200, 1800, seed=seed)
    networkx.add_path(graph, range(199, 200 + seed % 3))
    network = network_of(graph, lambda: rng.choice([1, 2, 30, 99]) * MBPS)
    assert_twins_agree(network, 1 + seed % 2, seed=seed if seed % 4 == 3 else None)


@pytest.mark.parametrize("weights", [[1], [1, 2, 3, 4], [0, 1, 2, 3, 4]])
def test_twins_agree_on_grids(weights):
    rng = random.Random(1)
    network = with_policies(network_of(networkx.grid_2d_graph(9, 9)), lambda *_: rng.choice(weights))
    assert_twins_agree(network, 3, sources=2)


@pytest.mark.parametrize("network", [mesh_with_long_way_round, grid_behind_a_loop])
def test_pairs_too_hard_for_the_kernel_go_to_the_plain_search(network, monkeypatch):
    monkeypatch.setattr(kernel_search, "_SPARE_TAILS", 100)
    searches = []
    plain_search = PlainChooser.search
    monkeypatch.setattr(CompiledChooser, "search", lambda *args: searches.append(args) or plain_search(*args))
    assert_twins_agree(network(5), 3, sources=1)
    assert searches


@pytest.mark.parametrize("seed", range(30))
def test_running_out_of_room_changes_nothing(seed, monkeypatch):
    monkeypatch.setattr(kernel_search, "_SPARE_TAILS", 0)
    assert_twins_agree(awkward_network(seed, most_switches=12), 16)


@pytest.mark.parametrize("seed", [None, 1])
@pytest.mark.parametrize(
    "graph",
    [
        networkx.random_labeled_tree(40, seed=1),
        networkx.barbell_graph(8, 3),
        networkx.cycle_graph(41),
        networkx.gnm_random_graph(50, 55, seed=2),
        networkx.barabasi_albert_graph(60, 2, seed=3),
    ],
    ids=["tree", "bridges", "ring", "islands", "scale-free"],
)
def test_lengths_are_those_of_networkx(graph, seed):
    rng = random.Random(1)
    flat = flatten(network_of(graph, lambda: rng.randint(1, 99) * MBPS))
    chooser = CompiledChooser(flat, seed and Lottery(flat, seed))
    hosts = list(flat.host_ports.values())
    for a in range(0, len(graph), 7):
        for b, lengths in enumerate(chooser.choose(hosts[a], hosts, 4).lengths.tolist()):
            connected = a != b and networkx.has_path(graph, a, b)
            expected = islice(networkx.shortest_simple_paths(graph, a, b), 4) if connected else []
            assert [n for n in lengths if n] == [len(path) for path in expected]


def test_random_ties_take_each_of_two_equal_paths_about_as_often():
    flat = flatten(network_of(networkx.cycle_graph(4), iter(range(MBPS, 9 * MBPS, MBPS)).__next__))
    source, target = flat.host_ports["h0"], flat.host_ports["h2"]
    taken = [PlainChooser(flat, Lottery(flat, n)).choose(source, [target], 1).exits[0] for n in range(400)]
    assert 160 < taken.count(min(taken)) < 240


def test_select_paths_gives_the_same_routes_through_the_kernels(monkeypatch):
    network = load_network("ba:24,2")
    pairs = host_pairs(network)
    expected = list(paths.select_paths(network, pairs, 3, avoid=[0, 5]))
    monkeypatch.setattr(fabric, "_LARGE_PATHS", 0)
    monkeypatch.setattr(selection, "_FEW_PATHS", 0)
    monkeypatch.setattr(selection, "Search", lambda *_: pytest.fail("the plain search ran"))
    assert list(paths.select_paths(network, pairs, 3, avoid=[0, 5])) == expected


@pytest.mark.parametrize("k", [1, 2])
def test_threads_change_nothing(k):
    flat = flatten(load_network("ba:700,3"))
    one, four = (np.concatenate(list(Survey(flat, k, threads=n).allocations())) for n in (1, 4))
    assert one.shape == (700, 700, k)
    assert np.array_equal(one, four)


def run_python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], text=True, capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_small_jobs_do_not_load_numba():
    code = """
import sys
from gmanet.allocation import make_plan
from gmanet.study import cover
from gmanet.topologies import load_network
make_plan(load_network("ba:32,2").with_paths(3))
make_plan(load_network("ba:500,2"), pairs=[("h1", "h2")])
cover(load_network("ba:32,2"), policy="counted")
print("numba" in sys.modules)
"""
    assert run_python(code) == ["False"]


def test_compiled_code_is_cached():
    assert_twins_agree(load_network("ba:8,2"), 2)
    code = """
from gmanet.allocation.paths import kernels
from gmanet.study import cover
from gmanet.topologies import load_network
cover(load_network("ba:200,2").with_paths(2))
print(len(kernels.select.stats.cache_hits), len(kernels.select.stats.cache_misses))
"""
    assert run_python(code) == ["1", "0"]


def test_a_compilation_is_announced_once_and_a_cached_kernel_is_silent(tmp_path):
    (tmp_path / "sums.py").write_text("""
import colorsys, numba
from gmanet.allocation.paths.jit import kernel
double = kernel(lambda number: 2 * number)
@kernel
def quadruple(number):
    return double(double(number))
numba.njit(colorsys.rgb_to_yiq)(0, 0, 0)  # Not a kernel, and never cached.
print(quadruple(2))
""")
    command = [sys.executable, "-c", "import sums"]
    first, second = (subprocess.run(command, cwd=tmp_path, text=True, capture_output=True) for _ in range(2))
    assert first.stdout == second.stdout == "8\n"
    assert first.stderr.startswith("Compiling sums to machine code")
    assert first.stderr.count("\n") == 1
    assert second.stderr == ""


def test_the_warm_up_leaves_nothing_to_compile():
    code = """
from numba.core.dispatcher import Dispatcher
from gmanet.allocation import make_plan
from gmanet.allocation.paths import kernel_search, kernels
from gmanet.study import cover
from gmanet.topologies import load_network
def versions():
    return sum(len(value.signatures) for value in vars(kernels).values() if isinstance(value, Dispatcher))
kernel_search.warm_up()
before = versions()
network = load_network("ba:200,2")
cover(network)
cover(network.with_paths(2), ties="random")
make_plan(network, pairs=[("h1", f"h{n}") for n in range(2, 200)] + [("h2", f"h{n}") for n in range(3, 200)])
print(before > 0, versions() - before)
"""
    assert run_python(code) == ["True", "0"]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # Files in the place of the cache folders stop root too, which permissions would not.
    shutil.copytree(
        Path(selection.__file__).parents[1], tmp_path / "copy_of", ignore=lambda *_: ["__pycache__"]
    )
    for name in ("copy_of/paths/__pycache__", "home"):
        (tmp_path / name).touch()
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    env |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    code = """
import numpy
from copy_of import Link, Switch, build_network
from copy_of.paths import kernel_search, fabric, kernels
flat = fabric.flatten(build_network([Switch("a"), Switch("b")], [Link("a", "b", 1000, 1000)]))
hosts = numpy.array(list(flat.host_ports.values()), numpy.uint32)
print(kernel_search.CompiledChooser(flat).allocations(hosts, hosts, 1).sum(), kernels.sweep.stats.cache_path)
"""
    assert run_python(code, cwd=tmp_path, env=env) == ["2000.0", "None"]
