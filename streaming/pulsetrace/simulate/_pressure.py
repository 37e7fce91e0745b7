"""Arterial and intracranial pressure: harmonics of the heartbeat, modulated by breathing."""

from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace._errors import SettingsError, require_range
from pulsetrace.simulate._waveforms import Course, _at, _sample_times


class _Site(NamedTuple):
    systolic: float
    diastolic: float
    transit_s: float
    waves: tuple[tuple[float, float, float], ...]  # centre, height and width, in cycles


_SITES = {
    "abp": _Site(120, 80, 0.08, ((0.15, 1, 0.055), (0.27, 0.75, 0.08), (0.52, 0.42, 0.14))),
    "icp": _Site(13, 9, 0.10, ((0.15, 1, 0.055), (0.3, 0.8, 0.075), (0.5, 0.55, 0.13))),
}
_CYCLE_POINTS = 1024  # in the table of one pulse
_WANDER_S = 10.0  # time constant of the rates' wander


def pressure(
    seconds: float,
    rate: float = 125.0,
    *,
    kind: Literal["abp", "icp"] = "abp",
    beats: Floats | None = None,
    bpm: Course = 70.0,
    breathing_hz: Course = 0.25,
    wander: float = 0.03,
    systolic: float | None = None,
    diastolic: float | None = None,
    ppv: float = 10.0,
    swing: float = 0.05,
    harmonics: int = 10,
    noise: float = 0.005,
    seed: int = 0,
) -> Floats:
    """Pressure in mmHg, after Zhang, Lau and Chan (2006), eqs. 1 to 5.

    Departures: the fading channel of eq. 6 is left out, since it would blur the stated truth, and
    so are harmonics that would pass Nyquist.

    Args:
        seconds, rate: The length, and samples a second.
        kind: Arterial or intracranial. Both share their rates for one `seed`, but not their noise.
        beats: Times in seconds, of shape (beats,). If given, a pulse follows each by its transit
            time and nothing wanders, so the wave agrees with `ecg`, `ppg` and `breathing`.
        bpm, breathing_hz: Heart and breathing rates, or functions of time in seconds that give
            them.
        wander: SD of both rates as a share of themselves. They are correlated AR(1) processes.
        systolic, diastolic: In mmHg, when breathing is at its midpoint: 120/80 for ABP and 13/9 for
            ICP by default.
        ppv: The true pulse pressure variation in per cent, 100 (max − min) / mean, which is twice
            the paper's modulation index.
        swing, noise: The wave that breathing adds, and the SD of white noise, as shares of the
            pulse pressure.
        harmonics: How many make up a pulse.
        seed: Of the wander and the noise.

    Returns:
        Samples of shape (seconds · rate,).

    Example:
        >>> abp = pressure(10, ppv=0, swing=0, noise=0)
        >>> round(abp.max()), round(abp.min())
        (120, 80)
    """
    if kind not in _SITES:
        raise SettingsError(f"kind must be abp or icp, not {kind!r}")
    require_range("ppv", ppv, 0, 200)
    require_range("harmonics", harmonics, 1, 100)
    site = _SITES[kind]
    low = site.diastolic if diastolic is None else diastolic
    height = (site.systolic if systolic is None else systolic) - low
    t = _sample_times(seconds, rate)
    drifts = _drifts(t.size, rate, seed) * (wander if beats is None else 0.0)
    breath = np.sin(2 * np.pi * _cycles(t, rate, breathing_hz, drifts[0]))
    if beats is None:
        cycles = _cycles(t, rate, bpm, 0.6 * drifts[0] + 0.8 * drifts[1]) / 60
        cycles -= site.transit_s * _at(bpm, 0.0) / 60
    else:
        cycles = _cycles_of_beats(t - site.transit_s, np.asarray(beats, dtype=float))
    pulse, mean = _pulse(cycles, site, harmonics)
    wave = mean + (1 + ppv / 200 * breath) * pulse + swing * breath
    wave += np.random.default_rng([seed, list(_SITES).index(kind)]).normal(0, noise, t.size)
    return low + height * wave


def _drifts(size: int, rate: float, seed: int) -> Floats:
    """Two independent AR(1) series of variance one."""
    pole = float(np.exp(-1 / (_WANDER_S * rate)))
    steps = np.random.default_rng([seed, len(_SITES)]).normal(size=(size, 2)).T
    # Importing scipy.signal for its filter would take longer than hours of this.
    scaled = (np.sqrt(1 - pole**2) * steps).tolist()
    return np.array([list(accumulate(it, lambda last, new: pole * last + new)) for it in scaled])


def _cycles(t: Floats, rate: float, frequency: Course, drift: Floats) -> Floats:
    course = np.array([frequency(it) for it in t]) if callable(frequency) else frequency
    steps: Floats = course * (1 + drift) / rate
    return np.cumsum(steps) - steps


def _cycles_of_beats(t: Floats, beats: Floats) -> Floats:
    """Whole at each beat. The first and last cycles last a second, and beyond them all is still."""
    times = np.concatenate([beats[:1] - 1.0, beats, beats[-1:] + 1.0])
    return np.interp(t, times, np.arange(times.size)) if beats.size else np.zeros(t.size)


def _pulse(cycles: Floats, site: _Site, harmonics: int) -> tuple[Floats, float]:
    """The pulse with mean 0 and height 1, and how far its mean lies above its foot."""
    grid = np.arange(_CYCLE_POINTS) / _CYCLE_POINTS
    shape = np.zeros(_CYCLE_POINTS)
    for centre, height, width in site.waves:
        shape += height * np.exp(-0.5 * (((grid - centre + 0.5) % 1 - 0.5) / width) ** 2)
    fastest = np.diff(cycles).max(initial=1e-9)
    coefficients = np.fft.rfft(shape)[: 1 + max(1, min(harmonics, int(0.5 / fastest)))]
    coefficients[0] = 0
    cycle = np.fft.irfft(coefficients, _CYCLE_POINTS)
    cycle /= np.ptp(cycle)
    return np.interp(cycles, grid, cycle, period=1.0), -float(cycle.min())
