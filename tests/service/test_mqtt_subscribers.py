"""The embedded broker is given only the updates that someone has subscribed to."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest

from pulsetrace_service._config import Config
from pulsetrace_service._runtime import Interest
from pulsetrace_service._transports.mqtt import subscriptions
from pulsetrace_service._transports.mqtt.embedded import embedded_broker
from tests.servers import service
from tests.service import calls
from tests.support import free_port, program, wait_for

EVERYTHING, NOTHING = Interest(None, None), Interest(frozenset(), frozenset())


@asynccontextmanager
async def _following(config, offered=EVERYTHING):
    """Gives the broker's URL, and a list that ends with what is wanted now."""
    program("nats-server")
    async with embedded_broker(config) as broker:
        wanted = [offered]
        follower = subscriptions.Subscriptions(broker, broker.embedded, offered, wanted.append)
        running = asyncio.create_task(follower.run())
        await follower.reconnector.tried.wait()
        yield broker.url, wanted
        running.cancel()


def _run(folder, action, offered=EVERYTHING):
    async def run():
        config = Config(data=folder, mqtt={"port": free_port()})
        async with _following(config, offered) as (url, wanted):
            await asyncio.to_thread(action, url, wanted)

    asyncio.run(run())


def _until(wanted, beds, types):
    interest = Interest(*(None if it is None else frozenset(it) for it in (beds, types)))
    wait_for(lambda: wanted[-1] == interest, interest, timeout=30)


def test_filters_name_the_beds_and_types_that_are_wanted(tmp_path, monkeypatch):
    monkeypatch.setattr(subscriptions, "LOOK_EVERY_S", 0.05)
    cases = [
        (["#"], None, None),
        (["+/+/+/+/rate"], None, ["rate"]),
        (["pulsetrace/#"], None, None),
        (["pulsetrace/out/.a.%2F%20é./#"], [".a./ é."], None),
        (["pulsetrace/out/%3E/x/hrv/#"], [">"], ["hrv"]),
        (["pulsetrace/out/a/+/rate", "pulsetrace/out/b/+/alarm"], "ab", ["rate", "alarm"]),
        (["pulsetrace/out/+/+/error", "pulsetrace/out/+/+/wave", "+/out/a/x/hrv"], "a", ["hrv"]),
        (["pulsetrace/in/#", "pulsetrace/out/+", "other/#", "+/+/b/+/+"], "b", None),
    ]

    def subscribe(url, wanted):
        assert wanted[-1] == NOTHING
        for number, (filters, beds, types) in enumerate(cases):
            with calls.mqtt(url) as peer:
                assert all(peer.subscribe(it, qos=number % 3) for it in filters)
                _until(wanted, beds, types)
            _until(wanted, (), ())

    _run(tmp_path, subscribe)


def test_only_a_persistent_session_outlasts_the_broker(tmp_path):
    offered, stayed = Interest(None, frozenset({"rate", "wave"})), []

    def subscribe(url, _wanted):
        with calls.mqtt(url, session="absent") as absent:
            assert absent.subscribe("pulsetrace/out/a/#")
        stayed.append(calls.mqtt(url))
        assert stayed[0].__enter__().subscribe("pulsetrace/out/b/#")

    def look(_url, wanted):
        assert wanted[-1] == Interest(frozenset("a"), offered.types)

    _run(tmp_path, subscribe, offered)
    stayed[0].__exit__(None, None, None)
    _run(tmp_path, look, offered)


def test_a_broker_whose_records_are_not_heard_gets_every_update(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(subscriptions, "_SESSIONS", "elsewhere.>")

    def look(_url, wanted):
        assert wanted == [EVERYTHING]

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
def test_a_subscriber_has_the_updates_of_the_very_next_chunk(embedded, bed, qos):
    with (
        calls.mqtt(embedded.mqtt_url) as peer,
        calls.websocket(embedded, "/v1/ingest", max_queue=None) as sender,
        calls.http(embedded) as api,
    ):
        for name in [f"{bed}.{number}" for number in range(20)]:
            chunk = json.dumps(calls.rr_chunk(name, 3))
            assert peer.subscribe(f"pulsetrace/out/{name}/+/beat", qos)
            sender.send(chunk)
            assert calls.receive(sender)["ok"]
            beats = api.get(f"{calls.bed_path(name)}/history?type=beat").json()["updates"]
            assert beats
            assert [peer.next() for _ in beats] == beats


def test_updates_are_made_for_an_absent_subscriber_and_for_nobody_else(embedded, bed):
    published = "pulsetrace_published_updates_total"
    with calls.http(embedded) as api:
        with calls.mqtt(embedded.mqtt_url, session=bed) as absent:
            assert absent.subscribe(f"pulsetrace/out/{bed}/+/beat")
        before = calls.metric(api, published)
        for name in (f"not-{bed}", bed):
            api.post("/v1/ingest", json=calls.rr_chunk(name)).raise_for_status()
        beats = api.get(f"{calls.bed_path(bed)}/history?type=beat").json()["updates"]
        assert calls.metric(api, published) - before == len(beats) > 0
        with calls.mqtt(embedded.mqtt_url, session=bed) as back:
            messages = [back.messages.get(timeout=calls.WAIT_S) for _ in beats]
    assert [(it.qos, json.loads(it.payload)) for it in messages] == [(1, it) for it in beats]


@pytest.fixture(scope="module")
def embedded():
    with service("--mqtt", "embedded", config=calls.PATIENT) as running:
        yield running
