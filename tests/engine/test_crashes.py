"""The whole service, killed under load."""

import random
import threading
from collections import deque
from contextlib import suppress

import numpy as np
import orjson
import psutil
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from tests.engine.beds import RATES, TRENDS, by_series, chunks, signal, unbroken
from tests.servers import service
from tests.support import http_get, run_cli, wait_for

SECONDS = 240
BEDS = ("a", "b", "d", "e")  # of two workers, each gets two


def send_until(server, pending, answers=None):
    """Send all of `pending`, dropping what is acknowledged, and kill after so many `answers`."""
    with connect(f"{server.ws_url}/v1/ingest", max_queue=None) as socket:

        def send(texts):
            with suppress(ConnectionClosed):
                for text in texts:
                    socket.send(text)

        texts = [orjson.dumps(chunk.to_dict()).decode() for chunk in pending]
        sender = threading.Thread(target=send, args=[texts])
        sender.start()
        with suppress(ConnectionClosed):
            for count in range(len(texts)):
                assert orjson.loads(socket.recv())["ok"]
                pending.popleft()
                if count == answers:
                    server.kill()
        sender.join()


def exported(server, tmp_path, bed):
    out = tmp_path / "out.csv"
    done = run_cli("export", out, "--data", server.data, "--bed", bed, "--channel", "ecg")
    assert done.returncode == 0, done.stderr
    return np.loadtxt(out, delimiter=",", skiprows=1)[:, 1]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_kill_9_loses_nothing_and_changes_no_estimate(tmp_path):
    sent = {bed: chunks(bed, SECONDS, kinds=RATES, seed=seed) for seed, bed in enumerate(BEDS)}
    pending = deque(chunk for together in zip(*sent.values(), strict=True) for chunk in together)
    chance = random.Random(1)
    with service(config="[storage]\ncheckpoint_s = 0.3", workers=2) as server:
        for workers in ("1", "1", "2"):  # so the journal is also shared out anew
            children = psutil.Process(server.process.pid).children()
            send_until(server, pending, chance.randrange(100, 400))
            wait_for(lambda left=children: all(map(has_ended, left)), "the workers to end")
            if workers == "2":
                due = next((it.index for it in pending if (it.bed, it.kind) == ("a", "ecg")), None)
                stored = exported(server, tmp_path, "a")
                np.testing.assert_array_equal(stored[:due], signal("ecg", SECONDS)[:due])
            server.command[server.command.index("--workers") + 1] = workers
            server.start()
        send_until(server, pending)

        for seed, bed in enumerate(BEDS):
            url = f"{server.url}/v1/beds/{bed}/history"
            trends = http_get(url, params={"type": ",".join(TRENDS)}).json()
            assert by_series(trends["updates"]) == unbroken(sent[bed])
            waves = http_get(url, params={"type": "wave"}).json()["updates"]
            for kind in RATES:
                stored = np.concatenate([it["samples"] for it in waves if it["channel"] == kind])
                np.testing.assert_array_equal(stored, signal(kind, SECONDS, seed))
