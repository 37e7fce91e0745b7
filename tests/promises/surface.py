"""Describes the installed Pulsetrace's public surface, as a program outside it finds that."""

import dataclasses
import inspect
import io
import json
import os
import pkgutil
import re
import sys
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module, metadata
from unittest.mock import patch

from prometheus_client.parser import text_string_to_metric_families

import pulsetrace
from pulsetrace import simulate
from tests.service import calls

_PROTOCOLS = {"__call__", "__enter__", "__exit__", "__aenter__", "__aexit__", "__iter__"}
_PROTOCOLS |= {"__next__", "__aiter__", "__anext__", "__len__", "__getitem__", "__contains__"}


def names():
    """Each exported name and public member, with its parameters if it is called."""
    packages = [it.name for it in pkgutil.iter_modules(pulsetrace.__path__) if it.name[0] != "_"]
    found = {}
    for package in ["pulsetrace", *(f"pulsetrace.{it}" for it in packages), "pulsetrace_client"]:
        module = import_module(package)
        for name in getattr(module, "__all__", ()):
            value = getattr(module, name)
            found[f"{package}.{name}"] = _parameters(value)
            if inspect.isclass(value) and _is_ours(value):
                found |= {f"{package}.{name}.{key}": it for key, it in _members(value).items()}
    return found


def _is_ours(value):
    return getattr(value, "__module__", "").startswith("pulsetrace")


def _members(cls):
    found = {}
    for base in filter(_is_ours, cls.__mro__):
        # Attributes that are set on an instance show only in the source.
        assigned = re.findall(r"self\.([a-z]\w*)(?=(?:, self\.\w+)*(?::.*)? = )", _source(base))
        for name in [*vars(base), *inspect.get_annotations(base), *assigned]:
            if name[0] != "_" or name in _PROTOCOLS:
                member = getattr(cls, name, None)
                found[name] = _parameters(member) if callable(member) else "value"
    if dataclasses.is_dataclass(cls):
        found |= {it.name: "value" for it in dataclasses.fields(cls) if it.name[0] != "_"}
    if issubclass(cls, tuple):
        found["(items)"] = ", ".join(cls._fields)
    if issubclass(cls, Exception):
        found |= {f"(is a {it.__name__})": "value" for it in cls.__mro__[1:-3]}
    return dict(sorted(found.items()))


def _source(cls):
    return inspect.getsource(cls.__init__) if _is_ours(cls.__init__) and _has_source(cls) else ""


def _has_source(cls):
    return os.path.exists(inspect.unwrap(cls.__init__).__code__.co_filename)


def _parameters(value):
    """Such as "(bed, *, only=...)", or "value" for what is not called."""
    value = getattr(value, "py_func", value)
    if not (inspect.isclass(value) or inspect.isroutine(value)):
        return "value"
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # built in, as most exceptions are
        return "(*args)"
    bare = [
        it.replace(annotation=it.empty, default=it.empty if it.default is it.empty else ...)
        for it in parameters
    ]
    return str(inspect.Signature(bare)).replace("Ellipsis", "...")


def run_command(*arguments, environment=None):
    """What the `pulsetrace` command says before it exits. It runs in this process, for speed."""
    (script,) = metadata.entry_points(group="console_scripts", name="pulsetrace")
    variables = {key: it for key, it in os.environ.items() if not key.startswith("PULSETRACE_")}
    variables |= {"COLUMNS": "1000", "NO_COLOR": "1", **(environment or {})}
    output = io.StringIO()
    with (
        patch.dict(os.environ, variables, clear=True),
        patch.object(sys, "argv", ["pulsetrace", *map(str, arguments)]),
        redirect_stdout(output),
        redirect_stderr(output),
    ):
        try:
            script.load()()
        except SystemExit as stop:
            print(stop.code if isinstance(stop.code, str) else "")
    return output.getvalue()


