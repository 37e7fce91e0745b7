"""Beats in; `beat`, `hrv` and the spectrum of the intervals out."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pulsetrace._errors import require_range
from pulsetrace.hrv import (
    BandPowers,
    Bands,
    BeatCorrector,
    CorrectionSettings,
    Interval,
    IntervalResampler,
    PeriodogramSettings,
    RunningPeriodogram,
    TimeDomain,
)
from pulsetrace.hrv._bands import DF_HZ
from pulsetrace.pipelines._tick import RR_SERIES_HZ, Beat, Series, Source, Stage, Tick

_SILENCE_S = 5.0  # the longest interval, and the time that a detector takes to report its end
_STALE_S = 10.0
_RESUME_S = 8.0
_LEAST_POWER = 1e-3  # ms²; a ratio of less than this is a ratio of rounding errors
_GAP_FAULTS = ("gap", "flat", "dead_line")
_FIGURES = (
    *("lf", "hf", "lf_hf", "vlf", "total", "lf_nu", "hf_nu", "lf_peak_hz", "hf_peak_hz"),
    *("lf_interval", "hf_interval", "lf_hf_interval", "rmssd", "sdnn"),
)


@dataclass(frozen=True, kw_only=True)
class HrvOptions:
    """See docs/methods/hrv.md."""

    method: Literal["periodogram"] = "periodogram"
    lf_band: tuple[float, float] = (0.04, 0.15)
    hf_band: tuple[float, float] = (0.15, 0.40)
    memory_s: float = 26.0
    window_s: float = 60.0
    correct: bool = True
    threshold: float = 5.2

    def __post_init__(self) -> None:
        require_range("window_s", self.window_s, 30, 600)
        self.correction()
        self.estimator()

    def correction(self) -> CorrectionSettings:
        return CorrectionSettings(enabled=self.correct, threshold=self.threshold)

    def estimator(self) -> RunningPeriodogram:
        bands = Bands(lf=self.lf_band, hf=self.hf_band)
        return RunningPeriodogram(PeriodogramSettings(bands=bands, memory_s=self.memory_s))


class HrvStage(Stage):
    def __init__(self, source: Source, options: HrvOptions) -> None:
        self.settings = options
        self._corrector = BeatCorrector(options.correction())
        self._resampler = IntervalResampler()
        self._start_afresh()
        self._last_beat = 0.0
        self._last_sound = True
        self._last_usable = 0.0
        self._resume_at = 0.0
        self._irregular = False
        self._cause = "warming_up"  # of the latest loss of intervals

    def _start_afresh(self) -> None:
        self._estimator = self.settings.estimator()
        self._statistics = TimeDomain(self.settings.window_s)

    def update(self, tick: Tick) -> None:
        for beat in tick.beats:
            label = self._take(beat)
            if tick.wants("beat"):
                rr_ms = None if beat.interval is None else round(1000 * beat.interval, 2)
                tick.emit("beat", beat.t, {"rr_ms": rr_ms, "label": label})
        if tick.fault is not None:
            self._interrupt(tick.end, "gap" if tick.fault in _GAP_FAULTS else "noise")
        elif tick.end - self._last_beat > _SILENCE_S:
            self._interrupt(tick.end, "noise" if self._cause == "noise" else "gap")
        self._advance(tick, self._usable(tick))
        if tick.due:
            self._publish(tick)

    def _take(self, beat: Beat) -> str:
        """Pass a beat to the corrector, and give its label."""
        after_sound, self._last_sound, self._last_beat = self._last_sound, beat.sound, beat.t
        if not beat.sound:
            self._interrupt(beat.t, "noise")
            return "noisy"
        if beat.interval is None or not after_sound:
            self._corrector.interrupt(beat.t)
            return "first"
        label = self._corrector.add(beat.t, 1000 * beat.interval)
        if label == "impossible" and self._cause != "warming_up":
            self._cause = "gap"
        return label

    def _interrupt(self, t: float, cause: str) -> None:
        self._corrector.interrupt(t)
        if self._cause != "warming_up" or t - self._last_usable > _STALE_S:
            self._cause = cause

    def _usable(self, tick: Tick) -> list[Interval]:
        """The newly settled intervals, with a break in place of an irregular rhythm."""
        intervals = self._corrector.take()
        was_irregular, self._irregular = self._irregular, self._corrector.irregular
        if not self._irregular:
            return intervals
        if not was_irregular:
            self._start_afresh()  # it took some beats to notice, and those are in the estimates
        if intervals and not math.isnan(intervals[-1].rr_ms):
            self._cause = "irregular"
        return [Interval(tick.end, math.nan)]

    def _advance(self, tick: Tick, intervals: list[Interval]) -> None:
        for t, rr_ms, _ in intervals:
            if not math.isnan(rr_ms):
                if t - self._last_usable > _SILENCE_S:
                    self._resume_at = t + _RESUME_S
                self._last_usable = t
        start = self._resampler.next_time
        known_until = min(tick.end - _SILENCE_S, self._corrector.waiting_since)
        values = self._resampler.update(intervals, known_until)
        tick.rr_series = Series(start, RR_SERIES_HZ, values)
        self._statistics.update(intervals)
        self._estimator.update(values)

    def _publish(self, tick: Tick) -> None:
        waiting = self._corrector.waiting_since < math.inf
        fresh = tick.end - self._last_usable <= (_STALE_S if waiting else _SILENCE_S)
        usable = fresh and tick.end >= self._resume_at and not self._irregular
        powers = self._estimator.estimate() if usable else None
        reason = self._cause if powers is None else None
        if powers is not None:
            self._cause = "gap"
        if tick.wants("hrv"):
            tick.emit("hrv", tick.end, self._hrv(powers, reason))
        if tick.wants("spectrum"):
            tick.emit("spectrum", tick.end, _spectrum(powers, reason))

    def _hrv(self, powers: BandPowers | None, reason: str | None) -> dict[str, Any]:
        options, statistics = self.settings, self._statistics
        fields: dict[str, Any] = dict.fromkeys(_FIGURES)
        slow = False
        if powers is not None:
            fields |= _band_figures(powers)
            fields["rmssd"], fields["sdnn"] = _round(statistics.rmssd), _round(statistics.sdnn)
            slow = powers.suggests_slow_breathing(statistics.mean or math.inf)
            if fields["lf_hf"] is None:
                reason = "no_variability"
        fields["corrected"] = _round(statistics.corrected)
        fields["slow_breathing"] = slow
        fields["bands"] = {"lf": list(options.lf_band), "hf": list(options.hf_band)}
        fields["method"], fields["reason"] = options.method, reason
        return fields


def _round(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else round(value * 1e4) / 1e4


def _band_figures(powers: BandPowers) -> dict[str, Any]:
    lf, hf = powers.lf, powers.hf
    figures: dict[str, Any] = {"lf": _round(lf), "hf": _round(hf)}
    figures["vlf"], figures["total"] = _round(powers.vlf), _round(powers.total)
    if hf < _LEAST_POWER:
        return figures
    for name, (low, high) in zip(_FIGURES[9:12], powers.intervals, strict=True):
        figures[name] = [_round(low), _round(high)] if math.isfinite(high) else None
    figures["lf_hf"] = _round(lf / hf)
    figures["lf_nu"], figures["hf_nu"] = _round(100 * lf / (lf + hf)), _round(100 * hf / (lf + hf))
    figures["lf_peak_hz"] = _round(powers.lf_peak_hz)
    figures["hf_peak_hz"] = _round(powers.hf_peak_hz)
    return figures | powers.extra


def _spectrum(powers: BandPowers | None, reason: str | None) -> dict[str, Any]:
    power = peak_hz = None
    if powers is not None:
        power = powers.power.astype(np.float32)
        in_lf = powers.lf * powers.lf_peak_share > powers.hf * powers.hf_peak_share
        if powers.lf + powers.hf >= _LEAST_POWER:
            peak_hz = _round(powers.lf_peak_hz if in_lf else powers.hf_peak_hz)
    fields = {"of": "rr", "df": DF_HZ, "power": power, "peak_hz": peak_hz}
    return fields | {"unit": "ms²/Hz", "reason": reason}
