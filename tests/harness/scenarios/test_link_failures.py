"""`silent` and `orphan` pass where they should, and fail where they should."""

import sys

import pytest
from small_networks import wired

from gmanet.harness import LabOptions, open_lab, run_scenario
from gmanet.harness.audit import audit
from gmanet.harness.scenarios import failover, orphan

pytestmark = pytest.mark.lab

RING = wired("a-b b-c c-a", capacity=10**6)


def ring(*controller_args, **options):
    return open_lab(RING, LabOptions(controller_args=("--hold-down=0.1", *controller_args), **options))


def test_both_pass_and_leave_the_network_whole():
    with ring() as lab:
        for name, words in (("silent", "had their guarantee again"), ("orphan", "again as best effort")):
            result = run_scenario(lab, name, 1)
            assert result.verdict == "pass", result.reason
            assert words in result.reason
            assert lab.status()["links_down"] == []


def test_they_fail_without_bfd_and_without_detours():
    with ring("--no-local-repair", bfd_interval_s=0) as lab:
        result = run_scenario(lab, "silent", 1)
        assert (result.verdict, result.reason[:17]) == ("inconclusive", "BFD is turned off")
        verdict, reason = failover.fail_over(lab, 0, 1, detection_s=0.01).finding
        assert (verdict, "did not deliver again" in reason) == ("fail", True), reason
        lab.silence_link(0, silent=False)
        verdict, reason = orphan.judge(orphan.fail_orphaned(lab, 0, 1))
        assert (verdict, "did not deliver again by a detour" in reason) == ("fail", True), reason


@pytest.mark.long
def test_the_audit_may_stall_the_switches_although_bfd_is_fast(monkeypatch):
    def stall(lab, _):
        pid = "$(cat $OVS_RUNDIR/ovs-vswitchd.pid)"
        before = lab.controller_log().count("is down")
        lab.run("a", ["sh", "-c", f"kill -STOP {pid}; sleep 0.5; kill -CONT {pid}; sleep 0.3"])
        return ["links were given up"] * (lab.controller_log().count("is down") > before)

    monkeypatch.setattr(sys.modules[audit.__module__], "rule_faults", stall)
    with ring(bfd_interval_s=0.05) as lab:
        assert audit(lab, lab.plan()) is None
        assert stall(lab, None), "afterwards BFD is fast again"


@pytest.mark.long
def test_a_stall_that_bfd_takes_for_a_failure_is_counted():
    stall = (
        "kill -STOP $(cat $OVS_RUNDIR/ovs-vswitchd.pid); sleep 0.5; kill -CONT $(cat "
        "$OVS_RUNDIR/ovs-vswitchd.pid)"
    )
    with ring(bfd_interval_s=0.05) as lab:
        lab.start_traffic([], 1)
        assert lab.run("a", ["sh", "-c", stall]).returncode == 0
        assert lab.finish_traffic().false_alarms
        # So is one just before the link falls silent, which would make the failure look harmless.
        lab.set_bfd_interval(0, 0.04)
        lab.wait_for_links()
        assert lab.run("a", ["sh", "-c", stall]).returncode == 0
        lab.wait_for_links()
        lab.start_traffic([], 1)
        lab.silence_link(0, punctually=True)
        assert lab.finish_traffic().false_alarms == 1
