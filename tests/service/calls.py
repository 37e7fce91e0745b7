"""Plain calls to a running service, with none of the project's own client code."""

import json
import queue
import threading
from contextlib import contextmanager
from urllib.parse import quote, urlsplit

import httpx
import numpy as np
from paho.mqtt import client as paho
from prometheus_client.parser import text_string_to_metric_families
from websockets.sync.client import connect

from tests.support import TRUST_NOBODY

WAIT_S = 120
# Tests leave beds without chunks for as long as a loaded machine makes them.
PATIENT = "[timing]\nsilent_s = 3600\n"


def http(server, token=None, **options):
    headers = {"authorization": f"Bearer {token}"} if token else {}
    options.setdefault("verify", TRUST_NOBODY)
    return httpx.Client(
        base_url=server.url, headers=headers, timeout=WAIT_S, trust_env=False, **options
    )


def websocket(server, path, **options):
    # Behind a full queue of unread messages, closing would wait 10 s for the service's answer.
    options.setdefault("max_queue", None)
    return connect(server.ws_url + path, proxy=None, open_timeout=WAIT_S, **options)


def bed_path(bed):
    return f"/v1/beds/{quote(bed, safe='')}"


def rr_chunk(bed, count=20, ms=800, **fields):
    samples = (ms + 20 * np.sin(np.arange(count))).round().tolist()
    return {"bed": bed, "channel": "rr", "kind": "rr", "samples": samples, **fields}


def signal_chunk(bed, samples=(1.0, 2.0), **fields):
    chunk = {"bed": bed, "channel": "x", "kind": "signal", "rate": 10, "samples": list(samples)}
    return chunk | fields


def receive(socket):
    return json.loads(socket.recv(WAIT_S))


def read_until(next_update, is_last):
    """Updates up to and with the first that `is_last`."""
    updates = [next_update()]
    while not is_last(updates[-1]):
        updates.append(next_update())
    return updates


def read_to_mark(api, bed, next_update):
    """Every update of what the bed has acknowledged so far: a mark is published behind them."""
    api.post(f"{bed_path(bed)}/marks", json={"text": "end"}).raise_for_status()
    return read_until(next_update, lambda update: update.get("text") == "end")[:-1]


def stream(server, chunks):
    """The answers to chunks sent by websocket without waiting for any."""
    with websocket(server, "/v1/ingest") as socket:
        for chunk in chunks:
            socket.send(chunk if isinstance(chunk, str | bytes) else json.dumps(chunk))
        return [receive(socket) for _ in chunks]


def metric(api, name, **labels):
    families = text_string_to_metric_families(api.get("/metrics").text)
    samples = [it for family in families for it in family.samples]
    found = [it.value for it in samples if it.name == name and labels.items() <= it.labels.items()]
    assert found, f"no metric {name} {labels}"
    return sum(found)


class MqttPeer:
    def __init__(self, client):
        self.client = client
        self.messages = queue.Queue()
        client.on_message = lambda _client, _data, message: self.messages.put(message)

    def subscribe(self, topic, qos=1):
        """Whether the broker granted it."""
        granted = queue.Queue()
        self.client.on_subscribe = lambda _c, _d, _mid, codes, _p: granted.put(codes[0])
        self.client.subscribe(topic, qos=qos)
        return not granted.get(timeout=WAIT_S).is_failure

    def publish(self, topic, *bodies, retain=False):
        """A topic may hold "{bed}" and "{channel}", for each chunk's own."""
        sending = []
        for body in bodies:
            own = topic.format_map(body) if isinstance(body, dict) else topic
            text = body if isinstance(body, str) else json.dumps(body)
            sending.append(self.client.publish(own, text, qos=1, retain=retain))
        for sent in sending:
            sent.wait_for_publish(WAIT_S)
            assert sent.is_published()

    def next(self):
        return json.loads(self.messages.get(timeout=WAIT_S).payload)


@contextmanager
def mqtt(url, *, user=None, password=None, tls=None, session=None):
    """Raises ConnectionRefusedError if the broker will not have it."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, session or "", not session)
    client.username_pw_set(user, password)
    if tls is not None:
        client.tls_set_context(tls)
    answered, codes = threading.Event(), []
    client.on_connect = lambda _c, _d, _flags, code, _p: (codes.append(code), answered.set())
    peer = MqttPeer(client)
    client.connect(urlsplit(url).hostname, urlsplit(url).port)
    client.loop_start()
    try:
        assert answered.wait(WAIT_S)
        if codes[0].is_failure:
            raise ConnectionRefusedError(str(codes[0]))
        yield peer
    finally:
        client.disconnect()
        client.loop_stop()
