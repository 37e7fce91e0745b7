"""Names the faults in each second of a waveform."""

from dataclasses import dataclass

from pulsetrace._arrays import Floats
from pulsetrace._quality._pressure_line import PressureLine
from pulsetrace._quality._statistics import Statistics, measure
from pulsetrace._source import Source
from pulsetrace._state import Stateful

# Gaps and flat lines.
_BRIDGED_S = 0.04  # missing for less than this, a QRS is not lost
_FLAT_S = 2  # a coarse converter can hold one value for a second between slow beats
_SLOW_FLAT_S = 5  # for breathing and unknown signals
_FLAT_SAMPLES = 10  # the fewest
_TWO_VALUED = 0.75  # of the most variance that a range can hold; a sine has 0.5
_FLICKER = 0.5  # roughness over variance; white noise has 1

# The clipped share of a second that makes it unusable.
_CLIPPED_PRESSURE, _CLIPPED_OTHER = 0.08, 0.5

# Mains must reach both.
_MAINS_HEIGHT = 0.2  # of a beat's height
_MAINS_SHARE = 0.25  # of a second's power

# Motion.
_SUDDEN = 5.0  # times the usual swing or drift
_SETTLING_S = 5  # in which those are first learnt
_RISE_GAIN, _FALL_GAIN = 0.2, 0.05  # a second, with which they then follow

# White noise. Whiteness is roughness over variance.
_WHITE_FROM_HZ = 10  # least sampling rate
_WHITENESS_GAIN = 0.3  # a second
_WHITE = 0.8

# The factor by which each fault lowers the signal quality index.
_COST = {"clipping": 0.6, "mains": 0.65, "motion": 0.6, "noise": 0.3}
FAIR = 0.65  # the most quality that goes with any fault; "good" begins at 0.7


@dataclass(slots=True)
class Faults:
    """Every fault of a second, and the one that makes it unusable, if any."""

    codes: list[str]
    fatal: str | None

    @property
    def quality(self) -> float:
        quality = 1.0
        for code in self.codes:
            quality *= _COST.get(code, 0.0)
        return quality


class FaultFinder(Stateful):
    """Finds the faults that show in the samples themselves, whatever their scale."""

    _constants = ("_kind", "_rate", "_flat_s")

    def __init__(self, source: Source, flat_s: float | None = None) -> None:
        kind = source.kind
        self._kind, self._rate = kind, source.rate
        self._flat_s = flat_s or (_SLOW_FLAT_S if kind in ("resp", "signal") else _FLAT_S)
        self._line = PressureLine(source) if kind in ("abp", "icp") else None
        self._constant = 0  # samples
        self._seconds = 0
        self._mean = self._swing = self._drift = 0.0
        self._whiteness = 0.0

    def update(self, samples: Floats, beat_height: float = 0.0) -> Faults:
        """Judge one second. Mains and movement are set against `beat_height` where it is known."""
        second = Statistics(*measure(samples, self._rate))
        if second.missing > _BRIDGED_S * self._rate:
            return Faults(["gap"], "gap")
        if self._kind == "accel":  # at rest it is flat, and sudden movement is what it measures
            return Faults([], None)
        flat = self._is_flat(second, samples.size)
        fatal = self._line.update(second) if self._line else None
        if fatal or flat:
            self._mean = second.mean
            codes = [code for code in ("flat" if flat else None, fatal) if code]
            return Faults(codes, fatal or "flat")
        codes = []
        if second.clipped:
            codes.append("clipping")
            # A clipped R peak still times its beat; a clipped pressure has lost its value.
            most = _CLIPPED_PRESSURE if self._line else _CLIPPED_OTHER
            if second.clipped > samples.size * most and self._kind != "signal":
                fatal = "clipping"
        tall = second.mains > _MAINS_HEIGHT * beat_height
        if tall and second.mains**2 / 2 > _MAINS_SHARE * second.variance:
            codes.append("mains")
        if self._has_moved(second, beat_height):
            codes.append("motion")
        if self._kind in ("resp", "eeg") and "mains" not in codes and self._is_white(second):
            codes.append("noise")
        return Faults(codes, fatal)

    def _is_flat(self, second: Statistics, count: int) -> bool:
        if second.low != second.high and not (self._kind == "ppg" and _is_dither(second)):
            self._constant = 0
            return False
        self._constant = count + self._constant * (second.low <= self._mean <= second.high)
        return self._constant >= max(self._flat_s * self._rate - 1, _FLAT_SAMPLES)

    def _has_moved(self, second: Statistics, beat_height: float) -> bool:
        swing, drift = second.high - second.low, abs(second.mean - self._mean)
        self._mean = second.mean
        self._seconds += 1
        if self._seconds <= _SETTLING_S:
            self._swing = max(self._swing, swing)
            self._drift = max(self._drift, drift) if self._seconds > 1 else 0.0
            return False
        usual = beat_height or self._swing
        moved = (
            swing > _SUDDEN * self._swing > 0 or drift > max(_SUDDEN * self._drift, usual / 2) > 0
        )
        self._swing, self._drift = _follow(self._swing, swing), _follow(self._drift, drift)
        return moved

    def _is_white(self, second: Statistics) -> bool:
        if self._rate >= _WHITE_FROM_HZ and second.variance:
            whiteness = min(second.roughness / second.variance, 1)
            self._whiteness += _WHITENESS_GAIN * (whiteness - self._whiteness)
        return self._whiteness > _WHITE


def _is_dither(second: Statistics) -> bool:
    """Whether it only flickers between two values, as the last bit of an idle converter does."""
    two_valued = (second.high - second.mean) * (second.mean - second.low)
    return (
        second.variance > _TWO_VALUED * two_valued and second.roughness > _FLICKER * second.variance
    )


def _follow(usual: float, value: float) -> float:
    """Rises within seconds to a lasting change but little for one spike, and sinks slowly."""
    if value > usual:
        return min(usual + _RISE_GAIN * (value - usual), 2 * usual) if usual else value
    return usual + _FALL_GAIN * (value - usual)
