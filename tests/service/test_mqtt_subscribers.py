"""While many beds send, the embedded broker gets only the updates that someone wants."""

import asyncio
import json
import threading
from contextlib import asynccontextmanager, contextmanager
from itertools import count

import psutil
import pytest

from pulsetrace_client._topics import encode
from pulsetrace_service._config import Config
from pulsetrace_service._runtime import Interest
from pulsetrace_service._transports.mqtt import subscriptions
from pulsetrace_service._transports.mqtt.embedded import embedded_broker
from tests.servers import service
from tests.service import calls
from tests.support import free_port, program, wait_for

PUBLISHED = "pulsetrace_published_updates_total"
_PROBES = count()


@asynccontextmanager
async def _following(config, offered=None):
    """Gives the broker's URL, and a list that ends with what is wanted now."""
    program("nats-server")
    async with embedded_broker(config) as broker:
        wanted = [[Interest(None, offered)]]
        follower = subscriptions.Subscriptions(
            broker, broker.embedded, offered, lambda: 1000, wanted.append
        )
        running = asyncio.create_task(follower.run())
        await follower.reconnector.tried.wait()
        yield broker.url, wanted
        running.cancel()


def _run(folder, action, offered=None):
    async def run():
        config = Config(data=folder, mqtt={"port": free_port()})
        async with _following(config, offered) as (url, wanted):
            await asyncio.to_thread(action, url, wanted)

    asyncio.run(run())


def _wants(of_all=(), beds=(), types=None):
    """The types that are wanted of all beds besides alarms and marks, and those of some."""
    every = Interest(None, None if of_all is None else frozenset({"alarm", "mark", *of_all}))
    return [every, Interest(frozenset(beds), types and frozenset(types))] if beds else [every]


def test_filters_name_the_beds_and_types_that_are_wanted(tmp_path, monkeypatch):
    monkeypatch.setattr(subscriptions, "LOOK_EVERY_S", 0.005)
    out = "pulsetrace/out"
    cases = [
        (["#"], _wants(None)),
        (["+/+/+/+/rate"], _wants(["rate"])),
        (["pulsetrace/#"], _wants(None)),
        ([f"{out}/.a.%2F%20é./#"], _wants(beds=[".a./ é."])),
        ([f"{out}/%3E/x/hrv/#"], _wants(beds=">", types=["hrv"])),
        ([f"{out}/100%/x/hrv", f"{out}//x/beat"], _wants(["hrv", "beat"])),
        ([f"{out}/a/+/rate", f"{out}/b/+/beat"], _wants((), "ab", ["rate", "beat"])),
        ([f"{out}/a/#", f"{out}/+/+/hrv"], _wants(["hrv"], "a")),
        ([f"{out}/+/+/error", f"{out}/+/+/wave", "+/out/a/x/hrv"], _wants((), "a", ["hrv"])),
        (["pulsetrace/in/#", f"{out}/+", "other/#", "+/+/b/+/+"], _wants(beds="b")),
    ]

    def subscribe(url, wanted):
        for number, (filters, expected) in enumerate(cases):
            wait_for(lambda: wanted[-1] == _wants(), "only alarms and marks", timeout=30)
            with calls.mqtt(url) as peer:
                assert all(peer.subscribe(it, qos=number % 3) for it in filters)
                wait_for(lambda it=expected: wanted[-1] == it, expected, timeout=30)

    _run(tmp_path, subscribe)


def test_only_a_persistent_session_outlasts_the_broker(tmp_path):
    offered, stayed = frozenset({"rate", "wave"}), []

    def subscribe(url, _wanted):
        with calls.mqtt(url, session="absent") as absent:
            assert absent.subscribe("pulsetrace/out/a/#")
        stayed.append(calls.mqtt(url))
        assert stayed[0].__enter__().subscribe("pulsetrace/out/b/#")

    def look(_url, wanted):
        assert wanted[-1] == [Interest(None, frozenset()), Interest(frozenset("a"), offered)]

    _run(tmp_path, subscribe, offered)
    stayed[0].__exit__(None, None, None)
    _run(tmp_path, look, offered)


