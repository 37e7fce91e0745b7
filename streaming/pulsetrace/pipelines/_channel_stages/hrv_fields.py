"""Band powers as the fields of `hrv` and `spectrum` updates."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace.hrv import BandPowers, Bands
from pulsetrace.hrv._ar_settings import Components
from pulsetrace.hrv._bands import DF_HZ, LEAST_POWER, NO_FIGURES, two_sd_range
from pulsetrace.hrv._time_domain import Window, window_figures
from pulsetrace.pipelines._channel_stages.spectrum import COMPLETION

_INTERVALS = ("lf_interval", "hf_interval", "lf_hf_interval")
_BANDS = ("lf", "hf", "lf_hf", "vlf", "total", "lf_nu", "hf_nu", "lf_peak_hz", "hf_peak_hz")
_WINDOW = ("rmssd", "sdnn", "pnn50", "sd1", "sd2", "dfa_a1")
_UNKNOWN: dict[str, Any] = dict.fromkeys(
    (*_BANDS, *_INTERVALS, *_WINDOW, "slow_breathing", "corrected", "bands", "method", "reason")
)
_NO_POWERS = BandPowers(np.empty(0), *NO_FIGURES)

_Rounded = tuple[float | None, ...]


@kernel(inner=True, _nrt=False)
def rounded(value: float) -> float | None:
    if abs(value) < 1e14:  # beyond this a kernel's integers overflow, and there are no decimals
        return round(value * 1e4) / 1e4
    return value if math.isfinite(value) else None


def figure_fields(
    powers: BandPowers | None, window: Window
) -> tuple[dict[str, Any], Iterable[tuple[str, float | None]], float, int]:
    """The fields of `hrv`, and apart from them the window's figures, which may not be fit to show.

    The last two are the window's mean interval in ms, and its count of successive differences.
    """
    fields, known = _UNKNOWN.copy(), powers if powers and powers.total < math.inf else _NO_POWERS
    mean, differences, fields["corrected"], of_window, of_bands, ranges = _rounded_figures(
        known.vlf,
        known.lf,
        known.hf,
        known.total,
        known.lf_peak_hz,
        known.hf_peak_hz,
        known.log_sd,
        *window,
    )
    fields["slow_breathing"] = known.suggests_slow_breathing(mean)
    fields.update(zip(_BANDS, of_bands))  # noqa: B905  A keyword makes the call far slower.
    for name, (low, high) in zip(_INTERVALS, ranges):  # noqa: B905
        if high is not None:
            fields[name] = [low, high]
    return fields, zip(_WINDOW, of_window), mean, differences  # noqa: B905


@kernel(_nrt=False)
def _rounded_figures(
    vlf: float,
    lf: float,
    hf: float,
    total: float,
    lf_hz: float,
    hf_hz: float,
    log_sd: tuple[float, float, float],
    *window: Any,
) -> tuple[float, int, float | None, _Rounded, _Rounded, tuple[_Rounded, ...]]:
    """The tuples follow `_WINDOW`, `_BANDS` and `_INTERVALS`."""
    mean, corrected, differences, rmssd, sdnn, pnn50, sd1, sd2, dfa_a1 = window_figures(*window)
    r = rounded
    of_window = r(rmssd), r(sdnn), r(pnn50), r(sd1), r(sd2), r(dfa_a1)
    varies = 1.0 if hf >= LEAST_POWER else np.nan  # else ratios and peaks are rounding errors
    ratio, percent = varies * lf / hf, varies * 100 / (lf + hf)
    of_bands = (
        *(r(lf), r(hf), r(ratio), r(vlf), r(total)),
        *(r(percent * lf), r(percent * hf), r(varies * lf_hz), r(varies * hf_hz)),
    )
    ranges = (
        _rounded_range(varies * lf, log_sd[0]),
        _rounded_range(varies * hf, log_sd[1]),
        _rounded_range(ratio, log_sd[2]),
    )
    return mean, differences, r(corrected), of_window, of_bands, ranges


@kernel(inner=True, _nrt=False)
def _rounded_range(value: float, log_sd: float) -> _Rounded:
    low, high = two_sd_range(value, log_sd)
    return rounded(low), rounded(high)


def component_fields(powers: BandPowers | None, bands: Bands, by: Components) -> dict[str, Any]:
    if powers is None:
        return dict.fromkeys(("lf_component", "hf_component", "components"))
    return {
        "lf_component": rounded(powers.component_power(bands.lf, by)),
        "hf_component": rounded(powers.component_power(bands.hf, by)),
        "components": [
            {"hz": rounded(component.hz), "power": rounded(getattr(component, by))}
            for component in powers.components
            if component.hz < bands.hf[1]
        ],
    }


def spectrum_fields(
    powers: BandPowers | None, sd: Callable[[], Floats] | None, reason: str | None
) -> dict[str, Any]:
    """They are whole once they have been through `complete_spectrum`.

    `sd` gives the `power_sd` that `powers` lack.
    """
    fields: dict[str, Any] = {
        "of": "rr",
        "df": DF_HZ,
        "power": None,
        "peak_hz": None,
        "unit": "ms²/Hz",
        "reason": reason,
    }
    if powers is not None:
        if sd or powers.power_sd is not None:
            fields["power_sd"] = None
        fields[COMPLETION] = lambda update: _fill_spectrum(update, powers, sd)
    return fields


def _fill_spectrum(
    fields: dict[str, Any], powers: BandPowers, sd: Callable[[], Floats] | None
) -> None:
    fields["power"] = powers.power.astype(np.float32)
    if (power_sd := sd() if sd else powers.power_sd) is not None:
        fields["power_sd"] = power_sd.astype(np.float32)
    if powers.lf + powers.hf >= LEAST_POWER:
        in_lf = powers.lf * powers.lf_peak_share > powers.hf * powers.hf_peak_share
        fields["peak_hz"] = rounded(powers.lf_peak_hz if in_lf else powers.hf_peak_hz)
