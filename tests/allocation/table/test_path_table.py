import copy
import json
import math
import pickle
import random
from collections import defaultdict
from dataclasses import asdict, replace
from fractions import Fraction

import numpy as np
import pytest
from allocation_invariants import random_policy_network

from gmanet.allocation import InputError, Link, Plan, Switch, build_network, make_plan
from gmanet.allocation.limits import MAX_METER_KBPS
from gmanet.allocation.paths import select_paths
from gmanet.allocation.placement.backups import moved_paths
from gmanet.allocation.table import loads, path_tuple, text
from gmanet.allocation.table.meters import allocate_route, burst_kbit
from gmanet.allocation.table.path_table import PathTable
from gmanet.allocation.table.rates import bursts_kbit
from gmanet.topologies import load_network


def some_network(seed):
    network = load_network(f"ba:9,2,{seed}") if seed % 2 else random_policy_network(seed, unit=1000)
    return network.with_paths(1 + seed % 3)


@pytest.mark.parametrize("kept", [0, 1000])
def test_the_paths_behave_as_a_tuple(monkeypatch, kept):
    monkeypatch.setattr(path_tuple, "_KEPT_PATHS", kept)
    plan = make_plan(load_network("ba:6,2").with_paths(2))
    paths, plain = plan.paths, tuple(plan.paths)
    assert len(paths) == len(plain) == 58
    assert (paths[0], paths[-1], paths[7:2:-2], paths[70:]) == (plain[0], plain[-1], plain[7:2:-2], ())
    assert paths == plain == paths != plain[::-1]
    assert paths != list(plain)
    assert paths + plain[:1] == plain + plain[:1] != plain[:1] + paths
    assert (hash(paths), paths.index(plain[5]), list(reversed(paths))) == (hash(plain), 5, list(plain[::-1]))
    assert isinstance(paths, tuple)
    assert (plain[3] in paths, paths.count(plain[3]), paths != plain, paths > ()) == (True, 1, False, True)
    assert asdict(plan)["paths"] == tuple(map(asdict, plain))
    assert len(np.array(paths)) == len(json.loads(json.dumps(paths, default=repr))) == 58
    with pytest.raises(IndexError):
        paths[58]
    by_hand = Plan(plan.network, "gma", plain, ())
    for same in (by_hand, pickle.loads(pickle.dumps(plan)), copy.deepcopy(plan)):
        assert same == plan
        assert same.to_json() == plan.to_json()
    assert len(replace(plan, paths=paths[:3]).table) == 3


def test_no_method_of_the_paths_reads_the_empty_tuple_beneath():
    inherited = set(vars(tuple)) - set(vars(path_tuple.PlannedPaths))
    assert inherited <= {"__class_getitem__", "__getattribute__", "__getnewargs__"}


def test_paths_given_to_another_network_are_numbered_anew_or_refused():
    plan = make_plan(load_network("ba:6,2"))
    turned = replace(plan.network, hosts=plan.network.hosts[::-1])
    assert tuple(replace(plan, network=turned).table.planned()) == plan.paths
    with pytest.raises(InputError, match="which its network does not have"):
        replace(plan, network=load_network("ba:4,2")).to_json()


def test_rows_can_be_taken_and_joined_but_not_changed():
    plan = make_plan(load_network("ba:6,2"))
    joined = PathTable.concatenate([plan.table.take([9, 2]), plan.table.take([]), plan.table.part(4, 6)])
    assert list(joined.planned()) == [plan.paths[row] for row in (9, 2, 4, 5)]
    with pytest.raises(ValueError, match="read-only"):
        plan.table.meter_kbps[0] = 1


