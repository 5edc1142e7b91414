"""Pairs of hosts that failures leave without a path."""

from types import SimpleNamespace

from click.testing import CliRunner
from simulator import installed
from small_networks import wired

from gmanet.cli.commands import status as status_command


def printed(bench, monkeypatch):
    monkeypatch.setattr("gmanet.controller.web.client.fetch_status", lambda *_: bench.status)
    return CliRunner().invoke(status_command.command).stdout


def test_the_status_names_them_until_a_way_is_back(monkeypatch):
    bench = installed(wired("a-b b-c c-a", "x@a y@c"))
    bench.set_down([2])
    bench.run(1)
    assert bench.status["cut_off"] == {"pairs": 0, "first": []}
    assert "routed around" in printed(bench, monkeypatch)
    bench.set_down([1, 2])
    bench.run(1)
    assert bench.status["cut_off"]["pairs"] == 2
    text = printed(bench, monkeypatch)
    assert "without a path:\n  x > y\n  y > x\n" in text
    assert "routed around" not in text
    bench.set_down([2])
    bench.run(3)
    assert bench.status["cut_off"]["pairs"] == 0


def test_the_status_names_a_link_that_is_up_and_unused(monkeypatch):
    status = installed(wired("a-b b-c c-a", "x@a y@c")).status
    assert "stay unused" not in printed(SimpleNamespace(status=status), monkeypatch)
    status["links"][1] |= {"used": False, "waits_for": ["p", "q"]}
    text = printed(SimpleNamespace(status=status), monkeypatch)
    assert f"hold their rules:\n  {status['links'][1]['name']} (waits for p, q)\n" in text
