from xml.etree.ElementTree import fromstring

import pytest
from made_up_verification import made_up_scenario, made_up_verification

from gmanet.allocation import make_plan
from gmanet.report.junit import junit_xml
from gmanet.topologies import load_network


@pytest.fixture(scope="module")
def plan():
    return make_plan(load_network("ba:9,2"))


def suite_of(plan, *scenarios):
    return fromstring(junit_xml(made_up_verification(plan, *scenarios)).encode()).find("testsuite")


def test_only_a_pass_looks_like_a_pass(plan):
    suite = suite_of(
        plan,
        made_up_scenario(plan, "full"),
        made_up_scenario(plan, "rogue", "fail", "7 frames were lost", lossy=1),
        made_up_scenario(plan, "flood", "inconclusive", "the generators offered 80%"),
    )
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == ["3", "1", "1", "0"]
    assert {case.get("name"): [child.tag for child in case][:-1] for case in suite.iter("testcase")} == {
        "full": [],
        "rogue": ["failure"],
        "flood": ["error"],
    }
    assert "path h1 > h2 (DSCP 46) lost 7 of 100 frames" in suite.find("testcase/failure").text
    assert suite.find("testcase/error").get("message") == "inconclusive: the generators offered 80%"


def test_measuring_nothing_is_no_pass(plan):
    assert suite_of(plan).get("errors") == "1"


def test_a_long_list_of_losses_is_cut(plan):
    lines = (
        suite_of(plan, made_up_scenario(plan, "full", "fail", lossy=72)).find(".//failure").text.splitlines()
    )
    assert (len(lines), lines[-1]) == (52, "and 23 more")


def test_any_text_gives_well_formed_xml(plan):
    suite = suite_of(plan, made_up_scenario(plan, "full", "fail", '</failure>&"]]>\x1b'))
    assert suite.find(".//failure").get("message") == 'fail: </failure>&"]]>\ufffd'
