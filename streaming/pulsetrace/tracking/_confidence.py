"""How far a track can be trusted."""

import math

from pulsetrace._arrays import Floats, kernel
from pulsetrace.tracking._model import Model


@kernel()
def judge(model: Model, evidence: Floats, y: float, predicted: float) -> float:
    share = model.lowest / 1.5
    if math.isnan(y):
        evidence[2] += share * (evidence[1] - evidence[2])
        return 0.0
    evidence[0] += share * (y - evidence[0])
    evidence[1] += share * ((y - evidence[0]) ** 2 - evidence[1])
    evidence[2] += share * ((y - predicted) ** 2 - evidence[2])
    return min(max((1 - evidence[2] / (evidence[1] + 1e-9) - 0.2) / 0.5, 0.0), 1.0)
