"""How far a track can be trusted."""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace.tracking._model import Model

_MEAN, _VARIANCE, _ERROR, _PITCH, _UNREST, _SEEN = range(6)
# Log odds that the rate is right, after a logistic fit on noisy ECG and on noise alone.
_BASE, _FOR_EXPLAINED, _FOR_UNREST = -1.2, 7.0, -13.0


def no_evidence() -> Floats:
    return np.zeros(6)


@kernel()
def judge(model: Model, evidence: Floats, y: float, predicted: float, pitch: float) -> float:
    """Confidence from 0 to 1, from the share of the signal's variance that was predicted and from
    how much the pitch has moved. Missing samples count as unpredicted.
    """
    share = model.forget
    if math.isnan(y):
        evidence[_SEEN] *= 1 - share
        return 0.0
    evidence[_SEEN] += share * (1 - evidence[_SEEN])
    share /= evidence[_SEEN]
    evidence[_MEAN] += share * (y - evidence[_MEAN])
    evidence[_VARIANCE] += share * ((y - evidence[_MEAN]) ** 2 - evidence[_VARIANCE])
    evidence[_ERROR] += share * ((y - predicted) ** 2 - evidence[_ERROR])
    evidence[_PITCH] += share * (pitch - evidence[_PITCH])
    evidence[_UNREST] += share * (abs(pitch - evidence[_PITCH]) - evidence[_UNREST])
    explained = max(1 - evidence[_ERROR] / (evidence[_VARIANCE] + 1e-9), -1.0)
    odds = _BASE + _FOR_EXPLAINED * explained + _FOR_UNREST * evidence[_UNREST]
    return float(min(1.5 * evidence[_SEEN], 1.0) / (1 + math.exp(-odds)))
