import json
import subprocess
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from pulsetrace.recordings import open_recording
from pulsetrace_client import Client, Publisher, _replay, replay
from tests import servers
from tests.recordings.samples import RR, ecg, ppg, rows, write
from tests.support import PULSETRACE, free_port, http_get, http_post, run_cli, wait_for

TYPES = ["rate", "beat", "gap", "bed_rate"]


@pytest.fixture(scope="module")
def urls():
    with servers.mosquitto() as broker, servers.service("--mqtt", broker.url) as service:
        yield {"ws": service.ws_url, "http": service.url, "mqtt": broker.url}


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    """Two channels with a dropout."""
    lines = rows(np.arange(40 * 125) / 125, ecg(40, 125), ppg(40))
    return write(tmp_path_factory.mktemp("ward"), ["time,II,Pleth", *lines[:2600], *lines[3000:]])


@pytest.fixture(scope="module")
def analyzed(ward):
    lines = run_cli("analyze", ward, "--only", ",".join(TYPES)).stdout.splitlines()
    return in_order(map(json.loads, lines))


def in_order(updates):
    bedless = [update | {"bed": None, "time": None} for update in updates]
    return sorted(bedless, key=lambda it: (it["type"], it["channel"], it["t"]))


@pytest.mark.parametrize("transport", ["ws", "http", "mqtt"])
def test_a_replay_gives_the_updates_of_analyze(urls, ward, analyzed, transport):
    done = run_cli("replay", ward, "--to", urls[transport], "--bed", transport, "--speed", 0)
    assert done.returncode == 0, done.stderr
    assert sum(it["type"] == "gap" for it in analyzed) == 2
    with Client(urls["http"]) as client:

        def stored():
            updates = client.history(transport, types=TYPES) if transport in client.beds() else []
            return len(updates) >= len(analyzed) and updates

        assert in_order(wait_for(stored, "every update")) == analyzed


def test_an_unpaced_replay_does_not_overrun_the_broker(urls, tmp_path):
    path = write(tmp_path, np.tile(RR, 15), "long.txt")
    assert run_cli("replay", path, "--to", urls["mqtt"], "--speed", 0).returncode == 0
    with Client(urls["http"]) as client:
        whole = pytest.approx(15 * RR.sum() / 1000)
        wait_for(lambda: client.bed("long")["t"] == whole, "every beat")
        assert client.history("long", types=["gap"]) == []


def test_watch_shows_a_looping_replay(urls, tmp_path):
    path = write(tmp_path, [800, 805, 795] * 10, "loop.txt")
    sending = [*PULSETRACE, "replay", path, "--to", urls["ws"], "--loop", "--speed", "10"]
    watching = [*PULSETRACE, "watch", "--url", urls["ws"], "--bed", "loop"]
    with (
        subprocess.Popen(sending) as sender,
        subprocess.Popen(watching, stdout=subprocess.PIPE, text=True) as watcher,
    ):
        try:
            assert any(line.split()[:3] == ["loop", "rr", "75"] for line in watcher.stdout)
        finally:
            sender.kill()
            watcher.kill()


def test_no_service_is_one_line(ward):
    url = f"ws://127.0.0.1:{free_port()}"
    done = run_cli("replay", ward, "--to", url)
    assert done.returncode == 1
    assert done.stderr.endswith(f"\npulsetrace: cannot reach {url}: nothing is listening there\n")


def test_pace_does_not_drift_from_an_offset_and_through_loops(ward, monkeypatch):
    now, sent = 0.0, []

    def sleep(seconds):
        nonlocal now
        now += seconds + 0.01  # every sleep overruns

    def send(chunk):
        sent.append((now, chunk))
        if len({it.run for _, it in sent}) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(_replay, "time", SimpleNamespace(monotonic=lambda: now, sleep=sleep))
    finished = []
    publisher = SimpleNamespace(send=send, finish=lambda bed, **_: finished.append(bed))
    with pytest.raises(KeyboardInterrupt):
        replay(open_recording(ward), publisher, "b", speed=2, start_s=30, loop=True)
    assert finished == ["b"]
    assert sent[0][1].samples.tolist() == ecg(40, 125)[30 * 125 :][:125].tolist()
    assert sent[-1][0] == pytest.approx((10 + 40 + 1) / 2, abs=0.02)
    assert all(a.channel != b.channel for (_, a), (_, b) in pairwise(sent))


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    notes = np.select([np.arange(1250) == at for at in (100, 700, 1249)], ["a", "b", "c"], "")
    lines = rows(np.arange(1250) / 125, ecg(10, 125), notes)
    return write(tmp_path_factory.mktemp("marked"), ["time,II,comment", *lines])


@pytest.mark.parametrize("route", ["ws", "http", "upload"])
def test_marks_reach_the_bed_also_when_it_has_a_past(urls, marked, route):
    bed = f"marks-{route}"
    with Client(urls["http"]) as client:

        def marks():
            found = client.history(bed, types=["mark"]) if bed in client.beds() else []
            return {round(it["t"], 3): it["text"] for it in found}

        for _ in range(2):
            if route == "upload":
                query = {"name": "a.csv", "bed": bed, "speed": 0}
                url = f"{urls['http']}/v1/replays"
                http_post(url, params=query, content=marked.read_bytes()).raise_for_status()
                wait_for(lambda: http_get(url).json()["replays"][-1]["state"] == "finished", "it")  # noqa: B023
            else:
                with Publisher(urls[route]) as publisher:
                    replay(open_recording(marked), publisher, bed, speed=0)
        wait_for(lambda: len(marks()) == 6, "every mark")
        # The second pass follows one missing sample.
        assert marks() == {0.8: "a", 5.6: "b", 9.992: "c", 10.808: "a", 15.608: "b", 20.0: "c"}


def test_a_broker_takes_no_marks_and_the_replay_says_so(urls, marked, caplog):
    with Publisher(urls["mqtt"]) as publisher:
        replay(open_recording(marked), publisher, "unmarked", speed=0, start_s=1)
    assert "2 marks are left out" in caplog.text
