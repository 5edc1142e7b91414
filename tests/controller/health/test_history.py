"""When problems begin and end."""

import logging
import re
from pathlib import Path

from gmanet.controller.health.history import PATIENCE_S, History
from gmanet.controller.health.problems import Kind, Place, Problem

GONE = Problem(Kind.SWITCH_DISCONNECTED, "a: not connected", Place("a"))
BUSY = Problem(Kind.CHANGING, "b: changes are under way", Place("b"))


def test_a_problem_is_logged_once_when_it_begins_and_once_when_it_ends_whatever_its_words(caplog):
    caplog.set_level(logging.INFO)
    history = History()
    history.review([GONE], 100)
    history.review([GONE._replace(text="a: still not")], 101)
    assert history.since(GONE, 102) == 100
    history.review([], 107)
    assert history.since(GONE, 108) == 108
    assert caplog.messages == [
        "problem began [switch_disconnected]: a: not connected",
        "problem ended after 7 s [switch_disconnected]: a: not connected",
    ]


def test_intended_work_is_logged_only_if_it_drags_on(caplog):
    caplog.set_level(logging.INFO)
    history = History()
    for now, problems in ((0, [BUSY]), (20, [BUSY]), (21, []), (30, [BUSY])):
        history.review(problems, now)
    assert not caplog.messages
    history.review([BUSY], 30 + PATIENCE_S)
    assert caplog.messages == ["problem began [changing]: b: changes are under way"]


def test_the_manual_lists_every_kind_with_its_severity():
    manual = (Path(__file__).parents[3] / "docs/health.md").read_text()
    for kind in Kind:
        assert re.search(rf"`{kind}`[^|\n]*\| {kind.severity.replace('_', ' ')} \|", manual), kind
