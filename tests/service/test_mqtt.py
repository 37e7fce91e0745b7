import asyncio
import json
import resource
import subprocess
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from urllib.parse import urlsplit

import nats
import psutil
import pytest
from prometheus_client import Counter

from pulsetrace_service._config import Config
from pulsetrace_service._feed.backlog import Backlog
from pulsetrace_service._runtime import Message
from pulsetrace_service._transports.mqtt.broker import Broker
from pulsetrace_service._transports.mqtt.embedded import embedded_broker
from pulsetrace_service._transports.mqtt.outbound import Outbound
from tests.servers import mosquitto, service
from tests.service import calls
from tests.service.calls import bed_path, rr_chunk, signal_chunk
from tests.support import free_port, program, wait_for

DEVICES = """
[[mqtt.devices]]
channel = "strap"
kind = "rr"
unit = "s"

[[mqtt.devices]]
bed = "lab"
channel = "*"
kind = "signal"
rate = 10
"""
LIMITS = "[limits]\nviewer_backlog_bytes = {}\nmqtt_backlog_bytes = 50_000\n"
DROPPED, CONNECTS = "pulsetrace_dropped_messages_total", "pulsetrace_mqtt_connects_total"


@pytest.fixture(scope="module")
def embedded():
    config = calls.PATIENT + LIMITS.format(2**24) + DEVICES
    with service("--mqtt", "embedded", config=config) as running:
        yield running


@pytest.fixture(scope="module")
def outside():
    """A service on a Mosquitto, its `broker`, which starts later than it."""
    with mosquitto() as broker:
        broker.kill()  # Mosquitto can miss a request to stop that comes just as it starts
        with (
            service("--mqtt", broker.url, config=calls.PATIENT + LIMITS.format(50_000)) as running,
            calls.http(running) as api,
        ):
            assert api.get("/healthz").status_code == 503
            broker.start()
            wait_for(lambda: api.get("/healthz").is_success, "both connections")
            running.broker = broker
            yield running


@pytest.fixture
def peer(embedded):
    with calls.mqtt(embedded.mqtt_url) as connected:
        yield connected


def _seconds(api, bed):
    return round(api.get(bed_path(bed)).json().get("t", 0), 6)


def _brokers(server):
    children = psutil.Process(server.process.pid).children(recursive=True)
    return [it for it in children if it.name() == "nats-server"]


def _consumer(server, **changes):
    """The state of the service's subscription inside the embedded broker, after these changes."""
    (broker,) = _brokers(server)
    ports = {it.laddr.port for it in broker.net_connections() if it.status == "LISTEN"}
    (port,) = ports - {urlsplit(server.mqtt_url).port}

    async def ask():
        async with await nats.connect(f"nats://127.0.0.1:{port}") as client:
            jetstream = client.jetstream(timeout=calls.WAIT_S)
            consumers = await jetstream.consumers_info("$MQTT_msgs")
            (own,) = [it for it in consumers if it.config.filter_subject.endswith("in.>")]
            if changes:
                await jetstream.add_consumer("$MQTT_msgs", own.config.evolve(**changes))
            return own

    return asyncio.run(ask())


def _workers(server):
    children = psutil.Process(server.process.pid).children()
    return [it for it in children if "spawn_main" in " ".join(it.cmdline())]


@contextmanager
def _frozen_workers(server):
    """Meanwhile the service takes chunks, but cannot store them."""
    workers = _workers(server)
    assert workers
    for worker in workers:
        worker.suspend()
    try:
        yield
    finally:
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                worker.resume() if server.process.poll() is None else worker.kill()


def _all_gone(processes):
    try:
        return all(not it.is_running() or it.status() == psutil.STATUS_ZOMBIE for it in processes)
    except psutil.NoSuchProcess:
        return False


