from urllib.parse import quote

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from tests import servers, support

PATIENCE_MS = 60_000
CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


# Playwright keeps an event loop running, so it must end before other packages' tests start theirs.
@pytest.fixture(scope="module")
def browser():
    chromium = support.chromium()
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """A page that fails its test on any script error or breach of the content security policy."""
    faults = []
    place = {"locale": "en-US", "timezone_id": "Europe/Berlin"}
    with browser.new_context(viewport={"width": 1280, "height": 800}, **place) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error.stack or str(error)))
        page.on("console", lambda it: "Security Policy" in it.text and faults.append(it.text))
        yield page
    assert not faults


@pytest.fixture(scope="module")
def service():
    with servers.service() as running:
        yield running


@pytest.fixture
def api(service):
    """The module's service, emptied after each test."""
    with httpx.Client(
        base_url=f"{service.url}/v1", timeout=60, trust_env=False, verify=support.TRUST_NOBODY
    ) as client:
        yield client
        for bed in client.get("/beds").json()["beds"]:
            client.delete(f"/beds/{quote(bed['bed'], safe='')}").raise_for_status()
