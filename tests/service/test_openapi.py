"""The spec tells the truth, and its page works offline."""

import subprocess

import pytest

from tests.service.calls import rr_chunk
from tests.support import chromium, program

# A chunk or a setting can fit the schema and still be refused, as an ECG at 1 Hz is.
CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
    "negative_data_rejection",
]
# A report takes seconds to draw, and has the summary's parameters.
CONFIG = """
generation.max-examples = 15

[[operations]]
include-path = "/v1/beds/{bed}/report"
generation.max-examples = 3
"""


def test_schemathesis(server, api, tmp_path):
    api.post("/v1/ingest", json=rr_chunk("icu-3", 200, ms=400)).raise_for_status()
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    command = [program("schemathesis"), "run", f"{server.url}/openapi.json", "--no-color"]
    command += ["--checks", ",".join(CHECKS), "--phases", "examples,fuzzing", "--seed", "1"]
    command += ["--request-timeout", "120"]
    command += ["--suppress-health-check", "all", "--generation-database", "none"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_api_page_works_under_the_policy_with_nothing_from_elsewhere(server):
    playwright = pytest.importorskip("playwright.sync_api")
    requests, complaints = [], []
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium()).new_page()
        page.set_default_timeout(120_000)
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda it: it.type == "error" and complaints.append(it.text))
        page.goto(f"{server.url}/docs")
        page.locator('[data-path="/healthz"]').click()
        page.get_by_role("button", name="Try it out").click()
        with page.expect_response(f"{server.url}/healthz") as answered:
            page.get_by_role("button", name="Execute").click()
        assert answered.value.ok
    assert complaints == []
    assert all(url.startswith((server.url, "data:")) for url in requests)