def test_updates_on_topics_are_those_of_the_feed(embedded, peer):
    bed, level = "a/b #1.+<é>%", "a%2Fb%20%231.%2B<é>%25"
    assert peer.subscribe("pulsetrace/out/#")
    with calls.websocket(embedded, "/v1/feed") as feed, calls.http(embedded) as api:
        peer.publish(f"pulsetrace/in/{level}/rr", {"kind": "rr", "samples": [400] * 200})
        wait_for(lambda: _seconds(api, bed) == 80, "the chunk")
        fed = calls.read_to_mark(api, bed, lambda: calls.receive(feed))
    fed = [update for update in fed if update["bed"] == bed]
    assert {"rate", "beat", "hrv", "alarm"} <= {it["type"] for it in fed}
    for update in fed:
        message = peer.messages.get(timeout=calls.WAIT_S)
        assert message.topic == f"pulsetrace/out/{level}/{update['channel']}/{update['type']}"
        assert json.loads(message.payload) == update


def test_configured_devices_send_bare_numbers(embedded, peer, bed):
    peer.publish(f"pulsetrace/in/{bed}/strap", "0.8", "[0.9, 0.7]", {"samples": [0.6]})
    peer.publish("pulsetrace/in/lab/any", "1", "null", "[2, 3]")
    with calls.http(embedded) as api:
        wait_for(lambda: (_seconds(api, bed), _seconds(api, "lab")) == (3, 0.4), "every number")


def test_a_malformed_chunk_is_reported_and_counted(embedded, peer, bed):
    assert peer.subscribe(f"pulsetrace/out/{bed}/+/error")
    peer.publish(f"pulsetrace/in/{bed}/x", signal_chunk(bed))
    faults = [
        ("x", "{", "body"),
        ("x", "5", "kind"),
        ("x", signal_chunk("another"), "bed"),
        ("x", signal_chunk(bed, rate=20, index=7), "rate"),
        ("strap", '"800"', "samples"),
        ("x/y", signal_chunk(bed), "topic"),
    ]
    with calls.http(embedded) as api:
        before = calls.metric(api, DROPPED, reason="mqtt_in_refused")
        for channel, body, _ in faults:
            peer.publish(f"pulsetrace/in/{bed}/{channel}", body)
        errors = [peer.next() for _ in faults]
        after = calls.metric(api, DROPPED, reason="mqtt_in_refused")
    assert [it["field"] for it in errors] == [it[2] for it in faults]
    assert errors[3]["index"] == 7
    assert after - before == len(faults)


def test_the_embedded_broker_repeats_nothing_to_a_service_that_is_only_slow(embedded, peer, bed):
    """Repeats that cross their acknowledgements would put newer chunks out of order."""
    with calls.http(embedded) as api, _frozen_workers(embedded):
        sent = _consumer(embedded).delivered.consumer_seq
        peer.publish(f"pulsetrace/in/{bed}/x", signal_chunk(bed))
        wait_for(lambda: calls.metric(api, "pulsetrace_lag_seconds") > 1.5, "the chunk to wait")
        assert _consumer(embedded).delivered.consumer_seq == sent + 1


def test_a_chunk_that_the_broker_repeats_for_a_slow_service_counts_once(embedded, peer, bed):
    with calls.http(embedded) as api:
        sent = _consumer(embedded, ack_wait=0.2).delivered.consumer_seq
        with _frozen_workers(embedded):
            peer.publish(f"pulsetrace/in/{bed}/x", *[signal_chunk(bed, range(10))] * 50)
            wait_for(lambda: _consumer(embedded).delivered.consumer_seq >= sent + 150, "repeats")
            _consumer(embedded, ack_wait=60)
        peer.publish(f"pulsetrace/in/{bed}/x", signal_chunk(bed, range(5)))
        assert wait_for(lambda: (t := _seconds(api, bed)) % 1 and t, "the last chunk") == 50.5


