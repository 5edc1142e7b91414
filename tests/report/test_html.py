"""The page in headless Chromium. Every test also fails on a console error or a network request."""

from dataclasses import replace
from itertools import pairwise

import pytest
from chromium import open_browser, open_tab, rows, switch_on_map
from click.testing import CliRunner
from made_up_verification import made_up_scenario, made_up_verification
from playwright.sync_api import expect
from with_lanes import lane, square
from worked_example import write_worked_example

from gmanet.allocation import Host, InputError, Link, Switch, build_network, make_plan
from gmanet.allocation.failover import reroute
from gmanet.allocation.units import format_rate
from gmanet.cli.main import main
from gmanet.harness.scenarios import SCENARIOS
from gmanet.report import html
from gmanet.report.html import plan_page, verification_page
from gmanet.report.scenario_words import STORIES
from gmanet.topologies import dump_network, load_network


@pytest.fixture(scope="module")
def browser():
    with open_browser() as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    file = tmp_path / "report.html"
    with open_tab(browser, file.as_uri()) as page:

        def show(text):
            file.write_text(text, encoding="utf-8")
            page.goto(file.as_uri())
            return page

        yield show


@pytest.fixture
def example(tmp_path):
    return load_network(write_worked_example(tmp_path / "example.yaml"))


def click_cell(page, row, column):
    grid = page.evaluate("heatGrid")
    x, y = grid["left"] + (column + 0.5) * grid["across"], grid["top"] + (row + 0.5) * grid["down"]
    page.locator("#heatmap").click(position={"x": x, "y": y})


def click_switch(page, name):
    switch_on_map(page, name).click()


def test_clicking_a_pair_shows_its_path_and_explanation(show, example):
    page = show(plan_page(make_plan(example)))
    expect(page.locator("#verdict")).to_contain_text("No link and no matrix entry is over-allocated")
    click_cell(page, 2, 0)
    expect(page.locator("#inspector h2")).to_have_text("hb → ha1")
    expect(page.locator(".amount")).to_have_text("250 kbps")
    sender, receiver = (example.host_by_name[name].address for name in ("hb", "ha1"))
    expect(page.locator("#inspector")).to_contain_text(f"1,500 bytes, from {sender} to {receiver}.")
    assert rows(page, ".hops tbody tr:last-child") == [
        "4 Mbps 2 Mbps 4 Mbps 2 Mbps 1 Mbps",
        "2 Mbps 1 Mbps 2 Mbps 500 kbps 500 kbps",
        "1 Mbps 1 Mbps 1 Mbps 250 kbps 250 kbps",
    ]
    expect(page.locator(".hops .bottleneck button")).to_have_text("A1")
    expect(page.locator(".advice")).to_contain_text(
        "A1, from A to ha1. 100 kbps more there gives the path 275 kbps"
    )
    assert sorted(page.locator("#topology text.chosen").all_text_contents()) == ["A", "A1", "B"]
    click_cell(page, 3, 4)
    expect(page.locator("#inspector")).to_contain_text("No guarantee: the links and policies allow no path.")


def test_clicking_a_switch_shows_its_matrix(show, example):
    page = show(plan_page(make_plan(example)))
    click_switch(page, "C")
    assert rows(page, ".matrix tr") == [
        "hc B D divergent capacity",
        "hc · 1 · 1 10",
        "B 1 · 3 4 10",
        "D · 3 · 3 10",
        "convergent 1 4 3",
        "capacity 10 10 10",
    ]
    page.get_by_role("button", name="back to").click()
    expect(page.locator(".amount")).to_have_text("62.5 kbps")


def test_an_over_allocation_is_shown_where_it_is(show, example):
    page = show(plan_page(make_plan(example, algorithm="a1")))
    expect(page.locator("#verdict .fail")).to_have_text("over-allocated")
    click_switch(page, "A1")
    expect(page.locator("#inspector p.bad")).to_have_text("Over-allocated: 3 Mbps from A to ha1.")


def test_the_menus_choose_a_pair_with_all_its_paths(show):
    plan = make_plan(load_network("ba:8,2").with_paths(3))
    page = show(plan_page(plan))
    page.locator("#source").select_option(label="h2")
    page.locator("#destination").select_option(label="h7")
    paths = [path for path in plan.paths if (path.src, path.dst) == ("h2", "h7")]
    assert rows(page, ".amount") == [format_rate(path.allocation_bps) for path in paths]
    assert rows(page, ".hops button") == [switch for path in paths for switch in path.switches]


