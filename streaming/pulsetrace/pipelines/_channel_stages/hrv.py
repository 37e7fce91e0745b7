"""Beats in; `beat`, `hrv` and the spectrum of the intervals out."""

import math
from typing import Any

from pulsetrace.hrv import BandPowers, IntervalResampler, RunningPeriodogram, TimeDomain
from pulsetrace.hrv._adaptive_ar import AdaptiveAr
from pulsetrace.hrv._correction import PlainInterval
from pulsetrace.hrv._normal_intervals import ECTOPIC, NormalIntervals
from pulsetrace.hrv._timing import TimingCheck
from pulsetrace.pipelines._channel_stages.hrv_fields import (
    NO_WINDOW,
    component_fields,
    figure_fields,
    spectrum_fields,
)
from pulsetrace.pipelines._channel_stages.hrv_options import HrvOptions
from pulsetrace.pipelines._channel_stages.spectrum import emit_spectrum
from pulsetrace.pipelines._tick import RR_SERIES_HZ, Beat, ChannelStage, Series, Source, Tick

__all__ = ["HrvOptions", "HrvStage"]

_SILENCE_S = 5.0  # the longest interval, and the time that a detector takes to report its end
_STALE_S = 10.0  # the same while the corrector waits for later beats
_RESUME_S = 8.0  # of intervals after a loss, before band powers are shown again
_MIN_COVERED_S = 18.0  # of successive differences behind the window's figures
_LOSSES = ("gap", "flat", "dead_line", "ventricular_fibrillation")


class HrvStage(ChannelStage):
    def __init__(self, source: Source, options: HrvOptions) -> None:
        self.settings = options
        self._timing = TimingCheck(options.window_s) if source.kind == "ecg" else None
        self._intervals = NormalIntervals(options.correction())
        self._resampler = IntervalResampler()
        self._estimator = options.estimator()
        self._statistics = TimeDomain(options.window_s)
        self._last_beat = 0.0
        self._last_usable = 0.0
        self._resume_at = 0.0
        self._described = 0.0
        self._irregular = False  # band powers are withheld
        self._patternless = False  # so are the window's figures
        self._cause = "warming_up"  # of the latest loss of intervals

    def update(self, tick: Tick) -> None:
        for beat in tick.beats:
            rr_ms = None if beat.interval is None else round(1e5 * beat.interval) / 100
            label = self._take(beat, rr_ms)
            if tick.wants("beat"):
                tick.emit("beat", beat.t, {"rr_ms": rr_ms, "label": label, "class": beat.label})
        if tick.fault is not None:
            self._interrupt(tick.end, tick.fault if tick.fault in _LOSSES else "noise")
        elif tick.end - self._last_beat > _SILENCE_S:
            # A waveform shows that no beat came; missing intervals may as well be a dropout.
            silence = "no_beats" if tick.samples.size else "gap"
            self._interrupt(tick.end, "noise" if self._cause == "noise" else silence)
        start, intervals = self._resampler.next_time, self._usable(tick)
        silent, waiting_since = tick.end - _SILENCE_S, self._intervals.corrector.waiting_since
        known_until = silent if silent < waiting_since else waiting_since
        values = self._resampler.update(intervals, known_until)
        tick.rr_series = Series(start, RR_SERIES_HZ, values)
        self._estimator.update(values)
        if tick.due:
            self._publish(tick, waiting_since < math.inf)

    def _take(self, beat: Beat, rr_ms: float | None) -> str:
        """Pass a beat to the corrector, and give its label."""
        self._last_beat = beat.t
        doubtful = not beat.reliable
        if self._timing:
            # An ectopic beat may have any shape, and its time is not used.
            displaced = beat.displaced and beat.label not in ECTOPIC
            doubtful = self._timing.doubts(beat.t, beat.certainty * beat.reliable, displaced)
        label = self._intervals.add(beat.t, rr_ms, beat.label, "noisy" if doubtful else "")
        if doubtful:
            self._note_cause(beat.t, "noise")
        elif label == "impossible" and self._cause != "warming_up":
            self._cause = "gap"
        return label

    def _interrupt(self, t: float, cause: str) -> None:
        self._intervals.corrector.interrupt(t)
        self._note_cause(t, cause)

    def _note_cause(self, t: float, cause: str) -> None:
        if self._cause != "warming_up" or t - self._last_usable > _STALE_S:
            self._cause = cause

    def _usable(self, tick: Tick) -> list[PlainInterval]:
        """The newly settled intervals, with a break in place of an irregular rhythm.

        Frequent ectopic beats spoil the spectrum, but not the differences between the others.
        """
        corrector = self._intervals.corrector
        intervals = corrector._take()
        broken: list[PlainInterval] = [(tick.end, math.nan, None)]
        patternless = bool(tick.atrial_fibrillation) or corrector._thresholds.irregular
        irregular = patternless or corrector._often_corrected
        # It took some beats to notice, and those are in the estimates.
        if patternless and not self._patternless:
            self._statistics = TimeDomain(self.settings.window_s)
        if irregular and not self._irregular:
            self._estimator = self.settings.estimator()
        self._patternless, self._irregular = patternless, irregular
        self._statistics.update(broken if patternless else intervals)
        for t, rr_ms, _ in intervals:
            if not math.isnan(rr_ms):
                if irregular or t - self._last_usable > _SILENCE_S:
                    self._resume_at = t + _RESUME_S
                self._last_usable = t
        if irregular and tick.beats and tick.beats[-1].reliable and tick.fault is None:
            self._cause = "irregular"
        return broken if irregular else intervals

    def _publish(self, tick: Tick, waiting: bool) -> None:
        fresh = tick.end - self._last_usable <= (_STALE_S if waiting else _SILENCE_S)
        resumed = fresh and not self._irregular and tick.end >= self._resume_at
        estimator, spectrum, powers, sd = self._estimator, tick.wants("spectrum"), None, None
        if resumed and isinstance(estimator, AdaptiveAr):
            powers = estimator.estimate_without_sd()
            sd = estimator.sd_of(powers) if powers and spectrum else None
        elif resumed:
            powers = estimator.estimate()
        reason = self._cause if powers is None else None
        if powers is not None:
            self._cause = "gap"
        if isinstance(estimator, RunningPeriodogram):
            self._described = tick.end
        else:
            described = self._resampler.next_time - 1 / RR_SERIES_HZ - estimator.lag_s
            if described > self._described:
                self._described = described if described < tick.end else tick.end
        if tick.wants("hrv"):
            tick.emit("hrv", self._described, self._hrv(powers, reason, fresh))
        if spectrum:
            emit_spectrum(tick, self._described, spectrum_fields(powers, sd, reason))

    def _hrv(self, powers: BandPowers | None, reason: str | None, fresh: bool) -> dict[str, Any]:
        options = self.settings
        fields, mean, differences = figure_fields(powers, self._statistics._window())
        shown = fresh and differences * mean / 1000 >= _MIN_COVERED_S and reason != "warming_up"
        shown = shown and not (self._timing and self._timing.spoils(mean))
        if not shown:
            fields |= NO_WINDOW
        if powers and fields["lf_hf"] is None:
            reason = "no_variability"
        elif powers and not shown:
            reason = "noise"
        fields["bands"] = {"lf": [*options.lf_band], "hf": [*options.hf_band]}
        fields["method"], fields["reason"] = options.method, reason
        if options.method != "periodogram":
            fields["order"] = powers and powers.order
        if options.components:
            fields |= component_fields(powers, options.bands(), options.components)
        return fields
