"""One record gives the same updates by every transport as by `analyze`."""

import json
import shutil

import numpy as np
import pytest

from pulsetrace.recordings import open_recording
from tests.servers import mosquitto, service
from tests.service import calls
from tests.support import run_cli, wait_for


@pytest.fixture(scope="module")
def header(recordings, tmp_path_factory):
    """The first ten minutes of MIT-BIH 101, without the labels that would become marks."""
    folder, source = tmp_path_factory.mktemp("record"), recordings / "mitdb"
    first, *rest = (source / "101.hea").read_text().splitlines()
    (folder / "101.hea").write_text("\n".join([first.replace("650000", "216000"), *rest, ""]))
    shutil.copy(source / "101.dat", folder)
    return folder / "101.hea"


@pytest.fixture(scope="module")
def analyzed(header):
    result = run_cli("analyze", header)
    assert result.returncode == 0, result.stderr
    return _of_any_bed(map(json.loads, result.stdout.splitlines()))


def _of_any_bed(updates):
    return [update | {"bed": None, "time": None} for update in updates]


def _chunks(header, bed):
    return [chunk.to_dict() for chunk in open_recording(header).chunks(bed)]


def _has_all_of(api, chunk):
    source = api.get(calls.bed_path(chunk["bed"])).json()["sources"][chunk["channel"]]
    return round(source["t"] * chunk["rate"]) == chunk["index"] + len(chunk["samples"])


def _assert_same(updates, analyzed):
    for place, (got, wanted) in enumerate(zip(_of_any_bed(updates), analyzed, strict=False)):
        assert got == wanted, f"update {place}"
    assert len(updates) == len(analyzed) > 5000


def test_websocket(server, api, bed, header, analyzed):
    chunks = _chunks(header, bed)
    with calls.websocket(server, f"/v1/feed?bed={bed}") as feed:
        answers = calls.stream(server, chunks)
        updates = calls.read_to_mark(api, bed, lambda: calls.receive(feed))
    assert [(it["ok"], it["index"]) for it in answers] == [(True, it["index"]) for it in chunks]
    _assert_same(updates, analyzed)


def test_rest(server, api, bed, header, analyzed):
    chunks = _chunks(header, bed)
    with calls.websocket(server, f"/v1/feed?bed={bed}") as feed:
        for chunk in chunks[:20]:
            api.post("/v1/ingest", json=chunk).raise_for_status()
        for start in range(20, len(chunks), 200):
            api.post("/v1/ingest", json=chunks[start : start + 200]).raise_for_status()
        updates = calls.read_to_mark(api, bed, lambda: calls.receive(feed))
    _assert_same(updates, analyzed)


def test_mosquitto_with_a_restart_mid_stream(bed, header, analyzed):
    chunks = _chunks(header, bed)
    topic = "pulsetrace/in/{bed}/{channel}"
    with (
        mosquitto() as broker,
        service("--mqtt", broker.url, config=calls.PATIENT) as server,
        calls.http(server) as api,
        calls.websocket(server, f"/v1/feed?bed={bed}") as feed,
    ):
        with calls.mqtt(broker.url) as device:
            device.publish(topic, *chunks[:400])
        broker.stop()
        wait_for(lambda: api.get("/healthz").status_code == 503, "the broker to be missed")
        assert broker.url in api.get("/healthz").json()["parts"]["broker"]
        broker.start()
        with calls.mqtt(broker.url) as device:
            device.publish(topic, *chunks[400:600])  # these may find the service away
            wait_for(lambda: api.get("/healthz").status_code == 200, "the service to reconnect")
            device.publish(topic, *chunks[600:])
        wait_for(lambda: _has_all_of(api, chunks[-1]), "the last chunk", timeout=240)
        updates = calls.read_to_mark(api, bed, lambda: calls.receive(feed))
    _assert_same(updates, analyzed)


def test_the_tracker_follows_the_labelled_beats(recordings):
    """Lead V1 fades out several times, and then has no `tracked_hz` for a second or two."""
    wfdb = pytest.importorskip("wfdb")
    labels = wfdb.rdann(str(recordings / "mitdb" / "101"), "atr")
    beats = labels.sample[np.isin(labels.symbol, list("NAQV"))] / labels.fs
    result = run_cli("analyze", recordings / "mitdb" / "101.hea", "--only", "rate")
    rates = list(map(json.loads, result.stdout.splitlines()))
    for lead, most_unknown in (("MLII", 0.0), ("V1", 0.02)):
        own = [(it["t"], it["tracked_hz"]) for it in rates if it["channel"] == lead]
        t, tracked_hz = np.array(own, dtype=float).T
        right = []
        for start in range(20, 1790, 10):
            labelled_hz = 1 / np.diff(beats[(beats >= start) & (beats < start + 10)]).mean()
            error_hz = np.nanmean(tracked_hz[(t >= start) & (t < start + 10)]) - labelled_hz
            right.append(abs(error_hz) * 60 <= 5)
        assert np.mean(right) >= 0.95
        assert np.isnan(tracked_hz[t >= 20]).mean() <= most_unknown