def test_a_verification_shows_each_scenario_beside_the_run_without_meters(show, example):
    plan = make_plan(example)
    scenarios = made_up_scenario(plan, "full"), made_up_scenario(plan, "control", lossy=2, metered=False)
    page = show(verification_page(made_up_verification(plan, *scenarios)))
    expect(page.locator("#verdict .pass")).to_be_visible()
    full, control = page.locator(".scenario").all()
    assert [card.locator("circle.kept").count() for card in (full, control)] == [18, 16]
    expect(control).to_contain_text("without meters")
    assert full.bounding_box()["y"] == control.bounding_box()["y"]
    control.locator("circle.lost").last.click()
    assert rows(page, "#inspector .named tbody tr") == [
        "full 250 kbps 250 kbps 0 of 100",
        "control 250 kbps 232.5 kbps 7 of 100",
    ]
    page.locator("#load-source").select_option(label="measured: control")
    expect(page.locator("#load-legend")).to_contain_text("dropped guaranteed frames")
    expect(page.locator("#links-of")).to_have_text("as measured in control")
    first = next(link for link in plan.links if link.link is not None)
    assert rows(page, "#links tbody tr")[0].startswith(f"{first.source} → {first.target} 50.0% 10 Mbps 14 ")
    assert "load=control" in page.url


def test_a_card_says_what_was_sent_and_what_to_expect(show):
    hosts = [Host(name, "s", 6000, 6000) for name in "ab"]
    plan = make_plan(build_network([Switch("s")], [], hosts))
    full, control = made_up_scenario(plan, "full"), made_up_scenario(plan, "control", lossy=1, metered=False)

    def delivering(bps):
        return replace(full, paths=[replace(each, delivered_bps=bps) for each in full.paths])

    page = show(verification_page(made_up_verification(plan, delivering(9000), control, delivering(90_000))))
    explained, without_meters, unexplained = page.locator(".scenario").all()
    expect(explained).to_contain_text("Sent: 200 frames on 2 paths, for 2 s.")
    expect(explained).to_contain_text("one burst on top of its rate. So a → b delivered 9 kbps on 6 kbps")
    expect(without_meters).to_contain_text("Frames should be lost here")
    expect(unexplained).not_to_contain_text("burst")
    assert STORIES.keys() == set(SCENARIOS)


def test_the_labels_of_a_narrow_plot_keep_apart(show):
    plan = make_plan(square(lane("ha", "hc", 0.2)))
    names = ("full", "rogue", "flood", "control", "reload")
    page = show(verification_page(made_up_verification(plan, *(made_up_scenario(plan, n) for n in names))))
    boxes = [label.bounding_box() for label in page.locator(".scenario").first.locator(".tick").all()]
    assert len(boxes) > 1
    assert all(a["x"] + a["width"] < b["x"] for a, b in pairwise(boxes))


@pytest.mark.parametrize("name", ["burst", "express"])
def test_delays_are_shown_against_their_bounds(show, example, name):
    plan = make_plan(example)
    made_up = made_up_scenario(plan, name)
    timed = [
        replace(r, longest_delay_s=0.3 if n == 3 else 0.05, delay_bound_s=0.25)
        for n, r in enumerate(made_up.paths)
    ]
    page = show(verification_page(made_up_verification(plan, replace(made_up, paths=timed))))
    expect(page.locator(".scenario")).to_contain_text("longest delay")
    expect(page.locator(".delays")).to_contain_text("closest: 300 ms, bound 250 ms")
    assert page.locator(".delays .late").count() == 1
    assert page.locator(".scenario circle").count() == len(timed)
    expect(page.locator("#inspector")).to_contain_text("Arrives within")


@pytest.mark.parametrize("verdict", ["fail", "inconclusive"])
def test_what_did_not_pass_says_why(show, example, verdict):
    plan = make_plan(example)
    nothing = replace(made_up_scenario(plan, "full", verdict, "the <b>cause"), paths=(), links=())
    page = show(verification_page(made_up_verification(plan, nothing)))
    expect(page.locator("#verdict")).to_have_text(f"{verdict} full: the <b>cause.")
    page.locator("#load-source").select_option(label="measured: full")
    expect(page.locator(".pass")).to_have_count(0)


