"""A controller whose calls to etcd hang, or that was frozen itself, on a clock that the tests turn."""

import pytest
from small_networks import wired

from gmanet.allocation import make_plan
from gmanet.controller.network_source import Config
from gmanet.controller.settings import Timing
from gmanet.controller.standby.election import Term, Verdict
from gmanet.controller.supervisor import Supervisor
from gmanet.controller.web.roles import election_problems, role_status
from gmanet.controller.web.snapshot import Snapshot
from gmanet.enforcement import Compiler, Layout

OURS, THEIRS = Term("me", "0", 5, 5, ours=True), Term("other", "0", 6, 6, ours=False)


def elected(term):
    config = Config(Compiler(make_plan(wired("a-b")), Layout()), "0")
    supervisor = Supervisor(config, Layout(), Timing(), "me", "default")
    supervisor.decided(Verdict(0, term), 0)
    return supervisor


def run(supervisor, start, end):
    """Whether it might write, for each tenth of a second. A leader is healthy just when it may."""
    allowed = []
    for now in (tenth / 10 for tenth in range(10 * start, 10 * end)):
        supervisor.advance(now)
        allowed.append(supervisor.leadership.may_write)
        assert not supervisor.leadership.leads or allowed[-1] != any(
            election_problems(Snapshot.of(supervisor))
        )
    return allowed


def etcd_error(supervisor):
    return role_status(Snapshot.of(supervisor))["election"]["etcd_error"]


@pytest.mark.parametrize("round_s", [2, 4, 30])
@pytest.mark.parametrize("outcome", [{"term": OURS}, {"error": "timed out"}])
def test_a_leader_goes_on_however_long_a_round_takes(round_s, outcome):
    leader = elected(OURS)
    for start in range(0, 3 * round_s, round_s):
        assert all(run(leader, start, start + round_s))
        leader.decided(Verdict(start, **outcome), start + round_s)
        assert bool(etcd_error(leader)) == (round_s > 3 or "error" in outcome)
    leader.decided(Verdict(3 * round_s, OURS), 3 * round_s)
    assert etcd_error(leader) is None


def test_a_standby_whose_round_hangs_is_not_healthy():
    standby = elected(THEIRS)
    run(standby, 0, 2)
    assert not any(election_problems(Snapshot.of(standby)))
    run(standby, 2, 4)
    [problem] = election_problems(Snapshot.of(standby))
    assert "cannot take over, as etcd cannot be used (a round of calls has taken over 3 s)" in problem


def test_a_leader_that_was_frozen_waits_for_a_new_round_and_says_so():
    leader = elected(OURS)
    run(leader, 0, 1)
    leader.decided(Verdict(0.9, OURS), 60)  # From before it froze.
    assert not any(run(leader, 60, 61))
    assert ("was held up" in next(election_problems(Snapshot.of(leader))), etcd_error(leader)) == (True, None)
    leader.decided(Verdict(60.9, OURS), 61)
    assert all(run(leader, 61, 62))


def test_a_leader_that_was_frozen_does_not_wait_long_for_an_etcd_that_hangs():
    leader = elected(OURS)
    run(leader, 0, 1)
    assert not run(leader, 60, 62)[0]
    assert all(run(leader, 62, 70))


def test_a_longer_lease_is_used():
    leader = elected(OURS)
    leader.decided(Verdict(0, OURS, lease_s=8), 0)
    assert all(run(leader, 5, 7)) and etcd_error(leader) is None, "a freeze of 5 s cannot have cost the lease"
    assert not run(leader, 15, 16)[0]


def test_a_leader_that_was_replaced_steps_back_though_it_could_not_lead_again():
    former = elected(OURS)
    former.decided(Verdict(1, THEIRS, obstacle="it is full"), 1)
    assert (former.leadership.role, etcd_error(former)) == ("standby", "it is full")
