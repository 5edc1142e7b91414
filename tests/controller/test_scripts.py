"""Orders of events, on the real supervisor among simulated switches. `./run long simulator` tries more."""

from pathlib import Path

import pytest
from simulator.lane_scripts import try_lane_seeds
from simulator.oracle import Fault
from simulator.scripts import failure, play, random_script, shrunk, try_seeds

from gmanet.enforcement.rollout import difference, marking, metering, order

SCRIPTS = sorted(Path(__file__).with_name("scripts").glob("*.txt"))
SEEDS, AT_A_TIME = 2000, 25


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_an_order_that_once_failed(script):
    assert play(script.read_text().splitlines()).in_sync


@pytest.mark.parametrize("first", range(0, SEEDS, AT_A_TIME))
def test_random_orders(first):
    try_seeds(range(first, first + AT_A_TIME))


@pytest.mark.parametrize("first", range(0, 200, AT_A_TIME))
def test_random_orders_with_lanes_and_drains(first):
    try_lane_seeds(range(first, first + AT_A_TIME))


def test_the_same_events_give_the_same_run():
    once, again = (play(random_script(1)).log for _ in range(2))
    assert once == again != []


def marks_without_lowering(patch):
    limit = metering.Metering._limit_kbps

    def as_it_is(self, path):
        present = self._present.get(path.flow.cookie)
        return (
            int(max(map(self._rate_kbps, present)))
            if present and len(self._marks | {self._situation.file}) > 1
            else limit(self, path)
        )

    patch.setattr(metering.Metering, "_limit_kbps", as_it_is)
    patch.setattr(difference, "is_within", lambda *_: True)


def never_marks_with_both_beforehand(patch):
    own = marking._own_sets
    patch.setattr(
        marking,
        "_own_sets",
        lambda switch, situation: (
            own(switch, situation)
            - (
                {situation.stage.marks}
                if situation.file not in situation.stage.admits and len(situation.stage.marks) == 2
                else set()
            )
        ),
    )


def admits_before_all_mark_with_both(patch):
    holds_back = order.Rollout._holds_back
    patch.setattr(
        order.Rollout,
        "_holds_back",
        lambda self, switch, stage, following: (
            len(following.admits) == 1 and holds_back(self, switch, stage, following)
        ),
    )


def admits_any_marks(patch):
    def careless(*which):
        flows = [
            flow._replace(match=tuple(each for each in flow.match if each[0] != "eth_src"))
            for flow in marking.admitting_flows(*which)
        ]
        return {flow.key: flow for flow in flows}

    patch.setattr(marking, "_admitting", careless)


def marks_with_one_before_caches_admit_it(patch):
    holds_back = order.Rollout._holds_back

    def hurried(self, switch, stage, following):
        is_step_4 = switch.takes_changes and len(following.marks) == 1
        return switch.reached != stage if is_step_4 else holds_back(self, switch, stage, following)

    patch.setattr(order.Rollout, "_holds_back", hurried)


def raises_while_marking_both(patch):
    limit = metering.Metering._limit_kbps
    patch.setattr(
        metering.Metering,
        "_limit_kbps",
        lambda self, path: path.meter_kbps if len(self._marks) == 2 else limit(self, path),
    )


@pytest.mark.parametrize(
    ("plant", "kind"),
    [
        (marks_without_lowering, "over-allocated"),
        (never_marks_with_both_beforehand, "demoted"),
        (admits_before_all_mark_with_both, "demoted"),
        (admits_any_marks, "over-allocated"),
        (marks_with_one_before_caches_admit_it, "demoted"),
        (raises_while_marking_both, "over-allocated"),
    ],
)
def test_a_mistake_in_any_step_is_found(monkeypatch, plant, kind):
    plant(monkeypatch)
    # Priority is promised only between faults, so the runs without any are the first to show its loss.
    seeds = range(0, SEEDS, 4 if kind == "demoted" else 1)
    found = (failure(random_script(seed)) for seed in seeds)
    assert any(isinstance(error, Fault) and error.kind == kind for error in found)


def test_a_lane_that_is_marked_while_on_its_old_route_is_found(monkeypatch):
    script = ["cables a-b b-c c-d d-a", "restart lanes=0", "rest", "restart lanes=0 without=a-b"]
    assert play(script).in_sync
    monkeypatch.setattr(metering, "_lanes_astray", lambda *_: set())
    assert failure(script).kind == "over-allocated"


def test_express_frames_in_the_guaranteed_queue_are_found(monkeypatch):
    script = ["cables a-b b-c", "restart lanes=0 express=1"]
    assert play(script).in_sync
    admitting = marking._admitting
    monkeypatch.setattr(marking, "_admitting", lambda *which: admitting(*which[:-1], ()))
    assert failure(script).kind == "wrongly in sync"


def test_a_failing_run_shrinks_to_a_few_lines(monkeypatch):
    never_marks_with_both_beforehand(monkeypatch)
    scripts = map(random_script, range(0, SEEDS, 4))
    script = next(script for script in scripts if len(script) > 12 and failure(script))
    short = shrunk(script)
    assert len(short) <= 6
    assert failure(short).kind == failure(script).kind
