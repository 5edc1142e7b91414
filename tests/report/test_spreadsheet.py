import csv
import io

import pytest

from gmanet.allocation import Host, Link, Switch, build_network, make_plan
from gmanet.report.spreadsheet import plan_csv


def text_for(name):
    hosts = [Host(f"{name}h", name, 10**6, 10**6), Host("b", "t", 10**6, 10**6)]
    network = build_network([Switch(name), Switch("t")], [Link(name, "t", 10**6, 10**6)], hosts)
    return plan_csv(make_plan(network))


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", '"=1'])
def test_a_name_cannot_start_a_formula(name):
    first, second = csv.DictReader(io.StringIO(text_for(name)))
    assert (first["src"], first["switches"], second["dst"]) == (f"'{name}h", f"'{name} > t", f"'{name}h")


def test_nor_where_a_semicolon_starts_a_cell():
    assert "x;'=1+1 > t" in text_for("x;=1+1")


@pytest.mark.parametrize("name", ["</script><b>", 'a,"b"', "Zürich", "a-b"])
def test_other_names_come_back_as_they_are(name):
    assert next(csv.DictReader(io.StringIO(text_for(name))))["switches"] == f"{name} > t"
