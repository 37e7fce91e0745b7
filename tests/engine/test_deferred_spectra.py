"""The service works out a spectrum only when it is read or stored, and nobody can tell."""

from dataclasses import replace

import numpy as np
import orjson

from pulsetrace import to_json
from pulsetrace._internal import StampedChunk
from pulsetrace.pipelines import BedPipeline
from pulsetrace.spectra import _running_spectrum
from pulsetrace_service._runtime import EngineSettings, Interest
from pulsetrace_service._runtime.blocks import pack_rows
from pulsetrace_service._runtime.entries import chunk_entries, decode
from pulsetrace_service._runtime.hosted_bed import HostedBed
from pulsetrace_service._runtime.records import BedRecord
from tests.engine.beds import chunks

SETTINGS = EngineSettings()
SPECTRA = frozenset({"spectrum"})


def hosted_bed(sent, watched=frozenset()):
    hosted, messages = HostedBed(BedRecord(1, "a"), SETTINGS), []
    hosted.watch(watched)
    for chunk in sent:
        for entry, _ in chunk_entries(StampedChunk.of(chunk), SETTINGS):
            messages += hosted.apply(decode(entry), hosted.seq + 1)
    return hosted, [it.json for it in messages if it.slot == "signal"]


def test_spectra_read_late_are_those_of_the_library():
    sent = chunks("a", 40)
    sent[20] = replace(sent[20], samples=np.full(sent[20].samples.size, np.nan))
    pipeline = BedPipeline("a", only="spectrum")
    made = [it for chunk in sent for it in pipeline.update(chunk) if it["of"] == "signal"]
    _, texts = hosted_bed(sent, frozenset([Interest(None, SPECTRA)]))
    seen = [orjson.loads(it) for it in texts]
    assert {it["reason"] for it in seen} == {None, "warming_up", "gap"}
    assert [it | {"time": None} for it in seen] == [
        orjson.loads(to_json(it | {"time": None})) for it in made
    ]

    latest = hosted_bed(sent)[0].latest
    assert texts[-1] in [it.json for it in latest.messages(SPECTRA)]
    rows = [(it["t"], 0.0, text) for it, text in zip(seen, texts, strict=True)]
    series = (made[0]["channel"], "spectrum", "signal")
    assert pack_rows(series, rows, compress=False) in latest.bulky_blocks(SPECTRA, 120)


def test_only_stored_spectra_are_worked_out_while_nobody_reads(monkeypatch):
    worked_out = []
    monkeypatch.setattr(_running_spectrum, "_of_filter", lambda *it: worked_out.append(it))
    hosted_bed(chunks("a", 30))
    assert 4 <= len(worked_out) <= 6
