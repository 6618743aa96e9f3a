"""Browsers, where they are installed."""

import os
import shutil

import pytest


def program(name, *others):
    path = os.environ.get(name.upper()) or next(filter(None, map(shutil.which, (name, *others))), None)
    return path or pytest.skip(f"no {name} on the path; install it, or name it in {name.upper()}")


@pytest.fixture(scope="module")
def chromium():
    path = program("chromium", "chromium-browser")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def opened(chromium):
    """Opens a file, and afterwards checks that it loaded nothing else and raised no error."""
    page, events = chromium.new_page(), []
    page.set_default_timeout(15_000)
    page.on("request", lambda request: request.url.startswith(("file:", "blob:")) or events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(error))
    page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))

    def open_file(path, width=1280, height=800):
        page.set_viewport_size({"width": width, "height": height})
        page.goto(path.as_uri())
        return page

    yield open_file
    page.close()
    assert events == []


@pytest.fixture
def firefox(tmp_path):
    """Playwright drives only its own build of Firefox, so this is Mozilla's driver."""
    path = program("firefox", "firefox-esr")
    driver = pytest.importorskip("marionette_driver.marionette").Marionette(
        bin=path,
        app="fxdesktop",
        workspace=str(tmp_path),
        port=0,
        headless=True,
        gecko_log=str(tmp_path / "firefox.log"),
    )
    driver.start_session()
    yield driver
    driver.quit(in_app=False)
    driver.cleanup()
