"""The three particle filters of Kim, Holmstrom and McNames (2015)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from pulsetrace._arrays import Floats, Floats32
from pulsetrace._errors import SettingsError
from pulsetrace._simd import WIDTH
from pulsetrace._state import Stateful
from pulsetrace.tracking import _estimates, _kalman_bank, _recursion
from pulsetrace.tracking._confidence import no_evidence
from pulsetrace.tracking._model import (
    PRIOR_MEAN,
    PRIOR_VARIANCE,
    Model,
    as_records,
    coefficient_prior,
    model_for,
    priors_for,
)
from pulsetrace.tracking._pulse_train import PULSE_RATE_HZ
from pulsetrace.tracking._settings import TrackerSettings
from pulsetrace.tracking._standardize import LEVEL

_MAX_HISTORY = 10**8  # particles times samples kept for the MAP path
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, slots=True)
class Track:
    """Causal estimates, as a filter's or a tracker's `update` returns them.

    Each property has the shape (samples,), but for `amplitudes`. Waveforms and amplitudes are in
    the signal's unit.

    Example:
        >>> tone = np.sin(2 * np.pi * 2.0 * np.arange(500) / 50)
        >>> track = FastMamPf(50, TrackerSettings(min_hz=1, max_hz=4, harmonics=2)).update(tone)
        >>> track.hz.shape, track.amplitudes.shape
        ((500,), (500, 2))
    """

    _rows: Floats
    _rate: float

    @property
    def hz(self) -> Floats:
        """The fundamental frequency in Hz. It coasts where samples are missing."""
        return np.asarray(self._rows[_estimates.HZ] * self._rate)

    @property
    def phase(self) -> Floats:
        """The fundamental's phase θ, from 0 to 2π."""
        return np.asarray(self._rows[_estimates.BEST_PHASE] * (2 * math.pi))

    @property
    def predicted(self) -> Floats:
        """Each sample as predicted before it was seen."""
        return np.asarray(self._rows[_estimates.PREDICTED])

    @property
    def fitted(self) -> Floats:
        """Each sample without its noise, as estimated once it was seen."""
        return np.asarray(self._rows[_estimates.FITTED])

    @property
    def confidence(self) -> Floats:
        """From 0 for noise or no signal to 1 for a firm lock."""
        return np.asarray(self._rows[_estimates.CONFIDENCE])

    @property
    def missing(self) -> NDArray[np.bool_]:
        """Where there was nothing to follow: a gap or a flat line."""
        return np.asarray(np.isnan(self._rows[_estimates.INPUT]))

    @property
    def amplitudes(self) -> Floats:
        """The amplitude of each harmonic, in the shape (samples, harmonics)."""
        terms = self._rows[_estimates.TERMS :]
        return np.asarray(np.hypot(terms[0::2], terms[1::2]).T)


