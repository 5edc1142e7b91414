"""What the report and the live page share, on both, in Chromium."""

import re
from contextlib import ExitStack
from itertools import pairwise
from urllib.parse import urlencode

import pytest
from chromium import PHONE, open_browser, open_tab, rows, switch_on_map
from dummy_switches import RunningController
from playwright.sync_api import expect
from with_lanes import drained, lane, requiring

from gmanet.allocation import Host, Link, Service, Switch, build_network, make_plan
from gmanet.report.html import plan_page

HOSTILE = ["</script><b>", "<img src=x onerror=alert(1)>", "$script'\"&amp;#=", "__proto__"]
# On a map, with a link from each end of the row to the other.
ROW = ["west", "middle", "east", *HOSTILE]
NETWORK = build_network(
    [Switch(name, position=(n % 3, 50 + n // 3)) for n, name in enumerate(ROW)],
    [Link(a, b, 10**7, 10**7, name=f"{a} to {b}"[:40]) for a, b in [("west", "east"), *pairwise(ROW)]],
    [Host(f"at {name}", name, 10**7, 10**7) for name in ROW],
).with_paths(2)
CALLS = lane("at middle", "at west", 1, protect=True, delay_s=1, traffic=[Service("udp", 5060)])
NETWORK = drained(requiring(NETWORK, CALLS), HOSTILE[3], f"{HOSTILE[0]}-{HOSTILE[1]}")


@pytest.fixture(scope="module")
def browser():
    with open_browser() as browser:
        yield browser


@pytest.fixture(scope="module", params=["report", "live"])
def url(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    if request.param == "report":
        (folder / "report.html").write_text(plan_page(make_plan(NETWORK)), "utf-8")
        yield (folder / "report.html").as_uri()
        return
    with ExitStack() as stack:
        controller = RunningController(folder, stack)
        controller.write(NETWORK)
        controller.start()
        yield f"http://{controller.http}/"


@pytest.fixture
def show(browser, url):
    with ExitStack() as stack:

        def show(src="at west", dst="at east", **options):
            page = stack.enter_context(open_tab(browser, url, **options))
            page.goto(f"{url}#{urlencode({'from': src, 'to': dst})}")
            expect(page.locator(".amount").first).to_be_visible()
            return page

        yield show


def menus(page):
    return [page.locator(f"{menu} :checked").inner_text() for menu in ("#source", "#destination")]


def test_the_address_holds_what_is_chosen_and_back_restores_it(show):
    def until_the_address_is(ending):
        # The browser hears of a new address a moment after the page, and leaving before that would lose it.
        expect(page).to_have_url(re.compile(f"{re.escape(ending)}$"))

    page = show()
    heading = page.locator("#inspector h2")
    page.locator("#source").select_option(label="at middle")
    expect(heading).to_have_text("at middle → at east")
    switch_on_map(page, "west").click()
    until_the_address_is("#from=at+middle&to=at+east&switch=west")
    page.reload()
    expect(heading).to_have_text(re.compile("(Policy of|Switch) west"))
    for pair in (["at middle", "at east"], ["at west", "at east"]):
        page.go_back()
        expect(heading).to_have_text(" → ".join(pair))
        assert menus(page) == pair
    page.locator("#destination").select_option(label="at middle")
    until_the_address_is("#from=at+west&to=at+middle")
    address = page.url
    page.goto("about:blank")
    page.go_back()
    expect(heading).to_have_text("at west → at middle")
    assert (menus(page), page.url) == (["at west", "at middle"], address)
    page.goto(address.replace("middle", "nowhere"))
    expect(page.locator("#inspector")).to_contain_text("The address names what is not here: at nowhere.")


def test_the_map_tells_links_and_paths_apart_and_zooms_on_the_route(show):
    page = show()
    nearest = page.locator("#topology").evaluate(
        """map => {
          const middle = map.querySelector('[aria-label=middle]');
          const [cx, cy] = [middle.cx.baseVal.value, middle.cy.baseVal.value];
          const distances = [...map.querySelectorAll('.half')].map(half => [0, 0.9, 1]
            .map(t => half.getPointAtLength(t * half.getTotalLength()))
            .map(({ x, y }) => Math.hypot(x - cx, y - cy)));
          return Math.min(...distances.filter(([atStart]) => atStart > 1).flat());
        }"""
    )
    assert nearest > 11
    colours = page.locator(".route").evaluate_all("all => all.map(each => getComputedStyle(each).stroke)")
    keys = page.locator(".route-key").evaluate_all("all => all.map(each => each.style.background)")
    assert set(colours) == set(keys) and len(set(keys)) == 2
    for _ in range(4):
        page.locator("#zoom-in").click()
        frame = page.locator("#topology").bounding_box()
        places = page.locator(".switch.chosen").evaluate_all(
            "all => all.map(c => [c.cx, c.cy].map(x => x.baseVal.value))"
        )
        assert any(0 < x < frame["width"] and 0 < y < frame["height"] for x, y in places)
    row = page.locator("#links tbody tr").nth(1)
    name = row.locator("th").inner_text()
    row.locator("td").last.click()
    expect(page.locator("#inspector h2")).to_have_text(f"Link {name}")


def test_lanes_and_drains_show(show):
    page = show("at middle", "at west")
    panel = page.locator("#inspector")
    expect(panel.locator(".lane")).to_have_text("express lane for UDP 5060")
    expect(panel).to_contain_text("Route: middle › westBackup: middle › east › west")  # noqa: RUF001
    expect(page.locator("#topology .drain")).to_have_count(2)
    expect(page.locator("#load-legend")).to_contain_text("drained")
    expect(page.locator("header")).to_contain_text(re.compile("2 drained|Drained: '__proto__'"))
    switch_on_map(page, HOSTILE[3]).click()
    expect(panel).to_contain_text("Drained")
    switch_on_map(page, HOSTILE[0]).click()
    expect(panel).not_to_contain_text("Drained")
    panel.get_by_role("button", name=f"→ {HOSTILE[1]}").click()
    expect(panel).to_contain_text("Drained")


def test_on_a_phone(show):
    page = show(viewport=PHONE, has_touch=True)
    page.locator("#source").scroll_into_view_if_needed()
    page.locator("#source").select_option(label="at middle")
    expect(page.locator("#inspector h2")).to_have_text("at middle → at east")
    expect(page.locator("#destination")).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")

    page.locator("#topology").scroll_into_view_if_needed()
    spot = (
        page.locator(".reach")
        .nth(2)
        .evaluate(
            """half => {
          const point = half.getPointAtLength(half.getTotalLength() * 0.7);
          const { x, y } = point.matrixTransform(half.getScreenCTM());
          return [x, y];
        }"""
        )
    )
    page.touchscreen.tap(*spot)
    expect(page.locator("#inspector h2")).to_have_text("Link west → middle (west to middle)")
    expect(page.locator("#inspector > p").first).to_have_text(re.compile("allocated|not measured"))
    expect(page.locator("#inspector > p").first).to_be_in_viewport()

    table, key = page.locator("#links"), page.locator("#links tbody th").first
    before = key.bounding_box()["x"]
    assert table.evaluate("table => (table.scrollLeft = 1000, table.scrollLeft)") > 0
    assert key.bounding_box()["x"] == pytest.approx(before, abs=1)


def test_by_keyboard(show):
    def focus():
        return page.evaluate("document.activeElement.id || document.activeElement.ariaLabel")

    page = show()
    stops = []
    while "west" not in stops:
        page.keyboard.press("Tab")
        stops.append(focus())
    assert stops.index("source") + 1 == stops.index("destination") < stops.index("west")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#tooltip")).to_have_text(
        re.compile(r"^middle\s.*to east: .*(allocated|not measured)", re.S)
    )
    scrolled = page.evaluate("scrollY")
    page.keyboard.press("Space")
    expect(page.locator("#inspector h2")).to_contain_text("middle")
    assert (focus(), page.evaluate("scrollY")) == ("middle", scrolled)
    assert "middle → east" in " ".join(rows(page, "#inspector .named tbody th"))
    page.keyboard.press("Tab")
    assert focus() not in ROW

    page.get_by_role("button", name="back to").press("Enter")
    expect(page.locator("#inspector h2")).to_have_text("at west → at east")
    assert focus() == "inspector"
    link = page.locator("#links button").nth(3)
    link.press("Space")
    expect(link).to_have_attribute("aria-current", "true")
    expect(link).to_be_focused()


def test_long_names_and_those_from_right_to_left_stay_legible(browser, tmp_path):
    names = ["שלום", "עולם", "😀" * 30 + "W" * 30]
    links = [Link(a, b, 10**7, 10**7) for a, b in pairwise(names)]
    hosts = [Host(f"{name}א", name, 10**7, 10**7) for name in names]
    file = tmp_path / "report.html"
    file.write_text(plan_page(make_plan(build_network(list(map(Switch, names)), links, hosts))), "utf-8")
    with open_tab(browser, file.as_uri()) as page:
        page.goto(f"{file.as_uri()}#{urlencode({'from': hosts[0].name, 'to': hosts[1].name})}")
        first, last = page.locator("#inspector h2").evaluate(
            """({ firstChild: text }) => [0, text.length - 1].map(at => {
              const range = new Range();
              range.setStart(text, at);
              range.setEnd(text, at + 1);
              return range.getBoundingClientRect().x;
            })"""
        )
        assert first < last
        assert page.locator("#links").evaluate("table => table.scrollWidth <= table.clientWidth")
        assert "😀" * 21 + "…" in page.locator("#topology text").all_text_contents()


def test_names_stay_text(show):
    page = show(f"at {HOSTILE[0]}", f"at {HOSTILE[2]}")
    expect(page.locator("#inspector h2")).to_have_text(f"at {HOSTILE[0]} → at {HOSTILE[2]}")
    for name in HOSTILE:
        switch_on_map(page, name).click()
        expect(page.locator("#inspector h2")).to_contain_text(name)
        expect(page.locator("#tooltip")).to_contain_text(name)
        assert page.evaluate("new URLSearchParams(location.hash.slice(1)).get('switch')") == name
        page.locator("#inspector .named button").first.click()
        expect(page.locator("#inspector h2")).to_contain_text(f"Link {name} → ")
    expect(page.locator("img, main b:not(.bad), script:not(body > *)")).to_have_count(0)
