"""A multichannel AR model at one instant (Zhang and Chan 2006)."""

from dataclasses import dataclass

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace._errors import PulsetraceError
from pulsetrace.spectra._model import ArModel, Complexes, delays_at


@dataclass(frozen=True, slots=True, eq=False)
class MultichannelModel:
    """y[n] = Σ coefficients[k] @ y[n − 1 − k] + e[n] (eq. 1), sampled at `rate` Hz.

    `noise` is the covariance of e, and rests on `noise_samples` values. The coefficients that
    predict channel i, by lag and then by channel, have the covariance noise[i, i] × `uncertainty`.
    """

    rate: float
    coefficients: Floats
    uncertainty: Floats
    noise: Floats
    noise_samples: float

    def spectral_matrix(self, frequencies: Floats) -> Complexes:
        """A matrix for each frequency in Hz: eq. 2, doubled to be one-sided, in unit²/Hz.

        The angle of entry [i, j] is how far channel i leads channel j.
        """
        delays = delays_at(frequencies, len(self.coefficients), self.rate)
        response = np.eye(len(self.noise)) - np.einsum("fk,kij->fij", delays, self.coefficients)
        transfer = np.linalg.inv(response)
        return np.asarray(2 / self.rate * transfer @ self.noise @ transfer.conj().swapaxes(1, 2))

    def single(self) -> ArModel:
        """The model of one channel, in the form that has band powers and components."""
        if len(self.noise) != 1:
            raise PulsetraceError(f"this model has {len(self.noise)} channels, not one")
        noise, coefficients = float(self.noise[0, 0]), self.coefficients.ravel()
        return ArModel(self.rate, coefficients, noise * self.uncertainty, noise, self.noise_samples)
