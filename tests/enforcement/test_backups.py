"""With two paths a pair, those that a further failure or a repair does not touch stay where they are."""

from itertools import permutations

import pytest
from simulator import installed

from gmanet.allocation import make_plan
from gmanet.allocation.failover import reroute
from gmanet.enforcement import Compiler, Layout, Rollout
from gmanet.enforcement.pipeline import header
from gmanet.topologies import load_network


def by_slot(plan):
    return {(path.src, path.dst, path.dscp): path for path in plan.paths}


def crosses(network, path, link):
    return any(network.interface(hop.switch, hop.out_port).link == link for hop in path.hops)


def test_a_second_failure_and_either_repair_move_only_the_paths_of_that_link():
    network = load_network("ba:10,2").with_paths(2)
    compiler = Compiler(make_plan(network), Layout())
    planned, order_mattered = by_slot(compiler.plan), 0

    def after(target, down):
        return compiler.target(down, Rollout(target, Layout()).spares())

    for first, second in permutations(range(5), 2):
        one = compiler.target({first})
        two = after(one, {first, second})
        both = by_slot(two.plan)
        assert both == by_slot(reroute(one.plan, {second}))
        order_mattered += both != by_slot(compiler.target({first, second}).plan)
        for slot, path in by_slot(one.plan).items():
            assert crosses(network, path, second) or both[slot] == path
        for still_down in (first, second):
            repaired = by_slot(after(two, {still_down}).plan)
            for slot, path in both.items():
                stays = crosses(network, planned[slot], still_down)
                assert repaired[slot] == (path if stays else planned[slot])
    assert order_mattered


def test_a_header_gives_back_its_ports():
    for ports in ([1, 6, 7, 62, 3], [63, 510, 2], [511, 5], [262654, 7], [1] * 15):
        assert header.ports_in(header.route_address(ports, guaranteed=True)) == ports


@pytest.mark.parametrize("failures", [([2], [2, 3]), ([3], [2, 3], [3])])
def test_a_restart_or_a_reload_leaves_the_paths_on_their_spare_routes(failures):
    network = load_network("ba:7,2").with_paths(2)
    model = installed(network)
    for down in failures:
        model.set_down(down)
        model.settle()
    assert model.plan.paths != model.config.compiler.target(down).plan.paths
    for begin_again in (model.restart, model.reload):
        begin_again(load_network("ba:7,2").with_paths(2))
        assert (model.settle(), model.in_sync) == ([], True)