def test_a_broker_that_was_away_gets_every_alarm_and_drops_are_counted(outside, bed):
    broker, frozen = outside.broker, psutil.Process(outside.process.pid)
    with calls.http(outside) as api:
        broker.stop()
        wait_for(lambda: api.get("/healthz").status_code == 503, "the loss to be noticed")
        swings = [rr_chunk(bed, 60, ms) for ms in (400, 800) * 3]
        api.post("/v1/ingest", json=swings).raise_for_status()
        alarms = api.get(f"{bed_path(bed)}/history?type=alarm").json()["updates"]
        assert (
            sorted(it["name"] for it in alarms) == ["extreme_tachycardia"] * 6 + ["rate_high"] * 6
        )
        frozen.suspend()  # until someone is listening
        try:
            broker.start()
            with calls.mqtt(broker.url) as peer:
                assert peer.subscribe(f"pulsetrace/out/{bed}/+/alarm")
                assert peer.subscribe(f"pulsetrace/out/{bed}/+/error")
                frozen.resume()
                assert [peer.next() for _ in alarms] == alarms
                wait_for(lambda: api.get("/healthz").is_success, "both connections")
                peer.publish(f"pulsetrace/in/{bed}/x", signal_chunk(bed, range(10_000)))
                assert peer.next()["retry"]
        finally:
            frozen.resume()
        for reason in ("mqtt_out_behind", "mqtt_in_full"):
            assert calls.metric(api, DROPPED, reason=reason) > 0


def test_what_mosquitto_took_outlives_a_killed_service(bed, pki, tmp_path):
    """Over TLS and with a password, which a URL carries percent-encoded."""
    passwords, topic = tmp_path / "passwords", f"pulsetrace/in/{bed}/x"
    passwords.write_text("me:p@ss-word\n")
    subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
    lines = [f"certfile {pki.cert}", f"keyfile {pki.key}", f"password_file {passwords}"]
    chunks = [signal_chunk(bed, range(10), index=10 * number) for number in range(600)]
    with mosquitto(*lines) as broker:
        url = f"mqtts://me:p%40ss-word@127.0.0.1:{broker.port}"
        env = {"PULSETRACE_MQTT_CA": str(pki.ca), "PULSETRACE_LOG_LEVEL": "debug"}
        with (
            service("--mqtt", url, env=env) as server,
            calls.http(server) as api,
            calls.mqtt(broker.url, user="me", password="p@ss-word", tls=pki.trust) as device,
        ):
            device.publish("pulsetrace/in/kept/rr", rr_chunk("kept", 1), retain=True)
            device.publish(topic, *chunks[:100])
            wait_for(lambda: _seconds(api, bed) == 100, "the first chunks")
            with _frozen_workers(server):
                device.publish(topic, *chunks[100:400])
                server.kill()
            device.publish(topic, *chunks[400:])
            server.start()
            wait_for(lambda: _seconds(api, bed) == 600, "every chunk")
            assert api.get(f"{bed_path(bed)}/history?type=gap").json()["updates"] == []
            assert _seconds(api, "kept") == 0.8
            assert calls.metric(api, DROPPED, reason="mqtt_in_retained")
            assert "ss-word" not in server.log + api.get("/healthz").text


@pytest.mark.parametrize("kind", ["outside", "embedded"])
def test_chunks_outlast_a_full_disk_and_a_full_backlog(kind, bed, request):
    """Without `index`, so that one lost, repeated or out of order would show."""
    server, acknowledged = request.getfixturevalue(kind), "pulsetrace_acknowledgement_seconds_count"
    with calls.http(server) as api, calls.mqtt(server.mqtt_url) as peer:
        before = {name: calls.metric(api, name) for name in (acknowledged, DROPPED, CONNECTS)}
        chunks = [signal_chunk(bed, range(at, at + 2)) for at in range(0, 400, 2)]
        peer.publish(f"pulsetrace/in/{bed}/x", *chunks[:2])
        wait_for(lambda: calls.metric(api, acknowledged) == before[acknowledged] + 2, "two")
        (worker,) = _workers(server)
        limits = worker.rlimit(resource.RLIMIT_FSIZE)
        worker.rlimit(resource.RLIMIT_FSIZE, (1, limits[1]))
        peer.publish(f"pulsetrace/in/{bed}/x", *chunks[2:])
        wait_for(lambda: api.get("/healthz").status_code == 503, "the disk to fill")
        worker.rlimit(resource.RLIMIT_FSIZE, limits)
        wait_for(lambda: _seconds(api, bed) >= 40, "every chunk")
        waves = api.get(f"{bed_path(bed)}/history?type=wave").json()["updates"]
        assert [sample for wave in waves for sample in wave["samples"]] == list(range(400))
        assert calls.metric(api, DROPPED) == before[DROPPED]
        assert calls.metric(api, CONNECTS) > before[CONNECTS]  # for what was left with the broker


