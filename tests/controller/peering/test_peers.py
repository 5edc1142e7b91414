"""A domain's controller between its neighbours and its switches, in simulated time."""

import json
import socket
import threading
from dataclasses import replace

import pytest
from simulator import status_of
from wired_domain import WiredDomain, offered, triangle

from gmanet import Contract
from gmanet.controller.web.server import WebServer
from gmanet.domains import Router, Withdrawal


@pytest.fixture
def running():
    bench = WiredDomain(triangle())
    bench.up("west")
    bench.up("east", offered(1), offered(2))
    bench.run(4)
    assert bench.supervisor.peers.is_settled and bench.offers_kbps("west")["10.2.1.0/24"][-1] > 0
    return bench


def latest(bench, name):
    return {prefix: offers[-1] for prefix, offers in bench.offers_kbps(name).items()}


def announced_and_meters(bench, name):
    [found] = (each for each in status_of(bench.supervisor)["domain"]["neighbours"] if each["name"] == name)
    return found["announced_prefixes"], found["border_meters"]


@pytest.mark.parametrize("link_down", [False, True])
def test_a_restart_waits_for_a_slow_neighbour_and_changes_nothing(running, link_down):
    if link_down:
        running.set_down([0])
        running.run(4)
    before = latest(running, "west")
    running.restart()
    running.up("west")
    running.up("east", finished=False)
    running.run(8)
    assert running.supervisor.starting and not running.speaker.finished
    running.say("east", offered(1), offered(2))
    running.run(5)
    assert running.speaker.finished == {"west", "east"} and running.changes() == 0
    assert running.offers_kbps("west") == {prefix: [kbps] for prefix, kbps in before.items()}


@pytest.mark.parametrize("late", ["s0", "s1", "s2"])
def test_a_restart_takes_no_offer_back_whichever_switch_is_read_last(running, late):
    running.set_down([0])
    before = latest(running.run(4), "west")
    running.disconnect(late)
    running.restart()
    running.up("west")
    running.up("east", offered(1), offered(2))
    running.run(1).connect(late)
    assert running.run(4).offers_kbps("west") == {prefix: [kbps] for prefix, kbps in before.items()}


def test_a_restart_with_a_larger_file_offers_no_more_than_the_switches_have(running):
    before, running.domain = latest(running, "west"), triangle(120)
    running.restart()
    running.up("west", finished=False)
    running.up("east", offered(1), offered(2))
    running.run(2)
    assert latest(running, "west") == before and running.changes() == 0
    running.run(12)
    assert all(kbps >= 10 * before[prefix] for prefix, kbps in latest(running, "west").items())


def test_a_neighbour_that_never_finishes_cannot_drag_a_restart_out(running):
    running.restart()
    running.up("west")
    running.up("east", finished=False)
    for _ in range(16):
        running.say("east", offered(1))
        running.run(2)
    assert not running.supervisor.starting


def test_routes_without_room_for_a_meter_take_no_other_offer_away(running):
    before = latest(running, "west")
    running.switches["s0"].stated_meters = 12
    running.reconnect("s0")
    running.run(9)
    running.say("east", *(offered(number, 1 / 32) for number in range(3, 15)))
    running.run(4)
    after = latest(running, "west")
    assert before.items() <= after.items() and 0 in after.values()
    assert announced_and_meters(running, "west") == (len(after), sum(map(bool, after.values())))


def test_updates_that_arrive_together_are_worked_out_together(running, monkeypatch):
    calls, receive = [], Router.receive
    monkeypatch.setattr(Router, "receive", lambda *args: calls.append(receive(*args)))
    running.say("east", *(offered(number, 1) for number in range(100)))
    running.run(0.25)
    assert len(calls) == 1


def test_nothing_piles_up_behind_a_slow_speaker(running):
    running.speaker.is_behind, told = True, len(running.speaker.told["west"])
    for share in (0.2, 0.15, 0.1):
        running.say("east", offered(1, share))
        running.run(2)
    running.speaker.is_behind = False
    running.run(0.25)
    assert len(running.speaker.told["west"]) == told + 1


def test_the_status_counts_a_prefix_as_announced_once_the_speaker_has_it(running):
    assert announced_and_meters(running, "west") == (3, 3)
    running.speaker.is_behind = True
    running.say("east", offered(3))
    running.run(4)
    assert announced_and_meters(running, "west") == (3, 4)
    running.speaker.is_behind = False
    running.run(0.25)
    assert announced_and_meters(running, "west") == (4, 4)


def test_the_status_counts_no_meters_where_there_are_none():
    bench = WiredDomain(triangle(), meters=False)
    bench.up("west")
    bench.run(4)
    assert announced_and_meters(bench, "west") == (1, 0)


def test_only_the_pages_that_list_routes_copy_them(running, monkeypatch):
    with WebServer(socket.socket(), running.supervisor, threading.Lock()) as server:
        paths, metrics = ("".join(server.page(page)[2]) for page in ("/paths", "/metrics"))
        assert len(json.loads(paths)["offers"]) == 2 and "gmanet_route_meter_bytes_per_second{" in metrics
        monkeypatch.delattr("gmanet.controller.web.paths.RoutesInForce")
        assert all(server.page(page)[2] for page in ("/health", "/status", "/switches"))


def test_a_prefixs_contract_is_in_the_metric():
    def broken():
        bench.run(4)
        with WebServer(socket.socket(), bench.supervisor, threading.Lock()) as server:
            metrics = "".join(server.page("/metrics")[2])
        return float(metrics.split('gmanet_contract_broken{dst="10.2.1.0/24",src="bank"}')[1].split()[0])

    bench = WiredDomain(replace(triangle(), require=[Contract("bank", "10.2.1.0/24", 1000)]))
    bench.up("west")
    bench.up("east", offered(1))
    assert broken() == 0
    bench.say("east", Withdrawal(offered(1).prefix))
    assert broken() == 1
