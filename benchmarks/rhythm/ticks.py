"""Runs a recording's channels through their own stages, with the networks of one fold."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import wfdb

from benchmarks.qrs_network import validation
from benchmarks.rhythm import records
from pulsetrace._intervals import duration
from pulsetrace.pipelines._channel_stages.heart import HeartStage
from pulsetrace.pipelines._channel_stages.rhythm import rhythm_stages
from pulsetrace.pipelines._clock.timeline import Span
from pulsetrace.pipelines._settings import ChannelSettings
from pulsetrace.pipelines._tick import Source, Tick
from pulsetrace.pipelines._ticking import IntervalTicker, WaveformTicker
from pulsetrace.rhythm import _network

KINDS = {"PLETH": "ppg", "ABP": "abp", "RESP": "resp"}  # any other name is a lead's

Channels = dict[str, tuple[Source, list[Tick]]]


def signals(record: Path) -> dict[str, tuple[Source, np.ndarray]]:
    if record.with_suffix(".txt").exists():
        return {"RR": (Source("rr", 0.0, "ms"), np.loadtxt(record.with_suffix(".txt")))}
    read, found = wfdb.rdrecord(str(record)), {}
    for name, unit, samples in zip(read.sig_name, read.units, read.p_signal.T, strict=True):
        if (kind := KINDS.get(name, "ecg")) != "resp":
            found[name + "'" * (name in found)] = Source(kind, float(read.fs), unit), samples.copy()
    return found


def detect(record: Path) -> Channels:
    """Each channel's ticks, with their beats and faults."""
    channels, settings = {}, ChannelSettings()
    for name, (source, samples) in signals(record).items():
        stage = HeartStage(source, settings.heart, settings.tracker)
        ticker = (WaveformTicker if source.rate else IntervalTicker)(source)
        seconds = duration(samples, source.rate, source.unit)
        ticks = list(ticker.cut(Span(0.0, samples.tobytes(), seconds)))
        for tick in ticks:
            tick.wanted = frozenset()
            stage.update(tick)
        channels[name] = source, ticks
    return channels


def examine(channels: Channels) -> Channels:
    """Add to the ticks what each channel shows of the rhythm."""
    for source, ticks in channels.values():
        stages = rhythm_stages(source)
        for tick in ticks:
            for stage in stages:
                stage.update(tick)
    return channels


class Study:
    """The recordings in `data`, with each fold's models and each record's ticks in `work`."""

    def __init__(self, data: Path, work: Path) -> None:
        self.data, self._work = data, work
        self.folds = records.folds(data)
        self.alarms = records.table(data / "icu/alarms.csv")
        (work / "ticks").mkdir(exist_ok=True)

    def ticks(self, record: Path) -> Channels:
        path = self._work / "ticks" / f"{record.name}.pickle"
        if not path.exists():
            with self.without(record):
                path.write_bytes(pickle.dumps(examine(detect(record))))
        return pickle.loads(path.read_bytes())

    @contextmanager
    def without(self, record: Path) -> Iterator[None]:
        """Stages run meanwhile have the models that were fitted without this record."""
        fold = self.folds[record.name]
        with (
            validation.using(self._work / f"fold{fold}.npz"),
            mock.patch.object(_network, "path_of", lambda name: self._work / f"{name}{fold}.npz"),
        ):
            yield
