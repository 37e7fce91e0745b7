"""Tarvainen's Kalman smoother over a whole recording of intervals."""

from pulsetrace._arrays import Floats
from pulsetrace.hrv._ar_powers import NoiseFloor, local_variance, powers_of
from pulsetrace.hrv._ar_settings import ArSettings
from pulsetrace.hrv._bands import BandPowers
from pulsetrace.hrv._resampling import RATE_HZ
from pulsetrace.spectra import smooth_ar, smoothness_priors_trend


def smooth_band_powers(
    rr_ms: Floats, settings: ArSettings | None = None, *, every: int = 4
) -> tuple[Floats, list[BandPowers | None]]:
    """The trend of intervals at 4 Hz, and their spectrum at values 0, `every`, 2 × `every`...

    Each spectrum is judged from the whole recording by the Rauch-Tung-Striebel smoother, so it has
    no lag; it is None in gaps. The departures are those of `RunningAr`, and the settings that
    concern live use (`method`, `detrend` and the lags) play no part.
    """
    settings = settings or ArSettings()
    trend = smoothness_priors_trend(rr_ms, RATE_HZ, settings.detrend_hz)
    detrended = rr_ms - trend
    fitted = NoiseFloor().update(detrended) if settings.calibrate else detrended
    models = smooth_ar(fitted, settings.kalman(settings.order_for(fitted)), every=every)
    powers: list[BandPowers | None] = []
    for at, model in zip(range(0, rr_ms.size, every), models, strict=True):
        if model is None:
            powers.append(None)
        else:
            variance = local_variance(detrended, at)
            powers.append(powers_of(model, settings, variance, float(trend[at])))
    return trend, powers
