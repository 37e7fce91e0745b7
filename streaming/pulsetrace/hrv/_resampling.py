"""Causal resampling of intervals onto an even grid."""

import math
from array import array
from collections.abc import Iterable, Sequence

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._records import Record, Records
from pulsetrace._state import Stateful
from pulsetrace.hrv._correction import PlainInterval

RATE_HZ = 4.0  # of the even grid
_KNOTS = 8  # beats behind each piece of the spline
_KNOTS_AHEAD = 2  # how many of them come after the piece
_SINC_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(6, -1, -1))

_LATEST_KNOTS = np.dtype(
    [
        ("held", int),  # how many of the last belong to the present stretch
        ("times", float, _KNOTS),  # newest last
        ("values", float, _KNOTS),
        ("upper", float, _KNOTS),  # room to solve for the spline in,
        ("curve", float, _KNOTS),  # and its second derivatives
    ]
)


class IntervalResampler(Stateful):
    """Intervals at 4 Hz, on a grid that starts at time 0, with NaN across breaks.

    Tarvainen et al. (2006) fit one cubic spline to the whole recording. Here each piece comes from
    a spline through the nearest eight beats, two of them later ones. A knot's influence falls by
    3.7 with each beat, so the two agree closely, and both keep the HF that straight lines lose.

    Example:
        >>> from pulsetrace.hrv import Interval
        >>> IntervalResampler().update([Interval(t, 1000.0) for t in range(4)]).tolist()
        [1000.0, 1000.0, 1000.0, 1000.0]
    """

    def __init__(self) -> None:
        self._knots = np.zeros(1, _LATEST_KNOTS)
        self._next = 0
        self._latest = 0.0  # the time that no value can pass
        self._broken = True

    @property
    def next_time(self) -> float:
        """Time in seconds of the next value to come."""
        return self._next / RATE_HZ

    def update(self, intervals: Iterable[PlainInterval], known_until: float = -math.inf) -> Floats:
        """The new values in ms, shape (n,). In a break, NaN runs up to `known_until` seconds."""
        pairs: list[float] = []
        start, latest, broken = self._next, self._latest, self._broken
        for t, rr_ms, _ in intervals:
            pairs += t, rr_ms
            broken = math.isnan(rr_ms)
            if not broken and t > latest:
                latest = t
        if broken and known_until > latest:
            latest = known_until
        self._latest, self._broken = latest, broken
        values = np.empty(math.ceil(latest * RATE_HZ) - start)
        made = _resample(self._knots, array("d", pairs), start, float(known_until), values)
        self._next = start + made
        return values[:made]


@kernel(_nrt=False)
def _resample(
    state: Records, pairs: Sequence[float], start: int, known_until: float, out: Floats
) -> int:
    """Put the values from step `start` of the grid on into `out`, and count them.

    `pairs` has each interval's time and then its length.
    """
    knots, made = state[0], 0
    for n in range(0, len(pairs), 2):
        t, rr_ms, broken = pairs[n], pairs[n + 1], math.isnan(pairs[n + 1])
        if broken:  # no later knots will come, so the last pieces do without
            first, stop = max(_KNOTS - knots.held, _KNOTS - 1 - _KNOTS_AHEAD), _KNOTS - 1
        elif not knots.held or t > knots.times[_KNOTS - 1]:
            if not knots.held:
                made = _blank(t, start, out, made)
            for k in range(_KNOTS - 1):
                knots.times[k], knots.values[k] = knots.times[k + 1], knots.values[k + 1]
            knots.times[_KNOTS - 1], knots.values[_KNOTS - 1] = t, rr_ms
            knots.held = min(knots.held + 1, _KNOTS)
            first = _KNOTS - 2 - _KNOTS_AHEAD
            stop = first + (knots.held > _KNOTS_AHEAD + 1)
        else:
            continue
        for knot in range(first, stop):
            made = _spline_piece(knots, knot, start, out, made)
        if broken:
            knots.held = 0
    return made if knots.held else _blank(known_until, start, out, made)


@kernel(inner=True, _nrt=False)
def _blank(until: float, start: int, out: Floats, made: int) -> int:
    """Add NaN to the values `made` so far, up to `until` seconds, and count them all."""
    while made < out.size and start + made < until * RATE_HZ:
        out[made], made = np.nan, made + 1
    return made


@kernel(inner=True, _nrt=False)
def _spline_piece(knots: Record, knot: int, start: int, out: Floats, made: int) -> int:
    """As `_blank`, with the natural spline through the knots, between `knot` and the next."""
    t, y, first = knots.times, knots.values, _KNOTS - knots.held
    upper, curve = knots.upper, knots.curve
    upper[first] = curve[first] = curve[_KNOTS - 1] = 0.0
    for k in range(first + 1, _KNOTS - 1):
        before, after = t[k] - t[k - 1], t[k + 1] - t[k]
        right_side = 6 * ((y[k + 1] - y[k]) / after - (y[k] - y[k - 1]) / before)
        pivot = 2 * (before + after) - before * upper[k - 1]
        upper[k], curve[k] = after / pivot, (right_side - before * curve[k - 1]) / pivot
    for k in range(_KNOTS - 2, knot - 1, -1):
        curve[k] -= upper[k] * curve[k + 1]
    width = t[knot + 1] - t[knot]
    while made < out.size and start + made < t[knot + 1] * RATE_HZ:
        b = ((start + made) / RATE_HZ - t[knot]) / width
        a = 1 - b
        cubic = (a * a - 1) * a * curve[knot] + (b * b - 1) * b * curve[knot + 1]
        out[made], made = a * y[knot] + b * y[knot + 1] + cubic * width * width / 6, made + 1
    return made


@kernel(inner=True, _nrt=False, forceinline=True)
def spline_gain_at(cycles_per_beat: float) -> float:
    """The share of a rhythm's power that cubic-spline resampling keeps at its frequency."""
    # Beats cannot carry more than half a cycle each; what lies above is an image, not a loss.
    angle = math.pi * min(cycles_per_beat, 0.42)
    s = angle * angle  # the sinc's series is within 1e-9 here, and far quicker than `sin`
    sinc = 0.0
    for term in _SINC_SERIES:
        sinc = sinc * s + term
    amplitude = 3 * (sinc * sinc) * (sinc * sinc) / (3 - 2 * s * sinc * sinc)
    return amplitude * amplitude


def spline_power_gain(cycles_per_beat: Floats) -> Floats:
    """`spline_gain_at` each of these."""
    return np.array([spline_gain_at(it) for it in cycles_per_beat.tolist()])
