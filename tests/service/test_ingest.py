import json

import pytest

from pulsetrace import Chunk, ChunkError
from pulsetrace._internal import StampedChunk
from pulsetrace_service._ingest.parsing import (
    ChunkBody,
    decode,
    parse_chunk,
    plain_chunk,
    read_chunk,
)
from tests.service import calls
from tests.service.calls import bed_path, signal_chunk
from tests.support import wait_for

MISSING = object()
FAULTS = [
    ("bed", MISSING),
    ("bed", ""),
    ("bed", "x" * 65),
    ("bed", "line\nbreak"),
    ("channel", 5),
    ("channel", "_bed"),
    ("kind", "ECG"),
    ("rate", MISSING),
    ("rate", "250"),
    ("rate", True),
    ("rate", -1),
    ("rate", float("nan")),
    ("samples", MISSING),
    ("samples", "1,2"),
    ("samples", [1, "2"]),
    ("samples", [True]),
    ("samples", [[1]]),
    ("index", -1),
    ("index", 1.5),
    ("index", 2**70),
    ("time", 1.7e12),
    ("run", [1]),
    ("unit", 3),
    ("smaples", [1]),
]


def _faulty(bed, field, value):
    chunk = signal_chunk(bed) | {field: value}
    return json.dumps({name: it for name, it in chunk.items() if it is not MISSING})


@pytest.mark.parametrize(("field", "value"), FAULTS)
def test_a_malformed_chunk_is_refused_by_its_field(api, bed, field, value):
    response = api.post("/v1/ingest", content=_faulty(bed, field, value))
    answer = response.json()
    assert (response.status_code, answer["field"], answer["retry"]) == (422, field, False)
    assert answer["error"].startswith(f"{field}: ")
    assert api.get(bed_path(bed)).status_code == 404


def test_the_websocket_answers_in_order_and_outlives_bad_chunks(server, bed):
    bad = [_faulty(bed, *fault) for fault in FAULTS] + ["{", b"\xff", "", "[" * 5000, "3"]
    good = [signal_chunk(bed, index=2 * number) for number in range(len(bad))]
    answers = calls.stream(server, [it for pair in zip(good, bad, strict=True) for it in pair])
    assert [it["index"] for it in answers[::2]] == [it["index"] for it in good]
    assert [it["field"] for it in answers[1::2]] == [it[0] for it in FAULTS] + ["body"] * 5


ODD_VALUES = [
    *("null", "true", "0", "1", "-0.0", "250.0", "1e3", "1e999", "NaN", "-Infinity", "9" * 20),
    *(
        "9" * 400,
        '""',
        '"1"',
        '"NaN"',
        '"Infinity"',
        '"rr"',
        '"\\ud800"',
        "{}",
        "[]",
        "false",
        "1e-400",
    ),
]


@pytest.mark.parametrize("value", [*ODD_VALUES, *(f"[1,{it}]" for it in ODD_VALUES)])
def test_the_quick_reader_gives_the_same_chunk_or_error(value):
    def outcome(read, text):
        try:
            return repr(vars(read(text)))
        except ChunkError as error:
            return str(error)

    good = json.dumps(signal_chunk("a"))
    assert vars(plain_chunk(good)) == vars(StampedChunk.of(Chunk(**signal_chunk("a", rate=10.0))))
    assert outcome(read_chunk, value).startswith(("body: ", "bed: "))
    for field in (*ChunkBody.model_fields, "x"):
        for text in (f'{good[:-1]},"{field}":{value}}}', f'{{"{field}":{value},{good[1:]}'):
            assert outcome(read_chunk, text) == outcome(lambda it: parse_chunk(decode(it)), text)


@pytest.mark.parametrize(("field", "good", "bad"), [("live", True, 1), ("run", 1, True)])
def test_a_value_is_not_taken_for_an_equal_one_that_passed_before(field, good, bad):
    assert plain_chunk(json.dumps(signal_chunk("a", **{field: good})))
    with pytest.raises(ChunkError, match=field):
        read_chunk(json.dumps(signal_chunk("a", **{field: bad})))


def test_an_index_may_be_written_with_a_point(api, bed):
    assert api.post("/v1/ingest", json=signal_chunk(bed, index=250.0)).json()["index"] == 250


def test_intervals_in_seconds_need_their_unit(api, bed):
    chunk = {"bed": bed, "channel": "rr", "kind": "rr", "samples": [0.81, None, 1.0]}
    assert api.post("/v1/ingest", json=chunk).json()["field"] == "unit"
    assert api.post("/v1/ingest", json=chunk | {"unit": "s"}).json()["ok"]


def test_an_array_gets_an_answer_for_each_chunk(api, bed):
    chunks = [signal_chunk(bed), signal_chunk(bed, rate=20), {}, signal_chunk(bed)]
    response = api.post("/v1/ingest", json=chunks)
    assert response.status_code == 409
    assert [it.get("field") for it in response.json()] == [None, "rate", "bed", None]
    assert api.get(bed_path(bed)).json()["t"] == pytest.approx(0.4)


def test_null_nan_and_infinity_are_missing_samples(api, bed):
    samples = [1, None, float("nan"), float("inf"), 1e30, 2]
    api.post("/v1/ingest", content=json.dumps(signal_chunk(bed, samples))).raise_for_status()
    rows = api.get(f"{bed_path(bed)}/export").text.splitlines()[1:]
    values = [row.split(",")[1] for row in rows]
    assert [float(it) if it else None for it in values] == [1, None, None, None, 1e30, 2]


def test_chunks_count_though_the_sender_leaves_without_its_answers(server, api, bed):
    with calls.websocket(server, "/v1/ingest") as socket:
        for _ in range(300):
            socket.send(json.dumps(signal_chunk(bed, range(10))))
    wait_for(lambda: api.get(bed_path(bed)).json().get("t") == 300, "every chunk")