@pytest.mark.parametrize("name", ["</script><b>", "=1+1", "<!--<script>", "$script'\"&amp;", "__proto__"])
def test_names_stay_text(show, name):
    hosts = [Host(f"{name}h", name, 10**6, 10**6), Host("b", "t", 10**6, 10**6)]
    links = [Link(name, "t", 10**6, 10**6, name=f"{name}{n}") for n in (1, 2)]
    page = show(plan_page(make_plan(build_network([Switch(name), Switch("t")], links, hosts)), name))
    expect(page.locator("#title")).to_have_text(name)
    assert name in page.locator("#topology text").all_text_contents()
    click_cell(page, 0, 1)
    expect(page.locator("#inspector h2")).to_have_text(f"{name}h → b")
    click_switch(page, name)
    expect(page.locator("#inspector h2")).to_have_text(f"Policy of {name}")
    expect(page.locator("#tooltip")).to_contain_text(name)
    expect(page.locator("script")).to_have_count(2)


@pytest.mark.parametrize("size", [8, 34, 110])
def test_every_switch_has_a_label_that_covers_no_other(show, size):
    page = show(plan_page(make_plan(load_network(f"ba:{size},2"))))
    boxes = page.locator("#topology text").evaluate_all(
        "all => all.map(t => t.getBBox()).map(b => [b.x, b.y + b.height / 4, b.width, b.height / 2])"
    )
    assert len(boxes) == size
    for n, (x, y, width, height) in enumerate(boxes):
        assert not any(
            x < u + w and u < x + width and y < v + h and v < y + height for u, v, w, h in boxes[:n]
        )
    click_cell(page, size - 1, size - 2)
    expect(page.locator("#inspector h2")).to_have_text(f"h{size} → h{size - 1}")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_zooming_and_a_narrow_screen(show, example):
    page = show(plan_page(make_plan(example)))
    switch = page.locator("#topology .switch").first
    before = switch.get_attribute("cx")
    page.locator("#zoom-in").click()
    assert switch.get_attribute("cx") != before
    page.locator("#zoom-out").click()
    assert switch.get_attribute("cx") == before
    page.set_viewport_size({"width": 400, "height": 800})
    click_switch(page, "B")
    expect(page.locator(".matrix")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_link_that_is_down_is_crossed_out(show):
    page = show(plan_page(reroute(make_plan(load_network("ring:4")), [0])))
    expect(page.locator("#topology .cut")).to_have_count(1)
    assert [" down " in row for row in rows(page, "#links tbody tr")[:3]] == [True, True, False]


def test_a_network_without_paths(show):
    page = show(plan_page(make_plan(build_network([Switch("s")], [], [Host("h", "s", 10**6, 10**6)]))))
    expect(page.locator("#verdict")).to_contain_text("No pair of hosts has a guarantee.")
    click_switch(page, "s")
    expect(page.locator(".matrix")).to_be_visible()


def test_the_page_writes_rates_as_the_command_does(show, example):
    rates = [0.00123456, 8.7079, 999.99, 1000, 62_500, 290_000, 1_999_999, 4.35e9, 2.5e15]
    page = show(plan_page(make_plan(example)))
    assert page.evaluate("rates => rates.map(bps => rate(bps))", rates) == [format_rate(bps) for bps in rates]


def test_a_plan_too_large_for_a_browser_is_refused(example, monkeypatch):
    monkeypatch.setattr(html, "MAX_PATHS", 10)
    with pytest.raises(
        InputError, match="at most 10 paths, and this has 18: choose fewer with --from or --to"
    ):
        plan_page(make_plan(example))


def test_lanes_failures_and_worst_cases_show(show, tmp_path):
    network = square(lane("ha", "hc", 2, protect=True, via=["b"]), lane("hb", "ha", 3))
    (file := tmp_path / "ring.yaml").write_text(dump_network(network))
    CliRunner().invoke(
        main, ["plan", str(file), "--report", str(tmp_path / "ring.html")], catch_exceptions=False
    )
    page = show((tmp_path / "ring.html").read_text())
    expect(page.locator("#tables table").first.locator("tbody tr")).to_have_count(4)
    weakest, protected = page.locator("#tables table").last.locator("tbody tr").all()
    expect(weakest).to_contain_text("a - b")
    expect(protected.locator("td")).to_have_text(["hc", "protected lane", "2 Mbps", "2 Mbps", "2 Mbps", ""])
    click_cell(page, 0, 2)
    expect(page.locator(".advice")).to_contain_text("A lane")
    expect(page.locator(".path")).to_contain_text("Route: a › b › cBackup: a › d › c")  # noqa: RUF001
