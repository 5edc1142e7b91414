"""Experiments on networks with lanes, and the paths that hosts pace."""

from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from fresh_checkout import ROOT

from gmanet import InputError, make_plan
from gmanet.devices.host.sender import Sender
from gmanet.harness.experiment import scaling
from gmanet.harness.experiment.pacing import Pacers
from gmanet.harness.experiment.reading import read_experiment
from gmanet.harness.lab.disciplines import queue_commands
from gmanet.harness.traffic.scale import Speed

CALLS = ROOT / "examples/calls.yaml"
CALL = {"from": "head_office", "to": "exchange", "kind": "udp", "rate": "50%"}


def read(network, **flows):
    return read_experiment({"network": network, "duration": "2s", "flows": flows})


def paced_paths(case, host):
    whole = Sender.of(make_plan(case.network), host)
    return [each.name for each in Pacers(case.network, case.flows, {}).paced_part(host, whole).classes]


@pytest.fixture
def first_paths(tmp_path):
    """The calls' lanes without their ports, which makes each its pair's first path."""
    (file := tmp_path / "first.yaml").write_text(
        CALLS.read_text().replace("traffic: [{udp: [5004, 5060]}]", "")
    )
    return file


def test_a_flow_finds_an_express_lane_that_is_its_first_path(first_paths):
    experiment = read(first_paths, call=CALL)
    assert (experiment.cases[0].flows[0].rate_bps, experiment.warnings) == (10e6, ())


def test_both_code_points_of_a_lane_lead_to_one_pacer(first_paths):
    with pytest.raises(InputError, match="paces a path as a whole"):
        read(first_paths, call=CALL, other=CALL | {"dscp": 44, "paced": False})
    (case,) = read(first_paths, call=CALL | {"paced": False}, other=CALL | {"to": "branch"}).cases
    assert paced_paths(case, "head_office") == ["the path to branch"]


def test_a_wrong_code_point_is_answered_with_the_right_ones():
    with pytest.raises(InputError, match=r"with DSCP 34 \(only with 46 or 44\)"):
        read(CALLS, call=CALL | {"dscp": 34})


def test_a_host_that_paces_has_a_class_for_its_replies():
    (case,) = read(CALLS, call=CALL, upload={"from": "branch", "to": "head_office", "kind": "tcp"}).cases
    assert "the path to branch" in paced_paths(case, "head_office")


@pytest.mark.parametrize(("scheme", "express"), [("gma", True), ("priority", True), ("best-effort", False)])
def test_an_express_lane_keeps_its_queue_at_the_size_of_the_others(scheme, express):
    experiment = read(CALLS, call=CALL)
    link = make_plan(experiment.cases[0].network).links[0]
    lines = queue_commands("eth0", link, (46, 44), experiment.settings.lab_options(scheme))
    assert any(line.endswith("0xb0 0xfc flowid 1:3") for line in lines) == express
    assert any("classid 1:3" in line for line in lines) == express
    assert len({line.split()[-1] for line in lines if " bfifo " in line}) == 1


def test_the_automatic_scale_leaves_an_express_meter_room_for_a_stall(monkeypatch):
    fast = SimpleNamespace(speed=lambda: Speed(1e9, 1e9))
    monkeypatch.setattr(scaling, "open_idle_lab", lambda *_, **__: nullcontext(fast))

    def scale(flow):
        experiment = read(CALLS, call=flow)
        return scaling.choose_scale(experiment.cases[0], experiment.settings, lambda _: None)

    # At 20 Mbps times 0.012, a full frame takes 50 ms.
    assert (scale(CALL), scale(CALL | {"dscp": 44})) == (1, 0.012)