def test_a_broker_whose_records_are_not_heard_gets_every_update(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(subscriptions, "_SESSIONS", "elsewhere.>")

    def look(_url, wanted):
        assert wanted == [_wants(None)]

    _run(tmp_path, look)
    assert "publishing every update" in caplog.text


def test_each_connection_to_the_broker_gets_its_own_answers(tmp_path):
    async def ask(port, stream):
        async with port.connected() as nats:
            await nats.request(f"STREAM.CREATE.{stream}", {"name": stream, "storage": "memory"})
            answers = [await nats.request(f"STREAM.INFO.{stream}") for _ in range(5)]
            return {it["config"]["name"] for it in answers}

    async def ask_together():
        async with embedded_broker(Config(data=tmp_path, mqtt={"port": free_port()})) as broker:
            return await asyncio.gather(*(ask(broker.embedded, it) for it in "ab"))

    program("nats-server")
    assert asyncio.run(ask_together()) == [{"a"}, {"b"}]


@pytest.mark.parametrize("qos", [0, 1])
def test_among_few_beds_a_subscriber_has_the_updates_of_the_very_next_chunk(embedded, bed, qos):
    with (
        calls.mqtt(embedded.mqtt_url) as peer,
        calls.websocket(embedded, "/v1/ingest") as sender,
        calls.http(embedded) as api,
    ):
        for name in [f"{it}{bed}{it}" for it in (*".* %>/+#$é床\xa0", "..", "./", "%2F", "", "//")]:
            chunk = json.dumps(calls.rr_chunk(name, 3))
            assert peer.subscribe(f"pulsetrace/out/{encode(name)}/+/beat", qos)
            sender.send(chunk)
            assert calls.receive(sender)["ok"]
            beats = api.get(f"{calls.bed_path(name)}/history?type=beat").json()["updates"]
            assert beats
            assert [peer.next() for _ in beats] == beats


@contextmanager
def _many_beds(server):
    """They send too little to give updates. Enters once the service holds unwanted ones back."""
    chunk = {"channel": "x", "kind": "signal", "rate": 1000, "samples": [0], "live": False}
    chunks = [chunk | {"bed": f"many-{it}"} for it in range(subscriptions.MANY_BEDS)]
    stopped = threading.Event()

    def send():
        with calls.http(server) as api:
            while not stopped.wait(0.1):
                api.post("/v1/ingest", json=chunks).raise_for_status()

    def holds_back():
        before = calls.metric(api, PUBLISHED)
        api.post("/v1/ingest", json=calls.rr_chunk(f"probe-{next(_PROBES)}", 3)).raise_for_status()
        return calls.metric(api, PUBLISHED) == before

    (sending := threading.Thread(target=send)).start()
    try:
        with calls.http(server) as api:
            wait_for(holds_back, "updates to be held back")
            yield api
    finally:
        stopped.set()
        sending.join()


def test_updates_are_made_for_an_absent_subscriber_and_only_alarms_for_nobody(embedded, bed):
    with calls.mqtt(embedded.mqtt_url, session=bed) as absent:
        assert absent.subscribe(f"pulsetrace/out/{bed}/+/beat")
    with _many_beds(embedded) as api:
        before = calls.metric(api, PUBLISHED)
        for name in (f"not-{bed}", bed):
            api.post("/v1/ingest", json=calls.rr_chunk(name)).raise_for_status()
        beats = api.get(f"{calls.bed_path(bed)}/history?type=beat").json()["updates"]
        assert calls.metric(api, PUBLISHED) - before == len(beats) > 0
        api.post("/v1/ingest", json=calls.rr_chunk(f"not-{bed}", 100, 400)).raise_for_status()
        alarms = api.get(f"{calls.bed_path(f'not-{bed}')}/history?type=alarm").json()["updates"]
        assert calls.metric(api, PUBLISHED) - before - len(beats) == len(alarms) > 0
        with calls.mqtt(embedded.mqtt_url, session=bed) as back:
            messages = [back.messages.get(timeout=calls.WAIT_S) for _ in beats]
    assert [(it.qos, json.loads(it.payload)) for it in messages] == [(1, it) for it in beats]


def test_subscribers_are_followed_across_a_restart_of_the_broker(embedded, bed):
    connects, beds = "pulsetrace_mqtt_connects_total", [f"{bed}-before", f"{bed}-after"]
    with calls.mqtt(embedded.mqtt_url, session=bed) as absent:
        assert absent.subscribe(f"pulsetrace/out/{beds[0]}/+/beat")
    with calls.http(embedded) as api:
        before = calls.metric(api, connects)
        family = psutil.Process(embedded.process.pid).children(recursive=True)
        (broker,) = [it for it in family if it.name() == "nats-server"]
        broker.terminate()
        wait_for(lambda: calls.metric(api, connects) > before, "a new broker")
        wait_for(lambda: embedded.log.count("for the list of subscribers\n"), "the subscribers")
        with calls.mqtt(embedded.mqtt_url, session=bed) as back:
            assert back.subscribe(f"pulsetrace/out/{beds[1]}/+/beat")
            with _many_beds(embedded):
                for name in beds:
                    api.post("/v1/ingest", json=calls.rr_chunk(name)).raise_for_status()
            found = calls.read_until(back.next, lambda it: it["bed"] == beds[1])
    assert {it["bed"] for it in found} == set(beds)


@pytest.fixture(scope="module")
def embedded():
    with service("--mqtt", "embedded", config=calls.PATIENT) as running:
        yield running
