"""Beats and the displayed rate of a cardiac channel."""

from dataclasses import dataclass

import numpy as np

from pulsetrace._filters import Filter, butterworth
from pulsetrace.pipelines._tick import Beat, Source, Stage, Tick


@dataclass(frozen=True, kw_only=True)
class HeartOptions:
    neonatal: bool = False


class HeartStage(Stage):
    """Takes the steepest slopes as beats, and their mean over 8 s as the rate."""

    def __init__(self, source: Source, options: HeartOptions, tracker: object) -> None:
        self._rate, self._ecg = source.rate, source.kind == "ecg"
        if source.rate:
            edge = min(25.0 if self._ecg else 8.0, 0.4 * source.rate)
            self._filter = Filter(butterworth(2, edge, "lowpass", source.rate))
        self._held = np.zeros(0)
        self._times: list[float] = []

    def update(self, tick: Tick) -> None:
        if self._rate:
            self._detect(tick)
        else:
            self._times += [beat.t for beat in tick.beats]
        times = self._times = self._times[-40:]
        recent = [t for t in times if t > tick.end - 8]
        pause = None if tick.fault or not times else tick.end - times[-1]
        if len(recent) > 2 and pause is not None and pause < 4 and recent[-1] > recent[0]:
            tick.bpm = 60 * (len(recent) - 1) / (recent[-1] - recent[0])
        reason = tick.fault or ("warming_up" if tick.end < 8 else "no_beats")
        fields = {
            "bpm": tick.bpm,
            "tracked_hz": None,
            "quality": 0.0 if tick.fault else 1.0,
            "source": "beats" if tick.bpm else None,
            "irregular": False,
            "faults": [tick.fault] if tick.fault else [],
            "reason": None if tick.bpm else reason,
            "pause_s": pause,
        }
        if tick.due:
            tick.emit("rate", tick.end, fields)

    def _detect(self, tick: Tick) -> None:
        if np.isnan(tick.samples).any() or np.ptp(tick.samples) == 0:
            tick.fault = "gap" if np.isnan(tick.samples).any() else "flat"
            self._held, self._times = np.zeros(0), []
            return
        x = self._held = np.r_[self._held, self._filter.update(tick.samples)][
            -int(8 * self._rate) :
        ]
        slope = np.abs(np.gradient(x)) if self._ecg else np.gradient(x)
        reach = max(1, int(0.2 * self._rate))
        first = max(reach, x.size - tick.samples.size - reach)
        for n in first + np.flatnonzero(slope[first:-reach] > 0.45 * slope.max()):
            t = float(tick.end - (x.size - 1 - n) / self._rate)
            interval = t - self._times[-1] if self._times else None
            if slope[n] == slope[n - reach : n + reach].max() and (interval or 1) > 0.2:
                tick.beats.append(Beat(t, interval, float(np.ptp(x[n - reach : n + reach]))))
                self._times.append(t)
