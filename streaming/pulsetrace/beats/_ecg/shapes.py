"""Remembers the shapes of a lead's beats, and which of them is the patient's dominant beat.

The dominant shape has lately had most time in non-ventricular beats. Weights fade only as others
grow, so a ventricular tachycardia of any length changes nothing.
"""

import math

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._records import Record, Records
from pulsetrace.beats._ecg.fiducial import sharpest_peak
from pulsetrace.beats._ecg.network_inputs import AFTER, BEFORE

PEAK = 40  # steps of a shape before its peak, which hold the P wave
_STEPS = PEAK + AFTER + 1
_KEPT = 8

_SHAPE = np.dtype(
    [
        ("slope", "f8", _STEPS),
        ("seen", "f8"),  # beats, of the last few hundred
        ("weight", "f8"),  # seconds that its non-ventricular beats have lately filled
        ("conducted_s", "f8"),  # the same over the last half hour, and at an ordinary rate only
        ("odds", "f8"),  # the network's mean log odds that its beats were ventricular
        ("period", "f8"),  # the usual seconds between beats while it is seen
    ]
)
SHAPES = np.dtype(
    [
        ("all", _SHAPE, _KEPT),
        ("dominant", "i8"),
        ("previous", "i8"),  # the last beat's shape,
        ("repeats", "i8"),  # and how many beats in a row before it had the same
        ("interval", "f8"),  # seconds before the last beat,
        ("ventricular", "f8"),  # and the probability that it was ventricular
    ]
)

# Fitting a beat to a shape, by the correlation of their smoothed slopes.
_HALF = 14  # steps compared on either side of the peak
_SHIFT = 8  # steps by which a beat may be moved, since it may be marked on another peak
_SAME_SHAPE = 0.85  # under this, a beat starts a new shape
_IDENTICAL = 0.96  # over this it moves the shape whatever its class, so that gain is followed
_FAMILIAR = 0.01  # added for each e-fold of a shape's beats, so that of two alike one dies out
_SEEN_BEATS = 300.0

# Moving a shape.
_GAIN = 0.1  # a beat; more while the shape is new
_LARGEST = 4.0  # a beat counts as at most this many times the shape's size
# Another peak must be sharper by this factor to become its centre. R and S waves of about one size
# serve equally, while the start of a QRS is about half as sharp as its peak.
_SHARPER = 1.5

# Weights, in seconds.
_FIRST_S = 0.8  # what the beat that started a shape counts for, in its average
_LEAST_S = 0.2  # needed to become dominant
_MEMORY_S, _LONG_MEMORY_S = 30.0, 1800.0
_LONGEST_S = 1.5  # that one beat fills
_LEAD = 1.2  # factor by which a shape must outweigh the dominant one to replace it

# A new shape that goes on at an ordinary rate is a moved electrode, a pacemaker or a bundle-branch
# block more often than a ventricular rhythm. So its beats count, whatever their class.
ORDINARY_S = 0.6  # the shortest such interval
_PERSISTENT_WEIGHT = 0.5
_SAME_RATE = 0.08  # share by which a period may differ from the dominant shape's

# A shape that was conducted for so long is dominant again once it has repeated so often.
_ESTABLISHED_S, _RETURNS_AFTER = 15.0, 2


def dominant_slope(shapes: Records) -> Floats:
    """The dominant beat, as the network takes it."""
    slope: Floats = shapes["all"]["slope"][0, shapes["dominant"][0], PEAK - BEFORE :]
    return slope


def start_from(shapes: Records, slope: Floats, n: int) -> None:
    """Forget all, and take the wave at step `n` as dominant until a beat is learnt."""
    shapes[0] = np.zeros((), SHAPES)
    shapes["all"]["slope"][0, 0] = slope[n - PEAK : n + AFTER + 1]


@kernel(inner=True)
def _excerpt(slope: Floats, step: float) -> Floats:
    """The slope of the beat that peaks at the fractional `step`, laid out as a shape's."""
    n = math.floor(step)
    beat = np.empty(_STEPS)
    for i in range(_STEPS):
        early = slope[n - PEAK + i]
        beat[i] = early + (step - n) * (slope[n - PEAK + i + 1] - early)
    return beat


@kernel(inner=True, fastmath=True)
def fit(beat: Floats, usual: Floats) -> tuple[float, int]:
    """The best correlation of a beat's QRS with a shape's, and the beat's shift that gives it."""
    best, where = -1.0, 0
    own, other = np.empty(2 * (_HALF + _SHIFT) + 1), np.empty(2 * _HALF + 1)
    for i in range(own.size):
        n = PEAK - _HALF - _SHIFT + i
        own[i] = beat[n - 1] + 2 * beat[n] + beat[n + 1]
    energy = 1e-100
    for i in range(other.size):
        n = PEAK - _HALF + i
        other[i] = usual[n - 1] + 2 * usual[n] + usual[n + 1]
        energy += other[i] * other[i]
    for start in range(2 * _SHIFT + 1):
        cross, power = 0.0, 1e-100
        for i in range(other.size):
            cross, power = cross + own[start + i] * other[i], power + own[start + i] ** 2
        if cross > best * math.sqrt(power * energy):
            best, where = cross / math.sqrt(power * energy), start - _SHIFT
    return best, where


@kernel(inner=True)
def _nearest(shapes: Record, beat: Floats) -> tuple[int, int, float]:
    """The shape that `beat` has, at what shift, and their correlation. The shape is -1 if new."""
    found, where, likeness, best = -1, 0, 0.0, 0.0
    for j in range(_KEPT):
        shape = shapes["all"][j]
        if shape["seen"] > 0 or j == shapes["dominant"]:
            correlation, shift = fit(beat, shape["slope"])
            score = correlation + _FAMILIAR * math.log(1 + shape["seen"])
            if correlation > _SAME_SHAPE and score > best:
                found, where, likeness, best = j, shift, correlation, score
    return found, where, likeness


