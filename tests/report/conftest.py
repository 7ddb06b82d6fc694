import shutil

import pytest

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def browser():
    """While it is open, Playwright's event loop keeps any other from running in this thread."""
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    chromium = shutil.which("chromium")
    if chromium is None:
        pytest.skip("no chromium on PATH")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=chromium, args=QUIET)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Opens a file. Any console message, dialog or request for something else fails the test."""
    context, troubles = browser.new_context(offline=True), []

    def open_page(path, width=1200, address=""):
        tab, url = context.new_page(), path.absolute().as_uri()
        tab.set_viewport_size({"width": width, "height": 900})
        tab.on("console", lambda message: troubles.append(message.text))
        tab.on("pageerror", lambda error: troubles.append(str(error)))
        tab.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        tab.on("request", lambda request: request.url == url or troubles.append(request.url))
        tab.goto(url + address)
        if tab.locator(".explorer").count():
            tab.wait_for_selector(".explorer.ready")
        return tab

    yield open_page
    context.close()
    assert troubles == []
