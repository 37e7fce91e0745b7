"""Tarvainen's Kalman smoother over a whole recording of intervals."""

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace.hrv._ar_powers import NoiseFloor, local_variance, powers_of
from pulsetrace.hrv._ar_settings import ArSettings
from pulsetrace.hrv._bands import BandPowers
from pulsetrace.hrv._resampling import RATE_HZ
from pulsetrace.spectra import smooth_ar, smoothness_priors_trend

_REACH, _LEAST_NEAR = round(60 * RATE_HZ), round(40 * RATE_HZ)


def smooth_band_powers(
    rr_ms: Floats, settings: ArSettings | None = None, *, every: int = 4
) -> tuple[Floats, list[BandPowers | None]]:
    """The trend of intervals at 4 Hz, and their spectrum at values 0, `every`, 2 × `every`...

    Each spectrum is judged from the whole recording by the Rauch-Tung-Striebel smoother, so it has
    no lag; it is None in gaps, and in scraps of under 40 s between them. The departures are those
    of `RunningAr`. The settings for live use (`method`, `detrend` and the lags) play no part.
    """
    settings = settings or ArSettings()
    trend = smoothness_priors_trend(rr_ms, RATE_HZ, settings.detrend_hz)
    detrended = rr_ms - trend
    fitted = NoiseFloor().update(detrended) if settings.calibrate else detrended
    models = smooth_ar(fitted, settings.kalman(settings.order_for(fitted)), every=every)
    powers: list[BandPowers | None] = []
    for at, model in zip(range(0, rr_ms.size, every), models, strict=True):
        near = rr_ms[max(at - _REACH, 0) : at + _REACH]
        if model is None or np.isfinite(near).sum() < _LEAST_NEAR:
            powers.append(None)
        else:
            variance = local_variance(detrended, at)
            powers.append(powers_of(model, settings, variance, float(trend[at])))
    return trend, powers
