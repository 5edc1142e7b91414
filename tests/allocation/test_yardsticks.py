"""The schemes that GMA is compared with: by hand, and against CVXPY's own solver on another formulation."""

from collections import Counter

import cvxpy
import numpy as np
import pytest
from path_cases import MBPS, awkward_network

from gmanet import Host, Link, PathOptions, Switch, build_network, make_plan
from gmanet.allocation.yardsticks import OptimalFlow, equal_shares, max_min_fair


def test_a_line_by_hand():
    """a to c crosses both links, beside a to b on the one of 10 Mbps and b to c on the one of 4."""
    links = [Link("s", "t", 10 * MBPS, MBPS), Link("t", "u", 4 * MBPS, MBPS)]
    hosts = [Host(name, switch, 99 * MBPS, 99 * MBPS) for name, switch in zip("abc", "stu", strict=True)]
    pairs = PathOptions(pairs=[("a", "b"), ("a", "c"), ("b", "c")])
    table = make_plan(build_network(list(map(Switch, "stu")), links, hosts, pairs)).table
    assert (equal_shares(table) / MBPS).tolist() == [5, 2, 2]
    assert (max_min_fair(table) / MBPS).tolist() == [8, 2, 2]
    assert OptimalFlow(table).rates_bps() / MBPS == pytest.approx([8, 2, 2])


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 6, 7, 8, 9])
def test_random_networks_against_the_definitions(seed):
    plan = make_plan(awkward_network(seed, most_switches=5).with_paths(1 + seed % 2))
    capacity = {link.outlet: link.capacity_bps for link in plan.links}
    users = Counter(outlet for path in plan.paths for outlet in path.outlets)
    shares = [min(capacity[outlet] / users[outlet] for outlet in path.outlets) for path in plan.paths]
    assert equal_shares(plan.table).tolist() == shares

    # An allocation is max-min fair if each path has a full link on which no other gets more.
    rates = dict(zip(plan.paths, max_min_fair(plan.table), strict=True))
    on = {outlet: [rate for path, rate in rates.items() if outlet in path.outlets] for outlet in users}
    assert all(sum(on[outlet]) <= capacity[outlet] * (1 + 1e-9) for outlet in on)
    for path, rate in rates.items():
        full = (outlet for outlet in path.outlets if sum(on[outlet]) >= capacity[outlet] * (1 - 1e-9))
        assert any(max(on[outlet]) <= rate * (1 + 1e-9) for outlet in full)

    # One commodity for each pair, with the hosts as nodes.
    nodes = [*plan.network.switch_by_name, *plan.network.host_by_name]
    pairs = sorted({(path.src, path.dst) for path in plan.paths})
    incidence = np.array([[(n == k.source) - (n == k.target) for k in plan.links] for n in nodes])
    supply = np.array([[(n == src) - (n == dst) for src, dst in pairs] for n in nodes])
    flow, rate = cvxpy.Variable((len(plan.links), len(pairs)), nonneg=True), cvxpy.Variable(len(pairs))
    limits = [incidence @ flow == supply @ cvxpy.diag(rate)]
    limits.append(cvxpy.sum(flow, axis=1) <= [link.capacity_bps / MBPS for link in plan.links])
    least = cvxpy.Problem(cvxpy.Maximize(cvxpy.min(rate)), limits).solve(cvxpy.CLARABEL)
    most = cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(rate)), [*limits, rate >= least * (1 - 1e-6)])
    found = OptimalFlow(plan.table).rates_bps() / MBPS
    assert (found.min(), found.sum()) == pytest.approx((least, most.solve(cvxpy.CLARABEL)), rel=1e-4)
