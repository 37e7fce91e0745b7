"""The running spectrum of a waveform."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from pulsetrace._errors import SettingsError, require_range
from pulsetrace._updates import Update
from pulsetrace.pipelines._tick import ChannelStage, Source, Tick
from pulsetrace.spectra._order import MAX_ORDER
from pulsetrace.spectra._running_spectrum import (
    Estimate,
    MethodChoices,
    RunningSpectrum,
    SpectrumSettings,
)

DEFERRED_SPECTRA = "_deferred_spectra"
"""Among the wanted types, it leaves a spectrum's power for `complete_spectrum` to work out."""

COMPLETION = "_completion"
"""The field that a spectrum has until then: a function that fills in the update given to it."""

# Two coefficients make a peak, and a slow heart has nine harmonics below the model's Nyquist.
_PULSE = {"max_hz": 6.0, "order": 24, "memory_s": 4.0, "highpass_hz": 0.25, "bins": 96}
_BY_KIND: dict[str, dict[str, Any]] = {
    "ecg": _PULSE | {"highpass_hz": 0.4},
    "ppg": _PULSE,
    "abp": _PULSE,
    "icp": _PULSE,
    "resp": {"max_hz": 1.5, "order": 16, "memory_s": 15.0, "highpass_hz": 0.03, "bins": 96},
    "eeg": {"max_hz": 48.0, "order": 24, "memory_s": 2.0, "highpass_hz": 0.5, "bins": 96},
    "accel": _PULSE,  # to be read beside a pulse wave's
    "signal": {"order": 32},
}
# Model rate × order² × windows: a few percent of a core.
_MAX_WINDOW_WORK = 2e7


@dataclass(frozen=True, kw_only=True)
class SpectrumOptions(MethodChoices):
    """As in `pulsetrace.spectra.SpectrumSettings`. None stands for the default of the kind."""

    enabled: bool = True
    order: int | None = None
    bins: int | None = None
    adaptive: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("max_hz", self.max_hz, 0.001, 10_000)
        require_range("order", self.order, 1, MAX_ORDER)
        require_range("memory_s", self.memory_s, 0.01, 3600)
        require_range("highpass_hz", self.highpass_hz, 1e-5, 1000)
        require_range("bins", self.bins, 32, 1024)
        require_range("lag_s", self.lag_s, 0, 600)
        check_windows(self.windows_s)


def check_windows(windows_s: tuple[float, ...] | None) -> None:
    if windows_s is not None:
        require_range("the number of windows_s", len(windows_s), 1, 8)
        for seconds in windows_s:
            require_range("windows_s", seconds, 0, 3600)


class SpectrumStage(ChannelStage):
    _constants = ("_unit",)

    def __init__(self, source: Source, options: SpectrumOptions) -> None:
        self._unit = f"{source.unit or 'unit'}²/Hz"
        self._spectrum = RunningSpectrum(_settings(source, options)) if options.enabled else None

    def update(self, tick: Tick) -> None:
        if (spectrum := self._spectrum) is None:
            return
        spectrum._feed(tick.samples)
        if not tick.wants("spectrum"):
            return
        lag_s, reason = spectrum._status()
        fields: dict[str, Any] = {
            "of": "signal",
            "df": spectrum._df,
            "power": None,
            "peak_hz": None,
            "adaptation": None,
            "unit": self._unit,
            "method": spectrum.settings.method,
            "reason": reason,
        }
        if reason is None:
            estimate = spectrum._estimate()
            fields[COMPLETION] = lambda update: _fill(update, estimate())
        t = round((tick.end - lag_s) * 1e6) / 1e6
        emit_spectrum(tick, t if t < tick.end else tick.end, fields)


def emit_spectrum(tick: Tick, t: float, fields: dict[str, Any]) -> None:
    """Publish a spectrum, and complete it unless that is deferred."""
    if tick.wanted is None or DEFERRED_SPECTRA not in tick.wanted:
        complete_spectrum(fields)
    tick.emit("spectrum", t, fields)


def complete_spectrum(update: Update) -> Update:
    """Work out the power of a deferred spectrum, in place. Any other update is left as it is."""
    if fill := update.pop(COMPLETION, None):
        fill(update)
    return update


def _fill(fields: dict[str, Any], found: Estimate | None) -> None:
    if found is None:
        fields["reason"] = "warming_up"
        return
    power, peak_hz, adaptation = found
    if adaptation is not None:
        fields["adaptation"] = round(adaptation * 1e4) / 1e4
    # Capped, so that the square of a huge sample still fits a float32.
    fields["power"] = np.minimum(power, 1e38).astype(np.float32)
    fields["peak_hz"] = float(f"{peak_hz:.5g}")


def _settings(source: Source, options: SpectrumOptions) -> SpectrumSettings:
    given = {name: value for name, value in asdict(options).items() if value is not None}
    del given["enabled"]
    # In a known kind every odd beat or breath would count as a change, and the peak jump more.
    usual: dict[str, Any] = {"adaptive": source.kind == "signal"} | _BY_KIND[source.kind]
    if "max_hz" in given and given["max_hz"] < usual.get("max_hz", 0):
        # A narrower band is the same picture on a slower clock.
        slower = usual["max_hz"] / given["max_hz"]
        usual["memory_s"] *= slower
        usual["highpass_hz"] /= slower
    settings = SpectrumSettings(rate=source.rate, **usual | given)
    windows = {"window": 1, "ici": len(settings.windows_s or range(3))}.get(settings.method, 0)
    # A short window steps at every sample, and each step inverts a matrix.
    steps = max(
        1.0, settings.order / max(1, min(settings.windows_s or [1e9]) * settings.model_rate / 16)
    )
    if settings.model_rate * settings.order**2 * windows * steps > _MAX_WINDOW_WORK:
        raise SettingsError(
            f"spectrum.method {settings.method!r} is too costly at {settings.model_rate:g} Hz; "
            "lower spectrum.max_hz or spectrum.order"
        )
    return settings
