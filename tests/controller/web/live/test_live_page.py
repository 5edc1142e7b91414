"""The live page in Chromium, against real controllers. tests/page has what it shares with the report."""

import signal

import pytest
from chromium import open_browser, open_tab
from dummy_switches import switches_and_controller
from playwright.sync_api import expect
from simulator import installed
from small_networks import funnel, wired

from gmanet.controller.web.live.data import LiveData, live_page
from gmanet.controller.web.snapshot import Snapshot
from gmanet.controller.web.status import status

pytestmark = [pytest.mark.lab, pytest.mark.untimed, pytest.mark.long]


@pytest.fixture(scope="module")
def browser():
    with open_browser() as browser:
        yield browser


def test_it_shows_a_reloads_steps_and_says_when_it_has_lost_the_controller(browser, monkeypatch):
    with switches_and_controller() as (ovs, controller):
        token, network = "t" * 16, funnel(8, 2)
        controller.file.with_name("tokens").write_text(f"{token} all")
        controller.file.with_name("token").write_text(token)
        monkeypatch.setenv("GMANET_TOKEN_FILE", str(controller.file.with_name("token")))
        options = "--cache-wait=0.25", f"--http-tokens={controller.file.with_name('tokens')}"
        controller.write(network)
        controller.start(*options)
        ovs.build(network)
        ovs.point(network.switch_by_name, f"tcp:{controller.listen}")
        controller.until_in_sync()
        url, login = f"http://{controller.http}/", {"username": "me", "password": token}
        with open_tab(browser, url, ["net::ERR_"], http_credentials=login) as page:
            page.set_default_timeout(60_000)
            patiently = {"timeout": 60_000}
            page.goto(url)
            expect(page.locator("#facts")).to_contain_text("0 reloads", **patiently)
            ovs.point(["a"], None)
            controller.until_problem("a: not connected")
            controller.reload(funnel(3, 7))
            expect(page.locator("#reload [aria-current=step]")).to_be_visible(**patiently)
            expect(page.locator("#reload")).to_contain_text("It waits for a", **patiently)
            page.locator("#problems li", has_text="a: not connected").get_by_role("button").click()
            expect(page.locator("#inspector")).to_contain_text("Not connected.")
            expect(page.locator(".switch.troubled")).to_have_attribute("aria-label", "a")

            controller.process.send_signal(signal.SIGSTOP)
            expect(page.locator("#lost")).to_contain_text(
                "it does not answer. What you see is from", **patiently
            )
            expect(page.locator("#verdict .badge")).to_have_text("unknown")
            controller.kill()
            expect(page.locator("#lost")).to_contain_text("it cannot be reached", **patiently)
            controller.start(*options, source="ring:5")
            expect(page.locator("#lost")).to_be_hidden(**patiently)
            expect(page.locator(".switch")).to_have_count(5)


def test_a_problem_that_outlasts_a_reload_still_leads_to_its_place(browser):
    problem = {"kind": "queues", "severity": "fault", "place": {"switch": "c"}, "text": "c", "since": 0}
    url, answers = "http://127.0.0.1/", {"": {"content_type": "text/html", "body": live_page()}}
    with open_tab(browser, url) as page:
        page.route("**", lambda route: route.fulfill(**answers[route.request.url.removeprefix(url)]))
        for network in (wired("b-c"), wired("a-b b-c")):
            seen, live = Snapshot.of(installed(network).supervisor), LiveData()
            answers["live/network"] = {"json": live.network(seen.network)}
            answers["live/state"] = {"json": live.state(seen, status(seen) | {"problem_details": [problem]})}
            if page.url != url:
                page.goto(url)
            expect(page.locator(".switch")).to_have_count(len(network.switches), timeout=60_000)
        page.get_by_role("button", name="show").click()
        expect(page.locator("#inspector h2")).to_have_text("Switch c")
