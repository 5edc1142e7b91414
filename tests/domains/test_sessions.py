"""Graceful restart: what becomes of a neighbour's routes between two sessions."""

import pytest
from one_domain import FAR, OTHER, domain, offered

from gmanet.domains import Router, Sessions, Withdrawal


def started(restart_s=120, **west):
    router = Router(domain(**west))
    sessions = Sessions(router)
    sessions.up("west", restart_s, (4, 6), now=0)
    sessions.received("west", [offered("west", FAR), offered("west", OTHER, route_id=2)])
    router.updates()
    return router, sessions


def foreign(router):
    return {prefix: route for prefix, route in router.routes("bank").items() if route.as_path}


def test_routes_outlast_a_session_and_are_replaced_in_one_step():
    router, sessions = started()
    before = foreign(router)
    sessions.down("west", now=10)
    assert (sessions.state("west"), sessions.is_up("west"), foreign(router)) == ("restarting", False, before)
    sessions.up("west", 120, (4, 6), now=20)
    assert len(router.updates()["west"]) == 2, "it is told everything again"
    sessions.received("west", [offered("west", FAR, mbps=1), offered("west", OTHER), Withdrawal(OTHER)])
    sessions.received("west", [offered("west", FAR)])
    sessions.finished("west", 4)
    assert (sessions.has_said_all("west"), foreign(router)) == (False, before)
    sessions.finished("west", 6)
    assert (sessions.state("west"), foreign(router)) == ("established", {FAR: before[FAR]})


@pytest.mark.parametrize(("restart_s", "for_good"), [(0, False), (120, True)])
def test_routes_go_at_once_without_graceful_restart_or_after_a_notification(restart_s, for_good):
    router, sessions = started(restart_s)
    sessions.down("west", now=10, for_good=for_good)
    assert (sessions.state("west"), foreign(router)) == ("down", {})


def test_stale_routes_go_when_the_neighbours_time_is_over():
    router, sessions = started(30)
    sessions.down("west", now=10)
    sessions.down("west", now=39)
    assert not sessions.expire(39.9) and foreign(router)
    assert sessions.expire(40) and (sessions.state("west"), foreign(router)) == ("down", {})


def test_a_neighbour_that_never_finishes_gets_what_it_has_said_within_its_limit():
    router, sessions = started(30, max_prefixes=1)
    sessions.down("west", now=10)
    sessions.up("west", 30, (4, 6), now=20)
    sessions.received("west", [offered("west", prefix) for prefix in (OTHER, *FAR.subnets(6))])
    assert not sessions.expire(69) and sessions.expire(70) and foreign(router).keys() == {OTHER}
    assert router.problems() == ["west: prefixes that wait beyond its limit of 1: 1"]


def test_a_session_that_keeps_flapping_does_not_keep_stale_routes():
    router, sessions = started(30)
    for now in range(10, 50, 10):
        sessions.down("west", now)
        sessions.expire(now)
        sessions.up("west", 30, (4, 6), now + 1)
    assert not foreign(router)


def test_a_neighbour_that_has_left_the_file_is_ignored():
    router, sessions = started()
    sessions.up("south", 120, (4,), now=0)
    sessions.received("south", [Withdrawal(FAR)])
    sessions.down("south", now=1)
    assert sessions.state("south") == "down" and FAR in foreign(router)


def test_only_the_versions_that_a_neighbour_preserves_are_kept():
    router, sessions = started()
    sessions.up("west", 120, (4, 6), now=1, preserves=(4,))
    sessions.down("west", now=2)
    assert (sessions.state("west"), foreign(router).keys()) == ("restarting", {FAR})
    sessions.up("west", 120, (4, 6), now=3, preserves=())
    sessions.down("west", now=4)
    assert (sessions.state("west"), foreign(router)) == ("down", {})


@pytest.mark.parametrize(
    ("back", "kept"),
    [({"preserved": (6,)}, {OTHER}), ({"preserved": ()}, set()), ({"versions": (4,)}, {FAR})],
)
def test_stale_routes_go_at_once_where_forwarding_was_not_preserved(back, kept):
    router, sessions = started()
    sessions.down("west", now=10)
    sessions.up("west", 120, now=20, **{"versions": (4, 6)} | back)
    assert foreign(router).keys() == kept


def test_a_neighbour_need_preserve_nothing_when_it_is_our_speaker_that_restarts():
    router, sessions = started()
    sessions.up("west", 120, (4, 6), now=1, preserves=())
    sessions.down("west", now=10, by_us=True)
    sessions.up("west", 120, (4, 6), now=20, preserves=(), preserved=())
    assert foreign(router).keys() == {FAR, OTHER}
