"""Headless Chromium, for pages that must work offline."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.needs import program

DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}


@contextmanager
def chromium():
    path = program("chromium", "chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=quiet)
        yield browser
        browser.close()


@contextmanager
def opened(browser, path, viewport=DESKTOP, **options):
    """Fails if the page requests anything but itself, or writes to the console."""
    requests, complaints = [], []
    with browser.new_context(viewport=viewport, offline=True, **options) as context:
        page = context.new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.goto(path.as_uri())
        yield page
    assert {url for url in requests if not url.startswith("data:")} == {path.as_uri()}
    assert complaints == []
