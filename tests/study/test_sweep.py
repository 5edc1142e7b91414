import csv
import shutil
import socket
import sys
from pathlib import Path

import networkx
import pytest
from distributed import LocalCluster

from gmanet.allocation import InputError, MachineError
from gmanet.study import cover, graphs, workers
from gmanet.study import folder as folder_module
from gmanet.study.folder import Folder
from gmanet.study.graphs import Job, grid, measure
from gmanet.study.results import BEST, COUNTED, RANDOM, Cover, GraphResult
from gmanet.study.sweep import findings, run_study
from gmanet.topologies import load_network

ALPHA_BPS = 5e8
JOBS = [Job(nodes, attachment, 1, ALPHA_BPS) for nodes in (16, 40) for attachment in (1, 2, 8)]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, run_study(JOBS, folder, workers=2)


def test_the_grid_has_the_papers_ranges_and_total():
    jobs = grid()
    assert len(set(jobs)) == 275
    assert (jobs[0][:2], jobs[-1][:2]) == ((8, 1), (2048, 32))


def test_a_graph_is_measured_as_cover_does_it():
    result, network = measure(Job(40, 2, 3, ALPHA_BPS)), load_network("ba:40,2,3")
    graph = networkx.barabasi_albert_graph(40, 2, seed=3)
    assert result.diameter == networkx.diameter(graph)
    assert result.degrees == {f"s{n + 1}": degree for n, degree in graph.degree}
    assert result.cover(COUNTED) == cover(network, alpha_bps=ALPHA_BPS, policy="counted")
    for k in (1, 2, 3):
        for variant in (RANDOM, BEST):
            expected = cover(network.with_paths(k), alpha_bps=ALPHA_BPS, ties=variant.name, seed=3)
            assert result.cover(variant, k) == expected


def test_the_tables_hold_the_results(local):
    folder, results = local
    graphs = list(csv.DictReader((folder / "graphs.csv").read_text().splitlines()))
    nodes = list(csv.DictReader((folder / "nodes.csv").read_text().splitlines()))
    assert (len(graphs), len(nodes)) == (6 * 7, 3 * (16 + 40))
    assert (graphs[-2]["variant"], graphs[-2]["k"]) == ("best", "3")
    assert float(graphs[-2]["min"]) == round(results[-1].cover(BEST, 3).summary()["min"], 6)
    assert float(nodes[-1]["random_k2"]) == round(results[-1].cover(RANDOM, 2).nodes["s40"], 6)


def test_a_dask_cluster_gives_identical_results(local, tmp_path):
    folder, results = local
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster:
        assert run_study(JOBS, tmp_path, scheduler=cluster.scheduler_address) == results
        assert cluster.scheduler.n_tasks == len(JOBS)
    for name in ("graphs.csv", "nodes.csv"):
        assert (tmp_path / name).read_bytes() == (folder / name).read_bytes()


def test_an_interrupted_study_goes_on_and_redoes_only_what_is_damaged(local, tmp_path):
    def interrupt(done, total):
        if done >= 2 * 40**2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_study(JOBS, tmp_path, workers=1, progress=interrupt)
    kept, damaged = (tmp_path / "saved").iterdir()
    damaged.write_text(damaged.read_text().replace('"diameter": ', '"diameter": 1'))
    inode, heard = kept.stat().st_ino, []
    assert run_study(JOBS, tmp_path, workers=1, progress=lambda done, _: heard.append(done)) == local[1]
    assert (heard[0], len(heard), kept.stat().st_ino) == (40**2, 6, inode)


def test_results_for_another_alpha_are_not_reused(local):
    folder, results = local
    assert Folder(folder).load(JOBS[0]) == results[0]
    assert Folder(folder).load(JOBS[0]._replace(alpha_bps=1.0)) is None


def test_a_folder_of_the_first_release_opens_whole_and_holds_what_is_measured_today(tmp_path):
    shutil.copytree(Path(__file__).parent / "released_folder", tmp_path, dirs_exist_ok=True)
    jobs = [Job(16, 1, 1, 3e9), Job(16, 3, 1, 3e9)]
    tables = {file: file.read_text() for file in tmp_path.glob("*.csv")}
    assert [Folder(tmp_path).load(job) for job in jobs] == list(map(measure, jobs))
    run_study(jobs, tmp_path, progress=lambda done, total: pytest.fail("a graph is measured again"))
    assert len(tables) == 2
    assert tables == {file: file.read_text() for file in tables}


def test_results_of_another_method_are_not_reused(local, monkeypatch):
    monkeypatch.setattr(graphs, "count_all_pairs", lambda turns, survey: turns.even)
    monkeypatch.setattr(folder_module, "method", folder_module.method.__wrapped__)
    assert Folder(local[0]).load(JOBS[0]) is None


def test_findings():
    def graph(*medians):
        covers = [Cover({"a": value / 2, "b": value, "c": 1.0}) for value in medians]
        return GraphResult(3, 1, 1, 2, {}, {"random": covers, "best": covers, "fitted": covers[:1]})

    found = findings([graph(0.25, 0.5, 0.75), graph(0.8, 0.9, 1.0), graph(0.0, 0.5, 0.5)])
    assert found["random"] == {
        "median_above_half": 1 / 3,
        "median_of_medians": 0.25,
        "lowest_min": 0,
        "lowest_median": 0,
        "lowest_max": 1,
        "largest_gain_k2": 1,
        "largest_gain_k3": 2,
    }
    assert found["fitted"]["largest_gain_k2"] is None


def test_a_cluster_that_cannot_be_used_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_TIMEOUT_S", 0.5)
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        with pytest.raises(MachineError, match="no Dask scheduler answers"):
            run_study(JOBS, tmp_path, scheduler=f"tcp://127.0.0.1:{unserved.getsockname()[1]}")
    with pytest.raises(InputError, match="not a scheduler's address"):
        run_study(JOBS, tmp_path, scheduler="pigeon://loft")
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        pytest.raises(MachineError, match="has no workers"),
    ):
        run_study(JOBS, tmp_path, scheduler=cluster.scheduler_address)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(MachineError, match=r"gmanet\[dask\]"):
        run_study(JOBS, tmp_path, scheduler="tcp://127.0.0.1:1")