@pytest.mark.parametrize("algorithm", ["gma", "a1"])
@pytest.mark.parametrize("seed", range(12))
def test_the_table_holds_what_path_by_path_gives(monkeypatch, seed, algorithm):
    monkeypatch.setattr(loads, "_MOST_DIRECT_ENTRIES", 1000 * (seed % 4))
    network = some_network(seed)
    pairs = [(a.name, b.name) for a in network.hosts for b in network.hosts if a != b]
    random.Random(seed).shuffle(pairs)
    plan = make_plan(network, algorithm=algorithm, pairs=pairs)
    chosen = list(select_paths(network, pairs, network.paths.k))
    assert [path.hops for path in plan.paths] == [route for _, _, routes in chosen for route in routes]
    assert list(plan.unreachable) == [(src, dst) for src, dst, routes in chosen if not routes]
    through = defaultdict(list)
    for path in plan.paths:
        assert (path.allocation_bps, path.meter_kbps) == allocate_route(network, path.hops, algorithm)
        for place in (*path.outlets, *path.hops):
            through[place].append(path.allocation_bps)
    for link in plan.links:
        assert link.allocated_bps == pytest.approx(math.fsum(through.pop(link.outlet, ())), rel=1e-13)
    over = [hop for hop, rates in through.items() if sum(rates) > network.terms(hop).pair * (1 + 1e-9)]
    assert [load.hop for load in plan.over_allocated_pairs] == over


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("seed", range(18))
def test_moved_paths_take_the_best_routes_of_the_network_without_the_links(seed, compiled):
    plan = make_plan(some_network(seed))
    network, down = plan.network, random.Random(seed).sample(range(len(plan.network.links)), 2)
    moved = moved_paths(plan.table, down, compiled=compiled)
    expected, in_use = {}, {path.hops for path in plan.paths}
    for row, path in enumerate(plan.paths):
        if any(network.interface(hop.switch, hop.out_port).link in down for hop in path.hops):
            [(_, _, routes)] = select_paths(network, [(path.src, path.dst)], network.paths.k, down)
            expected[row] = next((route for route in routes if route not in in_use), None)
            in_use.add(expected[row])
    assert moved.broken.tolist() == list(expected)
    found = dict(zip(moved.replaced.tolist(), moved.paths.hops(), strict=True))
    assert found == {row: route for row, route in expected.items() if route}


def test_a_burst_time_with_many_digits_does_not_overflow():
    burst_s = Fraction(10**17 + 1, 10**18)
    assert bursts_kbit(np.array([10**6, 0]), burst_s, load_network("tight:2")).tolist() == [13 + 10**5 + 1, 0]


@pytest.mark.parametrize("burst_s", ["0", "1/1000", "1/3", "60", "2147483647/2147483646", "0.1000000000001"])
@pytest.mark.parametrize(("mtu", "least_bytes"), [(1500, 0), (1500, 3028), (9000, 64_001), (1500, 10**12)])
def test_the_bursts_of_many_meters_are_those_of_each(burst_s, mtu, least_bytes):
    network, rng, burst_s = load_network("tight:2"), random.Random(0), Fraction(burst_s)
    network = replace(network, mtu=mtu, paths=replace(network.paths, min_burst_bytes=least_bytes))
    rates = [0, 1, MAX_METER_KBPS, *(rng.randrange(2**bits) for bits in range(1, 32))]
    each = [burst_kbit(rate, burst_s, network) for rate in rates]
    assert bursts_kbit(np.array(rates), burst_s, network).tolist() == each


def test_a_plan_knows_whether_it_is_whole_and_reports_progress():
    network, seen = load_network("ba:6,2"), []
    assert not make_plan(network, progress=lambda *done: seen.append(done)).partial
    assert seen == [(0, 30), (30, 30)]
    assert make_plan(network, pairs=[("h1", "h2")]).partial


def test_the_streamed_json_is_the_text_of_to_json(monkeypatch):
    monkeypatch.setattr(text, "TEXT_ROWS", 7)
    switches = [Switch('"paths": [%s'), Switch("zürich\\"), Switch("alone")]
    odd = build_network(switches, [Link(switches[0].name, switches[1].name, 10**6, 999)])
    for plan in (make_plan(some_network(5)), make_plan(odd), make_plan(odd, pairs=())):
        assert "".join(plan.json_pieces({"more": 1})) == json.dumps({**plan.to_json(), "more": 1})


def test_a_further_column_is_null_where_it_has_no_number():
    table = make_plan(load_network("ba:6,2")).table.part(0, 2)
    more = {"delay": np.array([0.5, np.inf]), "id": np.ma.array([1, 2**60], mask=[True, False])}
    rows = json.loads(f"[{''.join(text.json_rows(table, more))}]")
    assert [(row["delay"], row["id"]) for row in rows] == [(0.5, None), (None, 2**60)]
