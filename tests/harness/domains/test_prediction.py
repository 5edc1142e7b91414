"""The plan that the lab expects of independent domains, and the audit's view of it."""

from dataclasses import replace

import pytest

from gmanet import load_network, make_plan
from gmanet.harness.audit.allocations import allocation_faults
from gmanet.harness.audit.buffers import buffer_faults
from gmanet.harness.domains.prediction import after_failure, predict, with_domains
from gmanet.harness.scenarios.liar import choose_liar, workload
from gmanet.report.html import plan_page


@pytest.fixture(scope="module")
def plan():
    return predict(with_domains(load_network("ba:10,2").scaled(1e-4), 3))


def test_it_passes_the_audit_also_after_a_failure(plan):
    assert len(plan.paths) == 90 and not plan.over_allocated
    for each in (plan, *(after_failure(plan, link) for link in range(0, 16, 5))):
        assert [*allocation_faults(each), *buffer_faults(each)] == []


def test_buffers_hold_several_meters_with_the_largest_burst():
    assert list(buffer_faults(predict(with_domains(load_network("ba:8,2"), "each")))) == []


def test_a_tree_gets_the_allocations_of_one_controller_less_rounding():
    network = load_network("ba:8,1").scaled(1e-4)
    for alone, apart in zip(
        make_plan(network).paths, predict(with_domains(network, "each")).paths, strict=True
    ):
        assert alone.hops == apart.hops and 0 <= alone.meter_kbps - apart.meter_kbps <= 1


def test_the_audit_finds_a_wrong_or_missing_meter_at_a_border(plan):
    key, meters = next((key, meters) for key, meters in plan.at_borders.items() if meters)
    raised = (meters[0]._replace(meter_kbps=meters[0].meter_kbps + 2), *meters[1:])
    for wrong, fault in ((raised, "and GMA gives it"), ((), "and the plan has meters at 0")):
        assert fault in next(allocation_faults(replace(plan, at_borders={**plan.at_borders, key: wrong})))
    doubled = {name: 9 * own for name, own in plan.meters.items()}
    assert "and can need" in next(buffer_faults(replace(plan, meters=doubled)))


def test_delay_bounds_end_at_the_border(plan):
    found = {(len(plan.domains_on(path)) == 1, plan.delay_bound_s(path) is not None) for path in plan.paths}
    assert found == {(True, True), (False, False)}
    assert '"domains":["d1",' in (page := plan_page(plan)) and "plan of one controller" not in page


def test_a_liar_floods_beside_paths_that_must_not_notice(plan):
    liar = choose_liar(plan)
    lied_to = predict(plan.network, liar=liar)
    assert lied_to.paths != plan.paths and not any(link.over_allocated for link in plan.links)
    kinds = {
        (liar in lied_to.domains_on(each.path), each.compliant, each.affected)
        for each in workload(lied_to, liar).transfers
    }
    assert kinds == {(False, True, False), (True, True, True), (True, False, True)}
