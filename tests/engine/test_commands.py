"""`export` and `bench`, against one running service."""

import json

import numpy as np
import pytest

from pulsetrace.recordings import open_recording
from pulsetrace_service._bench.search import MOST_TRIALS, most_beds
from tests.engine.beds import chunks, signal
from tests.servers import service
from tests.support import free_port, http_get, http_post, run_cli


@pytest.fixture(scope="module")
def server():
    with service("--mqtt", "embedded") as server:
        sent = [chunk.to_dict() for chunk in chunks("a", 20, kinds=("ecg", "ppg"))]
        http_post(f"{server.url}/v1/ingest", json=sent).raise_for_status()
        yield server


def test_export_writes_a_range_as_edf_while_the_service_runs(server, tmp_path):
    out, names = tmp_path / "a.EDF", ["--bed", "a", "--channel", "ecg"]
    done = run_cli("export", out, "--data", server.data, *names, "--start", 5, "--end", 15)
    assert done.returncode == 0, done.stderr
    read = np.concatenate([chunk.samples for chunk in open_recording(out).chunks("a")])
    np.testing.assert_allclose(read, signal("ecg", 20)[1250:3750], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "folder", "bed", "cause"),
    [
        ("a.csv", "", "b", "no bed 'b'; it has a"),
        ("a.txt", "", "a", ".csv, .edf or .zip"),
        ("a.csv", "elsewhere", "a", "no store in"),
    ],
)
def test_export_names_what_is_wrong_and_writes_nothing(server, tmp_path, name, folder, bed, cause):
    done = run_cli("export", tmp_path / name, "--data", server.data / folder, "--bed", bed)
    assert done.returncode == 1
    assert cause in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("transport", ["websocket", "mqtt"])
def test_bench_accounts_for_every_sample_and_removes_its_beds(server, transport):
    target = server.mqtt_url if transport == "mqtt" else server.ws_url
    load = ["--beds", 3, "--seconds", 1, "--limit-ms", 60_000]
    done = run_cli("bench", "--to", target, "--service", server.ws_url, *load, "--json")
    result = json.loads(done.stdout)
    assert (result["transport"], result["held"], result["lost_samples"]) == (transport, True, 0)
    assert 0 < result["p50_ms"] <= result["p99_ms"] <= result["max_ms"]
    assert [bed["bed"] for bed in http_get(f"{server.url}/v1/beds").json()["beds"]] == ["a"]


def test_bench_says_when_nothing_listens():
    done = run_cli("bench", "--to", f"ws://127.0.0.1:{free_port()}", "--beds", 1)
    assert done.returncode == 1
    assert "cannot reach" in done.stderr


@pytest.mark.parametrize("capacity", [0, 30, 299, 420, 5000])
def test_the_search_closes_in_on_the_capacity(capacity):
    tried = []
    found = most_beds(lambda beds: tried.append(beds) or beds <= capacity, 300, 1000)
    assert 0.9 * min(capacity, 1000) <= found <= capacity
    assert len(tried) <= MOST_TRIALS
