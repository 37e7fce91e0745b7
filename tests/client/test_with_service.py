"""The client against a real service and a real Mosquitto."""

import os
import subprocess
import sys

import numpy as np
import pytest
import trustme

from pulsetrace import Chunk
from pulsetrace_client import Client, Publisher, RefusedError, Subscription
from tests import servers
from tests.support import ROOT, program, wait_for

TRANSPORTS = ["ws", "http", "mqtt"]


def beats(bed, count=10, **fields):
    return Chunk(bed=bed, channel="a/b #1", kind="rr", samples=np.full(count, 800.0), **fields)


def bed_time(client, bed):
    return round(client.bed(bed)["t"], 6) if bed in client.beds() else None


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_publish_subscribe_and_poll_with_awkward_names(urls, transport):
    bed = f"{transport} 3/ü+%2F?"
    with Subscription(urls[transport], beds=[bed], types=["beat"]) as feed:
        with Publisher(urls[transport]) as publisher:
            publisher.send(beats(bed))
        update = feed.get(timeout=200)
    assert (update["bed"], update["channel"], update["rr_ms"]) == (bed, "a/b #1", 800)
    with Client(urls["http"]) as client:
        wait_for(lambda: bed_time(client, bed) == 8, "the bed's clock")
        assert client.bed(bed)["channels"]["a/b #1"]["rate"]["bpm"] == pytest.approx(75)
        client.configure(bed, alarm_limits={"rate_high": 99})
        client.mark(bed, "stood up", t=3)
        marks = wait_for(lambda: client.history(bed, types=["mark"]), "the mark")
        assert [(it["text"], it["t"]) for it in marks] == [("stood up", 3)]
        with pytest.raises(RefusedError, match="nobody"):
            client.bed("nobody")


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_refusal_names_the_field(urls, transport):
    with Publisher(urls[transport]) as publisher:
        publisher.send(beats(f"contrary-{transport}", unit="ms"))
        publisher.send(beats(f"contrary-{transport}", unit="s"))
        with pytest.raises(RefusedError, match="unit") as raised:
            wait_for(publisher.flush, "the refusal")
    assert raised.value.field == "unit"


@pytest.mark.parametrize("transport", ["ws", "http"])
def test_a_chunk_that_is_too_large_is_refused_not_resent_for_ever(urls, transport):
    samples = np.full(500_000, -1e-7 / 3)
    with Publisher(urls[transport]) as publisher:
        publisher.send(Chunk(bed="large", channel="x", kind="signal", rate=100, samples=samples))
        with pytest.raises(RefusedError):
            publisher.flush()


def test_a_killed_service_and_a_restarted_broker_lose_and_repeat_nothing(urls, service, broker):
    feed = Subscription(urls["ws"], beds=["steady-ws"], types=["beat"])
    publishers = {f"steady-{name}": Publisher(url, timeout=200) for name, url in urls.items()}

    def send_some():
        for bed, publisher in publishers.items():
            for _ in range(20):
                publisher.send(beats(bed, 1))

    send_some()
    with Client(urls["http"]) as client:
        # MQTT promises nothing for a chunk that is inside the service as it is killed.
        wait_for(lambda: bed_time(client, "steady-mqtt") == 16, "the first chunks")
    service.kill()
    broker.stop()
    send_some()
    broker.start()
    service.start()
    wait_for(lambda: feed.connected, "the feed to return")
    send_some()
    with Client(urls["http"]) as client, feed:
        for bed, publisher in publishers.items():
            publisher.close()
            wait_for(lambda bed=bed: (bed_time(client, bed) or 0) >= 48, f"all of {bed}")
            assert bed_time(client, bed) == 48
            assert client.history(bed, types=["gap"]) == []
        wait_for(lambda: (feed.get(1) or {"t": 0})["t"] > 47, "the last beat on the feed")


def run_example(name, url):
    command = [sys.executable, ROOT / "clients" / "examples" / f"{name}.py", url]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def test_the_examples(urls):
    assert "acknowledged" in run_example("publish", urls["ws"]).communicate(timeout=200)[0]
    with Client(urls["http"]) as client:
        wait_for(lambda: bed_time(client, "example") == 60, "the example's bed", 200)
    lines = run_example("poll", urls["http"]).communicate(timeout=60)[0].splitlines()
    (bpm,) = [float(line.split()[-1]) for line in lines if line.startswith("example II")]
    assert bpm == pytest.approx(72, abs=5)
    with run_example("subscribe", urls["ws"]) as viewer, Publisher(urls["ws"]) as publisher:
        wait_for(lambda: publisher.send(beats("more", 2)) or viewer.poll() is not None, "its end")
        assert len(viewer.stdout.readlines()) == 5


@pytest.fixture
def certificate(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    issued.private_key_pem.write_to_path(tmp_path / "key.pem")
    return tmp_path / "ca.pem", tmp_path / "cert.pem", tmp_path / "key.pem"


def test_tokens_and_tls(certificate):
    ca_file, cert, key = certificate
    token = os.urandom(16).hex()
    with servers.service("--tls-cert", cert, "--tls-key", key, "--token", token) as service:
        for url in (service.url, service.ws_url):
            with pytest.raises(RefusedError, match="not trusted"):
                Publisher(url, token=token)
            with pytest.raises(RefusedError, match="token"):
                Publisher(url, ca_file=ca_file, token="wrong")
            with Publisher(url, ca_file=ca_file, token=token) as publisher:
                publisher.send(beats("guarded"))
        with Subscription(service.url, types=["rate"], ca_file=ca_file, token=token) as feed:
            assert feed.get(200)["bed"] == "guarded"
        with Client(service.url, ca_file=ca_file, token=token) as client:
            assert client.beds() == ["guarded"]


def test_broker_credentials_and_tls(tmp_path, certificate):
    ca_file, cert, key = certificate
    passwords = tmp_path / "passwords"
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", passwords, "me", "p@ss/1"], check=True)
    lines = (f"certfile {cert}", f"keyfile {key}", f"password_file {passwords}")
    with servers.mosquitto(*lines) as broker:
        place = f"127.0.0.1:{broker.port}"
        with pytest.raises(RefusedError, match="not trusted"):
            Publisher(f"mqtts://me:p%40ss%2F1@{place}")
        with pytest.raises(RefusedError, match="password"):
            Publisher(f"mqtts://me:wrong@{place}", ca_file=ca_file)
        for user, token in (("me:p%40ss%2F1", None), ("me", "p@ss/1")):
            with Publisher(f"mqtts://{user}@{place}", token=token, ca_file=ca_file) as publisher:
                publisher.send(beats("guarded"))
            assert publisher.unacknowledged == 0
