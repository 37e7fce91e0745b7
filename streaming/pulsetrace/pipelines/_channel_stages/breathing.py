"""Breathing rate of a `resp` channel, or derived from the beats of a cardiac one."""

from pulsetrace.pipelines._tick import ChannelStage, Source, Tick
from pulsetrace.vitals import BreathingRate, BreathingSettings, DerivedBreathingRate


class BreathingStage(ChannelStage):
    _constants = ("_kind",)

    def __init__(self, source: Source, settings: BreathingSettings) -> None:
        self._kind = source.kind
        self._estimator = (
            BreathingRate(source.rate, settings)
            if source.kind == "resp"
            else DerivedBreathingRate(source.rate, settings, ecg=source.kind == "ecg")
        )
        self._fault: str | None = None  # the latest, until beats are usable again

    def update(self, tick: Tick) -> None:
        if isinstance(self._estimator, BreathingRate):
            # A clipped or noisy trace still shows its breaths, so the estimator judges for itself.
            per_min, reason = self._estimator.update(tick.samples)
            if tick.fault == "flat" and reason is not None:
                reason = "flat"
        else:
            per_min, reason = self._derive(self._estimator, tick)
        if tick.due and tick.wants("breathing"):
            per_min = None if per_min is None else round(10 * per_min) / 10
            tick.emit(
                "breathing", tick.end, {"per_min": per_min, "source": self._kind, "reason": reason}
            )

    def _derive(
        self, estimator: DerivedBreathingRate, tick: Tick
    ) -> tuple[float | None, str | None]:
        usable = []
        for beat in tick.beats:
            # A ventricular beat's size and timing owe nothing to breathing.
            ectopic = beat.label == "ventricular"
            if beat.reliable and beat.interval is not None and not ectopic:
                usable.append((beat.t, beat.interval))
            self._fault = "irregular" if ectopic else None if beat.reliable else "noise"
        self._fault = tick.fault or self._fault
        per_min, reason = estimator._step(tick.samples, usable, tick.end if tick.due else None)
        if reason == "gap":
            return None, self._fault or "no_beats"
        if tick.atrial_fibrillation or (self._kind != "ecg" and tick.irregular):
            return None, "irregular"
        if self._kind != "rr" and per_min is not None:
            _settle_slow_breathing(tick, per_min / 60)
        return per_min, reason


def _settle_slow_breathing(tick: Tick, hz: float) -> None:
    """The waveform tells breathing from the baroreflex better than the intervals' spectrum did."""
    for update in tick.updates:
        if update["type"] == "hrv" and update["lf_peak_hz"] is not None:
            in_lf = hz < update["bands"]["lf"][1]
            fills_lf = update["slow_breathing"] or abs(hz - update["lf_peak_hz"]) < 0.015
            update["slow_breathing"] = in_lf and fills_lf
