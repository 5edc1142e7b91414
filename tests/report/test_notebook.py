from xml.etree import ElementTree

import pytest

from gmanet import InputError, Link, Switch, build_network, load_network, make_plan, reroute


@pytest.fixture(scope="module")
def plan():
    return make_plan(load_network("ba:16,2"))


def test_a_plan_shows_as_a_line_or_as_a_short_table_and_a_map(plan):
    assert len(repr(plan)) < 120
    assert "paths: 240 from 242.2 Mbps to" in repr(plan)
    html = plan._repr_html_()
    page = ElementTree.fromstring(html)
    assert len(html) < 8000
    assert [len(page.findall(f".//{tag}")) for tag in ("tr", "circle", "path")] == [6, 16, 28]


def test_names_stay_text():
    plan = make_plan(build_network([Switch("<b>&"), Switch("b")], [Link("<b>&", "b", 10**6, 10**6)]))
    page = ElementTree.fromstring(plan._repr_html_())
    assert (page.find(".//b"), page.find(".//text").text) == (None, "<b>&")
    assert "paths: 0" in make_plan(build_network([Switch("a")], []))._repr_html_()


def test_a_pair_is_looked_up(plan):
    assert plan.between("h3", "s9") == tuple(p for p in plan.paths if (p.src, p.dst) == ("h3", "h9"))
    with pytest.raises(InputError, match="unknown host 'h99'"):
        plan.between("h3", "h99")


def test_pandas_and_networkx_hold_the_same_figures(plan):
    paths, links, graph = plan.to_pandas(), plan.to_pandas("links"), plan.to_networkx()
    sent_bps = paths.groupby("src").allocation_bps.sum()["h3"]
    assert links.set_index("from").allocated_bps["h3"] == pytest.approx(sent_bps)
    assert graph["h3"]["s3"][0]["allocated_bps"] == pytest.approx(sent_bps)
    assert graph.number_of_edges() == len(links) == reroute(plan, [0]).to_networkx().number_of_edges() + 2


def test_parallel_cables_and_the_outermost_names_can_be_seen():
    links = [Link(*ends, 10**6, 10**6) for ends in ("ab", "ba", "ab")]
    page = ElementTree.fromstring(make_plan(build_network([Switch("a"), Switch("b")], links))._repr_html_())
    assert len({path.get("d") for path in page.iter("path")}) == 3
    names = sorted(page.iter("text"), key=lambda text: float(text.get("x")))
    assert [name.get("text-anchor") for name in names] == ["start", "end"]
