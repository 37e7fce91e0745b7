"""How far a track can be trusted."""

import math

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace.tracking._inner import inner
from pulsetrace.tracking._model import Model

_MEAN, _VARIANCE, _ERROR, _PITCH, _UNREST, _SEEN, _LAST, _CHANGE = range(8)
# Log odds that the rate is right, after a logistic fit on noisy ECG and on noise alone.
_BASE, _FOR_EXPLAINED, _FOR_UNREST = -1.2, 7.0, -13.0
_LIMIT = 2.5


def no_evidence() -> Floats:
    return np.zeros(8)


@inner
def judge(model: Model, evidence: Floats, y: float, predicted: float, pitch: float) -> float:
    """Confidence from 0 to 1, from the share of the signal's variance that was predicted and from
    how much the pitch has moved. It builds up anew at the start and after a gap.
    """
    share = model.forget
    if math.isnan(y):
        evidence[_SEEN] *= 1 - share
        return 0.0
    evidence[_SEEN] += share * (1 - evidence[_SEEN])
    share /= evidence[_SEEN]
    # So that one artefact is not remembered for long.
    y, predicted = min(max(y, -_LIMIT), _LIMIT), min(max(predicted, -_LIMIT), _LIMIT)
    evidence[_MEAN] += share * (y - evidence[_MEAN])
    evidence[_VARIANCE] += share * ((y - evidence[_MEAN]) ** 2 - evidence[_VARIANCE])
    evidence[_ERROR] += share * ((y - predicted) ** 2 - evidence[_ERROR])
    evidence[_PITCH] += share * (pitch - evidence[_PITCH])
    evidence[_UNREST] += share * (abs(pitch - evidence[_PITCH]) - evidence[_UNREST])
    evidence[_CHANGE] += share * ((y - evidence[_LAST]) ** 2 - evidence[_CHANGE])
    evidence[_LAST] = y
    to_explain = evidence[_VARIANCE]
    if not model.pulse_width:
        # Smooth noise is easy to predict one sample ahead, without any rhythm.
        to_explain = min(to_explain, math.sqrt(to_explain * evidence[_CHANGE]))
    explained = max(1 - evidence[_ERROR] / (to_explain + 1e-9), -1.0)
    odds = _BASE + _FOR_EXPLAINED * explained + _FOR_UNREST * evidence[_UNREST]
    return float(min(1.5 * evidence[_SEEN], 1.0) / (1 + math.exp(-odds)))
