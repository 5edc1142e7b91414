"""Express lanes on real Open vSwitch with real packets."""

from fractions import Fraction

import pytest
from small_networks import MBPS, offices, wired
from with_lanes import lane, requiring

from gmanet import Service, verify
from gmanet.harness.audit import audit
from gmanet.harness.scenarios import express
from gmanet.harness.scenarios.scenario import Trial

pytestmark = pytest.mark.lab

CALLS = {"traffic": [Service("udp", 5060)], "delay_s": Fraction(1)}


def test_express_frames_pass_the_bursts_of_all_other_paths_and_a_flood(gmanet_lab, record_property):
    calls = lane("x", "z", 0.2, **CALLS)
    lab = gmanet_lab(wired("a-b b-c", "x@a y@a w@b z@c", capacity=2 * MBPS, require=[calls], burst_s=0.25))
    [(evidence, (verdict, reason))] = express.run(Trial(lab, lab.plan(), 3))
    assert verdict == "pass", reason
    record_property("reason", reason)
    waits_s = express.delays_s(evidence)
    usual, fast = (express.percentile_99(waits_s[path]) for path in lab.plan().between("x", "z"))
    assert fast <= usual / 5
    assert any(link.best_effort_drops for link in evidence.links())


def every_kind_of_lane():
    return requiring(
        offices(traffic=[Service("tcp", 5432), Service("udp", 5060)]),
        lane("bank", "uplink", 0.3, protect=True, dscp=34, **CALLS),
        lane("bank", "desk", 0.2, delay_s=Fraction(1)),
        lane("lab", "bank", 0.2, delay_s=Fraction(1)),
        lane("lab", "bank", 1, traffic=[Service("tcp", 873)]),
        lane("uplink", "lab", 1, dscp=26),
        lane("desk", "lab", 1, protect=True),
    )


@pytest.mark.untimed
def test_the_audit_follows_every_kind_of_lane(gmanet_lab):
    lab = gmanet_lab(every_kind_of_lane())
    assert audit(lab, lab.plan()) is None
    device = lab.device("a", lab.plan().network.links[0].a_port)
    lab.run("a", f"tc class change dev {device} classid 1:3 htb rate 10mbit prio 2".split())
    assert "does not put express traffic first" in audit(lab, lab.plan())


@pytest.mark.long
def test_every_kind_of_lane_passes_verify():
    result = verify(
        every_kind_of_lane(), ["full", "rogue", "flood", "burst", "express", "reload", "failover"]
    )
    assert result.verdict == "pass", result.summary
