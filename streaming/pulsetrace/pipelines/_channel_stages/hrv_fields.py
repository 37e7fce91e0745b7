"""Band powers as the fields of `hrv` and `spectrum` updates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace.hrv import BandPowers, Bands
from pulsetrace.hrv._ar_settings import Components
from pulsetrace.hrv._bands import DF_HZ, LEAST_POWER, NO_FIGURES, two_sd_range
from pulsetrace.hrv._time_domain import Window, window_figures
from pulsetrace.pipelines._channel_stages.spectrum import COMPLETION

NO_WINDOW = dict.fromkeys(("rmssd", "sdnn", "pnn50", "sd1", "sd2", "dfa_a1"))
"""The fields that are withheld when the window's intervals cannot be trusted."""

_NO_POWERS = BandPowers(np.empty(0), *NO_FIGURES)

_Rounded = tuple[float | None, ...]


@kernel(inner=True, _nrt=False)
def rounded(value: float) -> float | None:
    if abs(value) < 1e14:  # beyond this a kernel's integers overflow, and there are no decimals
        return round(value * 1e4) / 1e4
    return value if math.isfinite(value) else None


def figure_fields(powers: BandPowers | None, window: Window) -> tuple[dict[str, Any], float, int]:
    """The figures of `hrv`; the window's mean interval in ms; and its count of differences."""
    it = powers if powers and powers.total < math.inf else _NO_POWERS
    mean, differences, of_bands, ranges, of_window = _rounded_figures(
        it.vlf, it.lf, it.hf, it.total, it.lf_peak_hz, it.hf_peak_hz, it.log_sd, *window
    )
    lf, hf, lf_hf, vlf, total, lf_nu, hf_nu, lf_peak_hz, hf_peak_hz = of_bands
    lf_range, hf_range, lf_hf_range = ranges
    rmssd, sdnn, pnn50, sd1, sd2, dfa_a1, corrected = of_window
    fields = {
        "lf": lf,
        "hf": hf,
        "lf_hf": lf_hf,
        "vlf": vlf,
        "total": total,
        "lf_nu": lf_nu,
        "hf_nu": hf_nu,
        "lf_peak_hz": lf_peak_hz,
        "hf_peak_hz": hf_peak_hz,
        "lf_interval": lf_range and [*lf_range],
        "hf_interval": hf_range and [*hf_range],
        "lf_hf_interval": lf_hf_range and [*lf_hf_range],
        "rmssd": rmssd,
        "sdnn": sdnn,
        "pnn50": pnn50,
        "sd1": sd1,
        "sd2": sd2,
        "dfa_a1": dfa_a1,
        "slow_breathing": it.suggests_slow_breathing(mean),
        "corrected": corrected,
    }
    return fields, mean, differences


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
) -> tuple[float, int, _Rounded, tuple[_Rounded | None, ...], _Rounded]:
    """Rounding a figure in Python would cost more than working it out."""
    mean, corrected, differences, rmssd, sdnn, pnn50, sd1, sd2, dfa_a1 = window_figures(*window)
    r = rounded
    of_window = r(rmssd), r(sdnn), r(pnn50), r(sd1), r(sd2), r(dfa_a1), r(corrected)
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
    return mean, differences, of_bands, ranges, of_window


@kernel(inner=True, _nrt=False)
def _rounded_range(value: float, log_sd: float) -> _Rounded | None:
    low, high = two_sd_range(value, log_sd)
    return (rounded(low), rounded(high)) if high < math.inf else None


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
