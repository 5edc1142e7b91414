"""`gmanet lab --page`, watched in Chromium."""

import re
import socket
import subprocess
import sys
from contextlib import contextmanager
from functools import partial

import pytest
from chromium import open_browser, open_tab
from dummy_switches import eventually
from gmanet_process import GMANET, gmanet
from playwright.sync_api import expect

from gmanet.controller.web.client import fetch

pytestmark = pytest.mark.lab

# The way round by c has too little for the contract.
TRIANGLE = """
version: 1
switches: {a: {}, b: {}, c: {}}
hosts:
  bank: {switch: a, capacity: 8Mbps}
  shop: {switch: b, capacity: 8Mbps}
links:
  - {between: [a, b], capacity: 2Mbps}
  - {between: [a, c], capacity: 200kbps}
  - {between: [c, b], capacity: 200kbps}
paths:
  require:
    - {from: bank, to: shop, rate: 500kbps}
"""
SENDER = """
import socket, sys, time
out = socket.socket(type=socket.SOCK_DGRAM)
out.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, int(sys.argv[2]))
open(f"began{sys.argv[2]}", "w").close()
start = time.monotonic()
for n in range(15_000):
    time.sleep(max(0, start + n / 375 - time.monotonic()))
    out.sendto(bytes(958), (sys.argv[1], 9))
"""
SOON = {"timeout": 10_000}


@contextmanager
def lab_with_page(folder, *args):
    """Yields a function that enters a line at the prompt, and the log, once that has the page's address."""
    log, argv = folder / "log", [*GMANET, "lab", *args, "--page-port=0"]
    with (
        log.open("w") as out,
        subprocess.Popen(argv, cwd=folder, stdin=subprocess.PIPE, stderr=out, text=True) as lab,
    ):
        eventually(lambda: lab.poll() is not None or "is at http://" in log.read_text(), 120)
        assert lab.poll() is None, log.read_text()
        yield partial(print, file=lab.stdin, flush=True), log
    assert lab.returncode == 0, log.read_text()


def test_a_flood_a_cut_and_a_broken_contract_show_within_ten_seconds_in_a_lab(tmp_path):
    def flood(tos):
        enter(f"bank {sys.executable} -S send.py shop {tos} &")
        eventually((tmp_path / f"began{tos}").exists)

    (tmp_path / "network.yaml").write_text(TRIANGLE)
    (tmp_path / "send.py").write_text(SENDER)
    with open_browser() as browser, lab_with_page(tmp_path, "network.yaml", "--scale=1") as (enter, log):
        url = re.search(r"http://\S+/", log.read_text())[0]
        with open_tab(browser, url) as page:
            page.goto(f"{url}#from=bank&to=shop")
            page.evaluate("window.neverReloaded = true")
            busiest, panel = page.locator("#links tbody tr").first, page.locator("#inspector")
            expect(page.locator("#verdict .badge")).to_have_text("healthy", **SOON)
            expect(panel).to_contain_text("Route: a › b")  # noqa: RUF001
            expect(page.locator("#contracts tbody")).to_contain_text("holds")

            flood(0)
            expect(busiest).to_have_text(re.compile(r"^a → b(9\d|10\d)\.\d%"), **SOON)
            flood(184)
            expect(page.locator("#traffic-now")).to_have_text(
                re.compile(r"[1-9].* passed, .* dropped"), **SOON
            )

            enter("link a b down")
            expect(page.locator("#contracts tbody")).to_contain_text("broken", **SOON)
            expect(page.locator("#problems")).to_contain_text("bank to shop requires 500 kbps")
            expect(page.locator("#problems")).to_contain_text("routed around")
            expect(page.locator("#topology .cut")).to_have_count(1)
            expect(page.locator("#verdict .fail")).to_be_visible()
            expect(panel).to_contain_text("Route: a › c › b")  # noqa: RUF001
            assert page.evaluate("neverReloaded")
            assert page.request.get(url, headers={"Host": "other.example"}).status == 421


@pytest.mark.long
@pytest.mark.untimed
def test_each_domain_has_a_page_of_its_own(tmp_path):
    with lab_with_page(tmp_path, "ba:4,1", "--domains=2") as (_, log):
        urls = eventually(
            lambda: len(found := re.findall(r"is at (http://\S+)/", log.read_text())) == 2 and found
        )
        names = [{switch["name"] for switch in fetch(url, "/live/network")["switches"]} for url in urls]
    assert names[0] ^ names[1] == {"s1", "s2", "s3", "s4"}


@pytest.mark.untimed
def test_a_port_in_use_is_told_before_a_lab_is_built():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = gmanet("lab", "ba:4,1", "--page-port", taken.getsockname()[1], input="")
    assert (done.returncode, "choose another with --page-port" in done.stderr) == (3, True)
    assert "Starting" not in done.stderr