def commands(*command):
    """Each command's flags, with " VALUE" if they take one, and what it cannot do without."""
    text = run_command(*command, "--help")
    flags = []
    for line in re.findall(r"^  (-\S.*?)(?:  |$)", text, re.MULTILINE):
        forms = line.split(", ")
        flags += [it.split()[0] + " VALUE" * (" " in forms[-1]) for it in forms]
    usage = text.split("\n\n")[0].removeprefix(" ".join(["usage: pulsetrace", *command]))
    while (shorter := re.sub(r"\[[^][]*\]", "", usage)) != usage:
        usage = shorter
    words = re.findall(r"(-\S+) \S+|(\w+)", usage)
    required = [flag for flag, _ in words if flag]
    required += [f"argument {n + 1}" for n in range(len(words) - len(required))]
    found = {" ".join(["pulsetrace", *command]): {"flags": flags, "required": required}}
    for name in re.findall(r"^    (\w+)(?:  |$)", text, re.MULTILINE):
        found |= commands(*command, name)
    return found


def configuration_error(*flags, environment=None):
    """Why `serve` refuses a configuration, or None. A bad `--set` keeps it from starting."""
    said = run_command("serve", *flags, "--set", "alarms.rate_high=x", environment=environment)
    return None if "rate_high" in said else said


def routes(api):
    """Each route's parameters, and the fields of its request and its answers."""
    spec = api.get("/openapi.json").json()
    found = {}
    for path, methods in spec["paths"].items():
        for method, route in methods.items():
            given = {
                f"{it['in']} {it['name']}": it["required"] for it in route.get("parameters", [])
            }
            for media, body in route.get("requestBody", {}).get("content", {}).items():
                given[f"body {media}"] = False
                if media == "application/json":
                    given |= {f"body {it}": need for it, need in _fields(spec, body["schema"])}
            answers = {
                f"{status} {name}"
                for status, answer in route["responses"].items()
                for body in answer.get("content", {}).values()
                for name, _ in _fields(spec, body.get("schema", {}))
                if status < "300"
            }
            found[f"{method.upper()} {path}"] = {
                "takes": sorted(given),
                "required": sorted(it for it in given if given[it]),
                "answers": sorted(answers),
            }
    return found


