"""The rule of intersecting confidence intervals, which both Zhang papers use and neither states."""

import numpy as np

from pulsetrace._arrays import Floats, Ints


def ici_choice(estimates: Floats, deviations: Floats, threshold: float) -> Ints:
    """For each point, the longest window whose interval still meets those of all shorter ones.

    The first axis runs over windows, from short to long. Each interval is the estimate ±
    `threshold` × its standard deviation; a higher threshold favours long windows.
    """
    floor = np.maximum.accumulate(estimates - threshold * deviations)
    ceiling = np.minimum.accumulate(estimates + threshold * deviations)
    return np.asarray(np.maximum((floor <= ceiling).sum(axis=0) - 1, 0))
