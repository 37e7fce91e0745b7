"""What each simulated bed sends. Samples are encoded once, and played in a loop."""

from functools import cache
from typing import NamedTuple

import orjson

from pulsetrace import simulate

CHUNKS_A_SECOND = 4
RATES = {"ecg": 250, "ppg": 125}  # each channel is named after its kind
_LOOP_S = 120
_PATIENTS = 8


class Payload(NamedTuple):
    channel: str
    json: bytes


class SimulatedBed:
    def __init__(self, name: str, number: int) -> None:
        self.name = name
        self._channels = [
            (kind, rate, _opening(name, kind, rate), _encoded(kind, number % _PATIENTS))
            for kind, rate in RATES.items()
        ]

    def chunks(self, step: int) -> list[Payload]:
        """The chunk of each channel for quarter second `step`."""
        return [
            Payload(
                kind,
                b'%b,"index":%d,"samples":%b}'
                % (opening, step * rate // CHUNKS_A_SECOND, texts[step % len(texts)]),
            )
            for kind, rate, opening, texts in self._channels
        ]


def _opening(bed: str, kind: str, rate: int) -> bytes:
    return orjson.dumps({"bed": bed, "channel": kind, "kind": kind, "rate": rate})[:-1]


@cache
def _encoded(kind: str, patient: int) -> list[bytes]:
    rate, wave = RATES[kind], simulate.ecg if kind == "ecg" else simulate.ppg
    beats = simulate.beat_times(_LOOP_S, bpm=60.0 + 5 * patient, seed=patient)
    samples = wave(beats, _LOOP_S, rate, seed=patient).round(3).tolist()
    steps = range(_LOOP_S * CHUNKS_A_SECOND)
    edges = [(it * rate // CHUNKS_A_SECOND, (it + 1) * rate // CHUNKS_A_SECOND) for it in steps]
    return [orjson.dumps(samples[start:end]) for start, end in edges]
