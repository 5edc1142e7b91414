"""A verification as JUnit XML, for a CI system to show."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ..version import __version__

if TYPE_CHECKING:
    from ..harness.results import ScenarioResult, Verification

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MOST_LINES = 50
# CI systems show `skipped` as success, so a doubt is an `error`.
_ELEMENTS = {"fail": "failure", "inconclusive": "error"}


def junit_xml(verification: Verification) -> str:
    """One test case for each scenario. `fail` is a failure; `inconclusive` is an error, and never a skip."""
    suite = Element("testsuite", name="gmanet verify")
    properties = SubElement(suite, "properties")
    for name, value in (
        ("gmanet_version", __version__),
        ("verdict", verification.verdict),
        ("scale", verification.scale),
        ("paths", len(verification.plan.paths)),
        ("tested_paths", verification.tested_paths),
        ("unmetered_paths", len(verification.unmetered)),
        ("metered_share", verification.metered_share),
    ):
        SubElement(properties, "property", name=name, value=str(value))
    for scenario in verification.scenarios:
        case = _case(suite, scenario.name, scenario.duration_s)
        if scenario.verdict != "pass":
            message = f"{scenario.verdict}: {scenario.reason}"
            problem = SubElement(case, _ELEMENTS[scenario.verdict], type=scenario.verdict, message=message)
            problem.text = "\n".join([message, *_losses(scenario)])
        SubElement(case, "system-out").text = scenario.reason
    if verification.verdict != "pass" and all(s.verdict == "pass" for s in verification.scenarios):
        message = verification.summary if verification.scenarios else "no scenario was run"
        SubElement(_case(suite, "verify", 0), "error", type="inconclusive", message=message)
    totals = {
        "tests": str(len(suite.findall("testcase"))),
        "failures": str(len(suite.findall("testcase/failure"))),
        "errors": str(len(suite.findall("testcase/error"))),
        "time": f"{sum(scenario.duration_s for scenario in verification.scenarios):.3f}",
    }
    suite.attrib.update(totals, skipped="0")
    root = Element("testsuites", totals)
    root.append(suite)
    indent(root)
    return _NOT_XML.sub("\ufffd", f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n')


def _case(suite: Element, name: str, duration_s: float) -> Element:
    return SubElement(suite, "testcase", classname="gmanet.verify", name=name, time=f"{duration_s:.3f}")


def _losses(scenario: ScenarioResult) -> list[str]:
    links = [
        f"link {link.source} > {link.target} dropped {link.guaranteed_drops} guaranteed frames"
        for link in sorted(scenario.links, key=lambda link: -link.guaranteed_drops)
        if link.guaranteed_drops
    ]
    paths = [
        f"path {r.path.src} > {r.path.dst} (DSCP {r.path.dscp}) lost {r.sent - r.received} of {r.sent} frames"
        for r in sorted(scenario.paths, key=lambda r: r.received - r.sent)
        if r.compliant and not r.affected and r.received < r.sent
    ]
    lines = links + paths
    return (
        lines if len(lines) <= _MOST_LINES else [*lines[:_MOST_LINES], f"and {len(lines) - _MOST_LINES} more"]
    )