def _fields(spec, schema, prefix=""):
    """The dotted name of each field, and whether it is required."""
    if "$ref" in schema:
        schema = spec["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    for name, inner in schema.get("properties", {}).items():
        yield prefix + name, name in schema.get("required", ())
        yield from _fields(spec, inner, f"{prefix}{name}.")
    others = [schema.get("items"), schema.get("additionalProperties")]
    for inner in [*schema.get("anyOf", ()), *schema.get("oneOf", ()), *others]:
        if isinstance(inner, dict):
            yield from _fields(spec, inner, prefix)


def metrics(api):
    """The labels of each metric, by the name that a query uses."""
    families = text_string_to_metric_families(api.get("/metrics").text)
    samples = [it for family in families for it in family.samples]
    return {it.name: sorted(it.labels) for it in samples if it.name.startswith("pulsetrace_")}


def service(server):
    """All that shows only on a running service, which must have a broker."""
    with calls.http(server) as api:
        assert api.get(
            "/v1/beds", headers={"origin": "http://elsewhere.invalid"}
        ).is_error  # counted
        found = {"routes": routes(api), "updates": _updates(server, api)}
        found |= {"websockets": _websockets(server), "topics": _topics(server)}
        pages = [it for it in ("/", "/docs", "/openapi.json") if api.get(it).is_success]
        return found | {"pages": pages, "metrics": metrics(api)}


def _updates(server, api):
    """The fields of each type, from a bed that is made to publish every type."""
    seconds, path = 100, calls.bed_path("all")
    beats = simulate.beat_times(seconds)
    signals = {
        "ecg": (125, simulate.ecg(beats, seconds, 125)),
        "abp": (50, simulate.pressure(seconds, 50, beats=beats)),
        "icp": (50, simulate.pressure(seconds, 50, beats=beats, kind="icp")),
        "resp": (10, simulate.breathing(seconds, 10)),
    }
    chunks = [
        {"bed": "all", "channel": kind, "kind": kind, "rate": rate, "index": start * rate}
        | {"samples": samples[start * rate : (start + 5) * rate].tolist()}
        for start in range(0, seconds, 5)
        for kind, (rate, samples) in signals.items()
    ]
    chunks.append(calls.rr_chunk("all", 150))
    # Missing samples make a gap. No input makes a `reset`, which only a failure does.
    chunks.append(calls.signal_chunk("all", [1.0, 2.0] * 20, index=0, run=1))
    chunks.append(calls.signal_chunk("all", [1.0, 2.0] * 20, index=4000, run=1))
    chunks.append(calls.signal_chunk("all", [1.0, 2.0] * 20, index=0, run=2))
    settings = {
        "settings": {"abp": {"tracker.details": True}},
        "pairs": [["abp", "icp"]],
        "alarm_limits": {"rate_high": 50},
    }
    with (
        calls.websocket(server, "/v1/feed?bed=all") as feed,
        calls.websocket(server, "/v1/feed?bed=all&type=wave,mark") as waves,
    ):
        api.patch(f"{path}/settings", json=settings).raise_for_status()
        assert all(it["ok"] for it in calls.stream(server, chunks))
        api.post(f"{path}/alarms/pause", json={"seconds": 1}).raise_for_status()
        api.post(f"{path}/marks", json={"text": "stood up"}).raise_for_status()
        updates = calls.read_to_mark(api, "all", lambda: calls.receive(feed))
        updates += calls.read_until(lambda: calls.receive(waves), lambda it: "text" in it)
    fields = {}
    for update in updates:
        fields.setdefault(update["type"], set()).update(update)
    return {name: sorted(it) for name, it in sorted(fields.items())}


def _websockets(server):
    """The fields of the answer to each kind of message, which OpenAPI does not describe."""
    chunk = calls.signal_chunk("ws", unit="V", index=0, time=1.7e9, run="a")
    taken, refused = calls.stream(server, [chunk, chunk | {"rate": None}])
    assert taken["ok"] and not refused["ok"]
    found = {"/v1/ingest, a chunk": sorted(taken), "/v1/ingest, a bad chunk": sorted(refused)}

    def recent_past(feed, wanted):
        first, second = calls.receive(feed), calls.receive(feed)
        assert (first["bed"], first["type"], second["type"]) == ("all", wanted, wanted)
        assert first["t"] < second["t"]
        return sorted(first)

    with calls.websocket(server, "/v1/feed?bed=all&type=bed_rate&recent=600") as feed:
        found["/v1/feed?bed&type&recent"] = recent_past(feed, "bed_rate")
    with calls.websocket(server, "/v1/feed?bed=none") as feed:
        feed.send("[")
        found["/v1/feed, a bad message"] = sorted(calls.receive(feed))
        feed.send(json.dumps({"beds": ["all"], "types": ["bed_rate"], "recent": 600}))
        found["/v1/feed, {beds, types, recent}"] = recent_past(feed, "bed_rate")
    with calls.websocket(server, "/v1/feed?type=heartbeat") as feed:
        found["/v1/feed?type=heartbeat"] = sorted(calls.receive(feed))
    return found


def _topics(server):
    """The topics that answer a good and a bad chunk, for a bed whose name needs every escape."""
    found = {}
    with calls.mqtt(server.mqtt_url) as peer:
        assert peer.subscribe("pulsetrace/out/a%25%2F%2B%23%20b/#")
        topic = "pulsetrace/in/a%25%2F%2B%23%20b/strap"
        for last, samples in (("/_bed/bed_rate", [800] * 20), ("/error", "none")):
            peer.publish(topic, json.dumps({"kind": "rr", "samples": samples}))
            while not any(it.endswith(last) for it in found):
                message = peer.messages.get(timeout=calls.WAIT_S)
                if message.topic.endswith(("/beat", "/rate", last)):
                    found[message.topic] = sorted(json.loads(message.payload))
    return dict(sorted(found.items()))
