"""Pages in headless Chromium."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

WIDE, PHONE = {"width": 1440, "height": 900}, {"width": 390, "height": 760}


@contextmanager
def open_browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert chromium, "these tests need Chromium on PATH"
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@contextmanager
def open_tab(browser, home, tolerated=(), **options):
    """Fails on a console message that has none of the `tolerated` texts, or a request outside `home`."""
    page = browser.new_page(**{"viewport": WIDE} | options)
    trouble = []
    page.on("console", lambda told: any(each in told.text for each in tolerated) or trouble.append(told.text))
    page.on("pageerror", trouble.append)
    page.on("request", lambda request: request.url.startswith(home) or trouble.append(request.url))
    try:
        yield page
    finally:
        page.close()
    assert trouble == []


def switch_on_map(page, name):
    return page.locator("#topology").get_by_role("button", name=name, exact=True)


def rows(page, selector):
    return [" ".join(text.split()) for text in page.locator(selector).all_inner_texts()]
