"""The simulated beds. Each is a loop of `LOOP_S` seconds that joins without a seam."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from pulsetrace import Chunk, Kind, simulate
from pulsetrace._internal import Floats
from pulsetrace.simulate import Episode, arrhythmia

LOOP_S = 300  # holds a whole number of breaths and LF cycles in every scene


class Track(NamedTuple):
    """One loop of a channel: samples, or for `rr` the beat times with the next loop's first."""

    kind: Kind
    rate: float | None
    unit: str | None
    values: Floats

    def between(self, start: float, end: float) -> Floats:
        if self.rate is not None:
            places = np.arange(round(start * self.rate), round(end * self.rate))
            return self.values.take(places, mode="wrap")
        intervals = np.diff(self.values)
        first, last = (
            int(t // LOOP_S) * intervals.size
            + np.searchsorted(self.values[1:], t % LOOP_S, "right")
            for t in (start, end)
        )
        return np.asarray(1000 * intervals.take(np.arange(first, last), mode="wrap"))


@dataclass(frozen=True)
class Scene:
    bed: str
    transport: Literal["ws", "http", "mqtt"]
    tracks: dict[str, Track]
    pairs: list[tuple[str, str]] = field(default_factory=list)
    marks: dict[int, str] = field(default_factory=dict)  # by second of the loop
    alarm_limits: dict[str, Any] | None = None

    @property
    def kinds(self) -> set[Kind]:
        return {track.kind for track in self.tracks.values()}

    def chunks(self, start: float, end: float) -> Iterator[Chunk]:
        for name, track in self.tracks.items():
            if (samples := track.between(start, end)).size:
                kind, rate, unit, _ = track
                samples = samples.round(4)
                yield Chunk(
                    bed=self.bed, channel=name, kind=kind, rate=rate, unit=unit, samples=samples
                )


class _Person:
    def __init__(self, seed: int, breathing_hz: float, **rhythm: Any) -> None:
        beats = simulate.beat_times(LOOP_S + 2, breathing_hz=breathing_hz, seed=seed, **rhythm)
        beats -= beats[0]
        beats = beats[: np.abs(beats - LOOP_S).argmin() + 1]
        self._beats = beats * LOOP_S / beats[-1]
        # Waves of the beats just outside the loop reach into it.
        self._around = np.concatenate([self._beats[-3:-1] - LOOP_S, self._beats])
        self._shared: dict[str, Any] = {"breathing_hz": breathing_hz, "seed": seed}

    def ecg(self) -> Track:
        return Track("ecg", 250, "mV", simulate.ecg(self._around, LOOP_S, 250, **self._shared))

    def ppg(self) -> Track:
        return Track("ppg", 125, None, simulate.ppg(self._around, LOOP_S, 125, **self._shared))

    def breathing(self) -> Track:
        return Track("resp", 25, None, simulate.breathing(LOOP_S, 25, **self._shared))

    def pressure(self, kind: Literal["abp", "icp"]) -> Track:
        samples = simulate.pressure(LOOP_S, 125, kind=kind, beats=self._around, **self._shared)
        return Track(kind, 125, "mmHg", samples)

    def strap(self) -> Track:
        return Track("rr", None, "ms", self._beats)


def _rise_and_fall(low: float, high: float, *corners: float) -> Any:
    """From `low` to `high` between the first two corners, and back between the last two."""
    return lambda t: float(np.interp(t, corners, (low, high, high, low)))


def _with_motion(track: Track) -> Track:
    """Electrode motion in bursts: mild ones that the rate survives, and one that it does not."""
    assert track.rate is not None
    t = np.arange(track.values.size) / track.rate
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=t.size))
    hz = np.fft.rfftfreq(t.size, 1 / track.rate)
    motion = np.fft.irfft(spectrum * ((hz >= 1) & (hz <= 25)), t.size)
    strength = np.select(
        [(t % 100 > 15) & (t % 100 < 40), (t % 100 > 60) & (t % 100 < 75)], [0.4, 3]
    )
    return track._replace(values=track.values + strength * motion)


def _arrhythmia_scene() -> Scene:
    episodes = [
        Episode("regular", 25),
        Episode("ectopy", 45),
        Episode("atrial_fibrillation", 70, bpm=105),
        Episode("regular", 45),
        Episode("ventricular_tachycardia", 15, bpm=180),
        Episode("ventricular_fibrillation", 20, bpm=300),
        Episode("asystole", 10),
        Episode("regular", 25, bpm=34),
        Episode("regular", 44.4),
        Episode("asystole", 0.6),  # lets the last beat's waves end before the loop does
    ]
    ecg, pulse = arrhythmia(episodes, 250)
    tracks = {"II": Track("ecg", 250, "mV", ecg), "PLETH": Track("ppg", 125, None, pulse[::2])}
    return Scene("arrhythmia", "ws", tracks)


def scenes() -> list[Scene]:
    rest = _Person(1, 0.25, bpm=62, lf_ms=25, hf_ms=35)
    paced = _Person(2, 0.1, bpm=66, lf_ms=0, hf_ms=80, jitter_ms=10)
    upright = (20, 30, 170, 180)
    standing = _Person(
        3,
        0.25,
        bpm=_rise_and_fall(64, 84, *upright),
        lf_ms=_rise_and_fall(22, 42, *upright),
        hf_ms=_rise_and_fall(40, 12, *upright),
    )
    effort = (10, 90, 130, 240)
    exercise = _Person(
        4,
        0.35,
        bpm=_rise_and_fall(85, 155, *effort),
        lf_ms=_rise_and_fall(20, 4, *effort),
        hf_ms=_rise_and_fall(14, 3, *effort),
        jitter_ms=2,
    )
    restless = _Person(5, 0.3, bpm=76)
    ventilated = _Person(6, 0.2, bpm=88, lf_ms=10, hf_ms=8, jitter_ms=2)
    return [
        Scene(
            "rest",
            "ws",
            {"II": rest.ecg(), "PLETH": rest.ppg(), "RESP": rest.breathing()},
            pairs=[("II:rr", "RESP")],
        ),
        Scene(
            "paced-breathing",
            "mqtt",
            {"strap": paced.strap(), "RESP": paced.breathing()},
            pairs=[("strap", "RESP")],
        ),
        Scene(
            "standing-up", "http", {"II": standing.ecg()}, marks={20: "stood up", 170: "lay down"}
        ),
        Scene(
            "exercise",
            "mqtt",
            {"II": exercise.ecg()},
            marks={10: "started", 130: "stopped"},
            alarm_limits={"profile": "exercise", "rate_high": 150},
        ),
        Scene("noisy-lead", "ws", {"II": _with_motion(restless.ecg()), "PLETH": restless.ppg()}),
        Scene(
            "intensive-care",
            "ws",
            {
                "II": ventilated.ecg(),
                "ABP": ventilated.pressure("abp"),
                "ICP": ventilated.pressure("icp"),
            },
            pairs=[("ABP", "ICP")],
        ),
        _arrhythmia_scene(),
    ]