@kernel(inner=True)
def _replace_rarest(shapes: Record, beat: Floats) -> int:
    """Make `beat` a new shape, and give its number."""
    rarest, least = 0, math.inf
    for j in range(_KEPT):
        worth = shapes["all"][j]["seen"] + shapes["all"][j]["conducted_s"]
        if worth < least and j != shapes["dominant"]:
            rarest, least = j, worth
    shape = shapes["all"][rarest]
    for i in range(_STEPS):
        shape["slope"][i] = beat[i]
    shape["seen"] = shape["weight"] = shape["conducted_s"] = shape["odds"] = 0.0
    shape["period"] = shapes["interval"]
    shapes["previous"] = -1
    return rarest


@kernel(inner=True)
def assign(shapes: Record, slope: Floats, step: float) -> tuple[int, Floats, float]:
    """The shape of the beat marked at `step`, the beat aligned with it, and their correlation.

    A beat that fits none starts a shape.
    """
    beat = _excerpt(slope, step)
    j, shift, likeness = _nearest(shapes, beat)
    if j < 0:  # the mark may be too far from the peak that shapes are centred on
        step += sharpest_peak(beat, PEAK, _SHARPER) - PEAK
        beat = _excerpt(slope, step)
        j, shift, likeness = _nearest(shapes, beat)
    if j < 0:
        return _replace_rarest(shapes, beat), beat, likeness
    return j, _excerpt(slope, step + shift), likeness


@kernel(inner=True)
def recentre(shape: Record) -> int:
    """Keep a shape centred on its sharpest peak, and give the steps by which its centre moved.

    The network was fitted with dominant beats centred so. Against one that is not, it takes even
    that very beat for a strange one.
    """
    slope = shape["slope"]
    shift = sharpest_peak(slope[:], PEAK, _SHARPER) - PEAK
    for k in range(_STEPS if shift else 0):
        i = k if shift > 0 else _STEPS - 1 - k
        slope[i] = slope[i + shift] if 0 <= i + shift < _STEPS else 0.0
    return shift


@kernel(inner=True)
def _move(shape: Record, beat: Floats, gain: float) -> None:
    usual, own, other = shape["slope"], 1e-100, 0.0
    for i in range(PEAK - BEFORE, _STEPS):
        own, other = max(own, abs(beat[i])), max(other, abs(usual[i]))
    scale = min(_LARGEST * other / own, 1.0)
    for i in range(_STEPS):
        usual[i] += gain * (scale * beat[i] - usual[i])


@kernel(inner=True)
def learn(
    shapes: Record,
    j: int,
    beat: Floats,
    likeness: float,
    interval: float,
    weight: float,
    ventricular: float,
) -> None:
    """Learn from a `beat` that is aligned with shape `j`.

    `interval` is the seconds since the beat before, `weight` from 0 to 1 how clear the beat is, and
    `ventricular` the network's probability of that class.
    """
    shape, dominant = shapes["all"][j], shapes["all"][shapes["dominant"]]
    shapes["repeats"] = shapes["repeats"] + 1 if j == shapes["previous"] else 0
    shapes["previous"] = j
    interval = min(interval, _LONGEST_S)
    period = (interval + shapes["interval"]) / 2  # a run's may be long and short in turn
    ordinary = period > ORDINARY_S
    # A beat that is more likely ventricular counts for nothing, or a long run would add up. But a
    # moved electrode leaves the rate as it was, which a ventricular tachycardia seldom does.
    same_rate = abs(period - dominant["period"]) < _SAME_RATE * period
    conducted = 1 - ventricular if same_rate else max(1 - 2 * ventricular, 0.0)
    share = weight * max(conducted, _PERSISTENT_WEIGHT * (ordinary and shapes["repeats"] > 0))
    seconds = share * interval
    for other in range(_KEPT):
        shapes["all"][other]["seen"] *= 1 - weight / _SEEN_BEATS
        shapes["all"][other]["weight"] *= 1 - seconds / _MEMORY_S
        shapes["all"][other]["conducted_s"] *= 1 - ordinary * seconds / _LONG_MEMORY_S
    shape["seen"] += weight
    shape["weight"] += seconds
    shape["conducted_s"] += ordinary * seconds
    gain = _GAIN * (weight if likeness > _IDENTICAL else share)
    # A beat that closely follows a ventricular one lies on its T wave, or is part of its run.
    if not ordinary and j == shapes["dominant"]:
        gain *= 1 - shapes["ventricular"]
    shapes["interval"], shapes["ventricular"] = interval, ventricular
    gain = max(gain, seconds / (shape["weight"] + shape["conducted_s"] + _FIRST_S))
    _move(shape, beat, gain)
    shape["period"] += gain * (period - shape["period"])
    # At speed, only the patient's commonest beat is trusted not to be a ventricular tachycardia.
    needed = _ESTABLISHED_S if ordinary else max(_ESTABLISHED_S, dominant["conducted_s"])
    returns = shapes["repeats"] >= _RETURNS_AFTER and shape["conducted_s"] > needed
    if returns and shape["weight"] < dominant["weight"]:
        shape["weight"], dominant["weight"] = dominant["weight"], shape["weight"]
    if returns or shape["weight"] > _LEAD * dominant["weight"] + _LEAST_S:
        shapes["dominant"] = j
        shape["odds"] = min(shape["odds"], dominant["odds"])  # its own were against another beat
