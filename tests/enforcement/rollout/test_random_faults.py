"""The rollout under random, overlapping faults, and the same check on rollouts with a planted mistake."""

from collections import Counter

import pytest
from random_faults import Replay

from gmanet.enforcement.rollout import avoidance, strangers
from gmanet.enforcement.rollout.caches import Cached
from gmanet.enforcement.rollout.difference import Gates


@pytest.mark.parametrize("first_seed", range(0, 30, 10))
def test_no_step_over_allocates_a_link_and_hosts_reach_each_other(first_seed):
    happened = sum((Replay(seed).run() for seed in range(first_seed, first_seed + 10)), Counter())
    assert all(happened[kind] >= 10 for kind in ("remove", "add", "reboot", "empty", "restart"))
    assert happened["deliveries checked"] > 1000
    assert happened["cuts repaired locally"]


# What is replaced and by what, the finding, and the first seed that shows it, to save time.
MISTAKES = {
    "raises do not wait": (Gates, "against_raising", lambda *_: set(), "over-allocated", 0),
    "cached flows count for nothing": (Cached, "admitting", lambda *_: [], "over-allocated", 23),
    "meters go with their flows": (Cached, "meter_ids", set(), "unmetered", 0),
    "unread switches are trusted": (strangers, "_has_earned_trust", lambda _: True, "over-allocated", 16),
    "routes do not wait for flows": (Gates, "against_routing", lambda *_: set(), "not delivered", 4),
    "links return unproven": (avoidance, "_is_proven", lambda *_: True, "not delivered", 35),
    "only dead links are avoided": (avoidance, "_unfit_ends", lambda *_: (), "not delivered", 25),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_planted_mistake_is_caught(monkeypatch, mistake):
    *planted, finding, first_seed = MISTAKES[mistake]
    monkeypatch.setattr(*planted)
    with pytest.raises(AssertionError, match=finding):
        for seed in range(first_seed, first_seed + 60):
            Replay(seed).run()