def test_only_the_update_on_which_a_broker_hangs_up_is_dropped():
    sizes = [1] * 20 + [50_000] + [1] * 20
    bodies = [json.dumps([number, "x" * size]).encode() for number, size in enumerate(sizes)]
    dropped = Counter("dropped", "", ["reason"], registry=None)

    async def publish(port):
        backlog = Backlog(lag_s=600, size=2**20, on_skip=print)
        backlog.put([Message("a", "b", "c", "", body) for body in bodies])
        metrics = SimpleNamespace(dropped=dropped)
        running = asyncio.create_task(
            Outbound(Broker(host="127.0.0.1", port=port), "out", backlog, metrics).run()
        )
        found = await asyncio.to_thread(calls.read_until, peer.next, lambda it: it[0] == 40)
        running.cancel()
        return {number for number, _ in found}

    with mosquitto("max_packet_size 10000") as broker, calls.mqtt(broker.url) as peer:
        assert peer.subscribe("pulsetrace/out/#")
        assert asyncio.run(publish(broker.port)) == set(range(41)) - {20}
    assert dropped.collect()[0].samples[0].value == 1


def test_the_embedded_broker_keeps_only_so_much_for_an_absent_subscriber(tmp_path, caplog):
    program("nats-server")
    token, port = "a-token-for-this-test", free_port()
    config = Config(
        data=tmp_path,
        tokens={"admin": [token]},
        mqtt={"port": port},
        limits={"broker_bytes": 500_000},
    )

    def connect(**options):
        return calls.mqtt(f"mqtt://127.0.0.1:{port}", user="admin", password=token, **options)

    def subscribe():
        with connect(session="absent") as absent:
            assert absent.subscribe("pulsetrace/out/#")

    def fill_and_read():
        with connect() as peer:
            for number in range(300):
                peer.publish("pulsetrace/out/a/b/c", {"number": number, "text": "x" * 10_000})
        with connect(session="absent") as absent:
            return calls.read_until(absent.next, lambda it: it["number"] == 299)

    async def with_broker(action):
        async with embedded_broker(config):
            return await asyncio.to_thread(action)

    asyncio.run(with_broker(subscribe))
    assert 40 < len(asyncio.run(with_broker(fill_and_read))) <= 50
    assert "broker_bytes" not in caplog.text


def test_the_embedded_broker_is_on_loopback_restarts_and_dies_with_the_service(embedded, bed):
    """The last test of `embedded`, which it leaves stopped."""
    (broker,) = _brokers(embedded)
    assert {it.laddr.ip for it in broker.net_connections()} == {"127.0.0.1"}
    with calls.http(embedded) as api:
        connects = calls.metric(api, CONNECTS)
        broker.kill()
        wait_for(lambda: calls.metric(api, CONNECTS) == connects + 1, "a new broker")
        with calls.mqtt(embedded.mqtt_url) as peer:
            peer.publish(f"pulsetrace/in/{bed}/x", signal_chunk(bed, index=0))
        wait_for(lambda: _seconds(api, bed) == 0.2, "the chunk")
        family = psutil.Process(embedded.process.pid).children(recursive=True)
        with _frozen_workers(embedded), calls.mqtt(embedded.mqtt_url) as peer:
            peer.publish(f"pulsetrace/in/{bed}/x", signal_chunk(bed, index=2))
            wait_for(lambda: calls.metric(api, "pulsetrace_chunks_waiting"), "the chunk to arrive")
            embedded.kill()
        wait_for(lambda: _all_gone(family), "the broker to end")
        embedded.start()
        wait_for(lambda: _seconds(api, bed) == 0.4, "the chunk that was not stored")
    (broker,) = _brokers(embedded)
    assert embedded.stop() == 0
    assert not broker.is_running()