class ParticleFilter(Stateful):
    """What the three filters share: the model of eqs. 11–18 and a Kalman filter for each particle.

    Departures from the paper:
    - Frequency moves on a log scale, noise is given for each second, and the signal is brought to
      unit variance, so that one set of defaults serves any range, rate and unit.
    - The mean frequency of eq. 13 is not drawn, but estimated as the running mean of the path.
    - The frequency may jump at the end of a cycle, unless `jumps` is off.
    - The phase advances by the new frequency. With eq. 12's old one, eq. 8's likelihood would not
      depend on the new particle.
    - Coefficients revert slowly to a prior that falls with the harmonic's number, a path pays for
      an empty fundamental, and harmonics above Nyquist are left out.
    - While the Fast MAM-PF is locked on a pulse train, its particles take up to three samples in
      one step, for as long as the likeliest of them predicts those in between.
    - The listing's missing time update is restored.
    """

    _constants = ("rate", "_models", "_prior", "_variant")
    _method: ClassVar[int]

    def __init__(self, rate: float, settings: TrackerSettings) -> None:
        if not 2 * settings.max_hz < rate < math.inf:
            raise SettingsError(f"rate must be over twice max_hz ({settings.max_hz:g}), not {rate}")
        self.rate = float(rate)
        self.settings = settings
        size = -(-settings.particles // WIDTH) * WIDTH
        lag = max(1, round(settings.lag_s * rate))
        if lag * size > _MAX_HISTORY:
            raise SettingsError(f"lag_s must be at most {_MAX_HISTORY / size / rate:.3g} here")
        self._past_ancestors = np.zeros((lag, size), np.int16)
        self._past_frequency = np.zeros((lag, size), np.float32)
        self._level = np.zeros(1, LEVEL)
        self._evidence = no_evidence()
        self._progress = np.zeros(1, _recursion.PROGRESS)
        priors = priors_for(settings, self.rate)
        usual = self._method == _recursion.FAST and priors.pulse_s > 0
        self._variant = None if usual else self._method
        most = priors.most_stride if usual and rate >= PULSE_RATE_HZ else 1
        models = [model_for(settings, priors, self.rate, stride) for stride in range(1, most + 1)]
        self._models = as_records(models)
        self._prior = coefficient_prior(self.settings, priors)
        self._bank, self._particles = _first_particles(models[0], self._prior)
        self._level["variance"] = 1.0 if priors.pulse_s else 0.0

    def update(self, samples: Floats) -> Track:
        """Take the next samples, of shape (n,) and in any unit; NaN is a missing one."""
        return Track(self._run(flat_samples(samples)), self.rate)

    def _run(self, samples: Floats) -> Floats:
        """The rows of the estimates."""
        rows = np.empty((_estimates.TERMS + 2 * self.settings.harmonics, len(samples)))
        _recursion.run(
            self._variant,
            self._models,
            self.settings.seed,
            self._prior,
            self._progress,
            self._level,
            self._evidence,
            self._bank,
            self._particles,
            self._past_ancestors,
            self._past_frequency,
            samples,
            rows,
        )
        return rows

    def path(self) -> Floats:
        """The MAP path in Hz over the last `lag_s`, one value a sample, ending at the newest.

        It is smoother than `Track.hz`, since later samples have had their say on earlier ones.
        """
        path = np.empty(len(self._past_ancestors))
        known = _estimates.trace_back(
            self._progress, self._past_ancestors, self._past_frequency, self.rate, path
        )
        return path[path.size - known :]

    def _summary(self, rows: Floats, samples: int) -> tuple[float, float, float]:
        """`summarize` the latest estimates, with the path over the last `samples`."""
        return _estimates.summarize(
            self._progress, self._past_ancestors, self._past_frequency, self.rate, rows, samples
        )


class FastMamPf(ParticleFilter):
    """The Fast MAM-PF: each particle descends from the ancestor that eq. 10 finds likeliest.

    Each particle walks in its own slice of the range, so that the range is always covered and the
    particles stay sorted, which makes the search for ancestors linear in their number. The ancestor
    is chosen on frequency alone and hands down its phase: phase has no noise, so a density over it
    would let a particle descend only from itself. With `jumps`, no zone of the range falls further
    behind the leader than a fixed cost, so that a new rhythm can be learnt there.

    Args:
        rate: Samples a second. To keep every harmonic it must be over 2 · harmonics · max_hz.
        settings: The range of frequencies, and the size of the model.

    References:
        Kim, Holmstrom and McNames (2015), eq. 10. `ParticleFilter` lists the departures.

    Example:
        >>> tone = np.sin(2 * np.pi * 2.0 * np.arange(500) / 50)
        >>> track = FastMamPf(50, TrackerSettings(min_hz=1.5, max_hz=2.8)).update(tone)
        >>> round(float(track.hz[-100:].mean()), 1)
        2.0
    """

    _method = _recursion.FAST


class OptimalMamPf(ParticleFilter):
    """The Optimal MAM-PF: as `FastMamPf`, but also weighing each ancestor's next prediction.

    Its cost grows with the square of the number of particles.

    Args:
        rate: Samples a second. To keep every harmonic it must be over 2 · harmonics · max_hz.
        settings: The range of frequencies, and the size of the model.

    References:
        Kim, Holmstrom and McNames (2015), eq. 8. `ParticleFilter` lists the departures.

    Example:
        >>> tone = np.sin(2 * np.pi * 2.0 * np.arange(500) / 50)
        >>> track = OptimalMamPf(50, TrackerSettings(min_hz=1.5, max_hz=2.8)).update(tone)
        >>> round(float(track.hz[-100:].mean()), 1)
        2.0
    """

    _method = _recursion.OPTIMAL


class MarginalizedPf(ParticleFilter):
    """The plain MPF, which draws from the prior, resamples, and reports weighted means.

    It resamples at half the particles: Table 3's hundredth is about one particle, which the
    effective count cannot fall below. Phase, amplitudes and path are the heaviest particle's.

    Args:
        rate: Samples a second. To keep every harmonic it must be over 2 · harmonics · max_hz.
        settings: The range of frequencies, and the size of the model.

    References:
        Kim, Holmstrom and McNames (2015), eqs. 2 and 5. `ParticleFilter` lists the departures.

    Example:
        >>> tone = np.sin(2 * np.pi * 2.0 * np.arange(500) / 50)
        >>> track = MarginalizedPf(50, TrackerSettings(min_hz=1.5, max_hz=2.8)).update(tone)
        >>> round(float(track.hz[-100:].mean()), 1)
        2.0
    """

    _method = _recursion.MARGINALIZED


def flat_samples(samples: Floats) -> Floats:
    """In the one array type that the kernels are compiled for."""
    samples = np.ascontiguousarray(samples, dtype=np.float64)
    if samples.ndim != 1:
        raise ValueError(f"samples must be one-dimensional, not of shape {samples.shape}")
    return samples if samples.flags.writeable else samples.copy()


def _first_particles(model: Model, prior: Floats32) -> tuple[Floats32, Floats32]:
    """Particles spread evenly over log_f and phase. Spare SIMD lanes repeat the last log_f."""
    size, blocks = prior.shape[1], -(-model.particles // WIDTH)
    number = np.arange(blocks * WIDTH)
    log_f = (np.minimum(number, model.particles - 1) + 0.5) * model.span / model.particles
    covariance = np.diag(prior[PRIOR_VARIANCE])[np.tril_indices(size)]
    bank = np.zeros((blocks, _kalman_bank.COEFFICIENTS + size + covariance.size, WIDTH), np.float32)
    bank[:, _kalman_bank.PHASE] = (number * _GOLDEN_RATIO % 1).reshape(blocks, WIDTH)
    bank[:, _kalman_bank.MEAN_LOG_F] = log_f.reshape(blocks, WIDTH)
    bank[:, _kalman_bank.NOISE] = 0.1
    bank[:, _kalman_bank.COEFFICIENTS :] = np.concatenate([prior[PRIOR_MEAN], covariance])[:, None]
    particles = np.zeros((3, number.size), np.float32)
    particles[_recursion.LOG_F] = log_f
    return bank, particles
