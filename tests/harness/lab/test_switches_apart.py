"""Switches with an Open vSwitch of their own."""

import pytest
from small_networks import wired

from gmanet import InputError
from gmanet.harness import LabOptions, open_lab, run_scenario
from gmanet.harness.audit import audit

pytestmark = pytest.mark.lab

RING = wired("a-b b-c c-a", capacity=10**6)


def ring(*apart, **options):
    return open_lab(RING, LabOptions(controller_args=("--hold-down=0.1",), apart=apart, **options))


def test_a_switch_apart_knows_only_itself_and_is_audited_like_the_others():
    with ring("b") as lab:
        assert lab.run("b", ["ovs-vsctl", "list-br"]).stdout.split() == ["b"]
        assert "b" not in lab.run("a", ["ovs-vsctl", "list-br"]).stdout.split()
        assert "a-eth" not in lab.run("b", ["ip", "link"]).stdout
        result = run_scenario(lab, "full", 1)
        assert result.verdict == "pass", result.reason
        lab.run("b", ["tc", "qdisc", "del", "dev", lab.device("b", 1), "root"])
        assert "the port of b to " in audit(lab, lab.plan())
        assert [fault.split()[0] for fault in lab.check_queues()] == [lab.device("b", 1)]


@pytest.mark.long
@pytest.mark.parametrize("apart", ["a", "abc"])
def test_failures_and_restarts_pass(apart):
    with ring(*apart) as lab:
        lab.restart_vswitchd()
        lab.wait_for_links()
        for name in ("restart", "takeover", "silent", "orphan", "failover"):
            result = run_scenario(lab, name, 1)
            assert result.verdict == "pass", f"{name}: {result.reason}"


@pytest.mark.parametrize(
    ("apart", "domains", "words"),
    [
        ("d", None, "switch 'd'"),
        (["a"], None, "each of apart"),
        ("a", "each", "domains has no switches apart"),
    ],
)
@pytest.mark.untimed
def test_refusals(apart, domains, words):
    with pytest.raises(InputError, match=words), ring(apart, domains=domains):
        pass
