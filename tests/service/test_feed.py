import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from types import SimpleNamespace

import pytest
from websockets.exceptions import InvalidStatus

from pulsetrace_service._feed.backlog import Backlog
from pulsetrace_service._runtime import Message
from tests.servers import service
from tests.service import calls
from tests.service.calls import receive, rr_chunk, signal_chunk


def _to_mark(api, bed, feed):
    return calls.read_to_mark(api, bed, lambda: receive(feed))


def test_viewers_who_join_mid_stream_see_no_hole_and_nothing_twice(server, api, bed):
    api.post("/v1/ingest", json=signal_chunk(bed, range(50))).raise_for_status()
    chunks = [signal_chunk(bed, range(10)) for _ in range(1500)]
    with ThreadPoolExecutor() as pool, ExitStack() as stack:
        sending = pool.submit(calls.stream, server, chunks)
        feeds = [
            stack.enter_context(
                calls.websocket(
                    server, f"/v1/feed?bed={bed}&type=quality,mark&recent={recent}", max_queue=None
                )
            )
            for recent in (0, 20) * 5
        ]
        firsts = [receive(feed) for feed in feeds]
        sending.result()
        api.post(f"{calls.bed_path(bed)}/marks", json={"text": "end"}).raise_for_status()
        for first, feed in zip(firsts, feeds, strict=True):
            rest = calls.read_until(partial(receive, feed), lambda it: it["type"] == "mark")
            seconds = [round(it["t"]) for it in [first, *rest[:-1]]]
            assert seconds == list(range(seconds[0], 1506))


def test_the_state_comes_first_and_waves_only_if_named(server, api, bed):
    api.post("/v1/ingest", json=rr_chunk(bed, 100, ms=400)).raise_for_status()
    with calls.websocket(server, f"/v1/feed?bed={bed}&type=") as feed:
        state = calls.read_until(lambda: receive(feed), lambda it: it["type"] == "alarm")
        api.post("/v1/ingest", json=signal_chunk(bed, range(50))).raise_for_status()
        updates = state + _to_mark(api, bed, feed)
    assert [it["type"] for it in updates].count("rate") == 1
    assert "wave" not in {it["type"] for it in updates}
    with calls.websocket(server, f"/v1/feed?bed={bed}&type=wave") as feed:
        api.post("/v1/ingest", json=signal_chunk(bed, range(50))).raise_for_status()
        assert receive(feed)["type"] == "wave"


def test_a_subscription_is_replaced_and_a_bad_one_is_not(server, api, bed):
    api.post("/v1/ingest", json=rr_chunk(bed, 100)).raise_for_status()
    with calls.websocket(server, "/v1/feed?type=heartbeat") as feed:
        assert receive(feed)["type"] == "heartbeat"
        feed.send(json.dumps({"beds": [bed], "types": ["rate", "mark"], "recent": 30}))
        recent = calls.read_until(lambda: receive(feed), lambda it: it.get("t", 0) > 78.5)
        assert 25 <= [it["type"] for it in recent].count("rate") <= 32
        feed.send(json.dumps({"types": ["rat"]}))
        error = calls.read_until(lambda: receive(feed), lambda it: it["type"] == "error")[-1]
        assert error["field"] == "type"
        assert {it["type"] for it in _to_mark(api, bed, feed)} <= {"rate"}
    with pytest.raises(InvalidStatus, match="422"):
        calls.websocket(server, "/v1/feed?recent=-1")


def test_a_stalled_viewer_holds_up_nobody_and_misses_no_alarm():
    swings = [rr_chunk("b", 60, ms) for ms in (400, 800) * 20]
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    config = calls.PATIENT + "[limits]\nviewer_backlog_bytes = 300_000"
    with narrow, service(config=config) as server, calls.http(server) as api:
        narrow.connect(("127.0.0.1", server.port))
        with (
            calls.websocket(server, "/v1/feed", sock=narrow, max_queue=1) as stalled,
            calls.websocket(server, "/v1/feed?type=alarm,rate,mark") as quick,
        ):
            for chunk in swings:
                api.post("/v1/ingest", json=chunk).raise_for_status()
            everything = _to_mark(api, "b", quick)
            late = calls.read_until(lambda: receive(stalled), lambda it: it["type"] == "mark")
        skipped = calls.metric(api, "pulsetrace_dropped_messages_total", reason="slow_viewer")

    def of_type(updates, name):
        return [it for it in updates if it["type"] == name]

    assert len(of_type(everything, "alarm")) >= 38
    assert of_type(late, "alarm") == of_type(everything, "alarm")
    assert of_type(late, "rate")[-1] == of_type(everything, "rate")[-1]
    assert len(of_type(everything, "rate")) >= 1430
    assert 0 < len(of_type(everything, "rate")) - len(of_type(late, "rate")) < skipped


def _messages(kind, count):
    return [Message("b", "c", kind, "", b"%4d" % number) for number in range(count)]


def test_a_backlog_thins_once_it_has_waited_too_long(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr("pulsetrace_service._feed.backlog.time", clock)
    backlog = Backlog(lag_s=10, size=1000, on_skip=lambda _: None)
    rates, alarms = _messages("rate", 5), _messages("alarm", 3)
    backlog.put(rates)
    clock.monotonic = lambda: 9
    assert backlog.take() == (9, rates)
    backlog.put(alarms + rates)
    clock.monotonic = lambda: 20
    assert backlog.take() == (11, alarms + rates[-1:])
    assert backlog.skipped == 4


def test_a_backlog_that_cannot_hold_its_alarms_says_so():
    backlog = Backlog(lag_s=10, size=100, on_skip=lambda _: None)
    backlog.put(_messages("alarm", 30))
    assert backlog.overflowed
