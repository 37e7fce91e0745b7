"""The default method for intervals: a Kalman AR filter whose gain follows evidence of change."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pulsetrace._arrays import Floats, kernel
from pulsetrace._filters import filter_step, settle_filter
from pulsetrace._state import Stateful
from pulsetrace.hrv._adaptive_powers import AdaptivePowers, anti_alias, stride_for
from pulsetrace.hrv._ar_settings import KEPT, LARGEST_MS, START, ArSettings
from pulsetrace.hrv._bands import BandPowers
from pulsetrace.hrv._resampling import RATE_HZ
from pulsetrace.spectra import KalmanAr


class AdaptiveAr(Stateful):
    """`RunningAr` with `adaptive` settings."""

    _constants = ("lag_s", "_stride", "_sections", "_powers")

    def __init__(self, settings: ArSettings) -> None:
        self.settings = settings
        self._stride, self._sections = stride_for(settings.bands), anti_alias(settings.bands)
        self._detrender = settings._priors() if settings._detrending == "priors" else None
        if self._detrender is None:
            self._sections = np.vstack([settings._highpass(), self._sections])
        self.lag_s = self._detrender.lag_s if self._detrender else 0.0
        self._memory = np.zeros((len(self._sections), 2))
        self._count = 0
        self._known = 0  # of the values in `_filtered`
        # Newest last. The model is fitted to every `_stride`-th filtered value.
        self._rr, self._filtered = np.full((2, KEPT), np.nan)
        self._start_model(0)

    def update(self, rr_ms: Floats) -> None:
        """Take in intervals in ms at 4 Hz, as contiguous floats; shape (n,). NaN is a gap."""
        while count := len(rr_ms):
            # Until the order is chosen, stop where the start could be complete.
            size = KEPT if self._order else START - self._known
            if count <= size:
                return self._advance(rr_ms)
            self._advance(rr_ms[:size])
            rr_ms = rr_ms[size:]
        return None

    def estimate(self) -> BandPowers | None:
        """The present spectrum, or None with too little recent data."""
        if (powers := self.estimate_without_sd()) and (sd := self.sd_of(powers)):
            powers.power_sd = sd()
        return powers

    def estimate_without_sd(self) -> BandPowers | None:
        if self._powers is None:
            return None
        return self._powers.of(self._ar, self._rr, self._filtered, self._count)

    def sd_of(self, powers: BandPowers) -> Callable[[], Floats] | None:
        """What works out the `power_sd` of the latest estimate, now or at any later time."""
        return self._powers.sd_of(self._ar, powers) if self._powers and powers.order else None

    def _advance(self, rr_ms: Floats) -> None:
        x, stride = rr_ms, self._stride
        if self._detrender:
            x = self._detrender.update(np.where(np.abs(x) < LARGEST_MS, x, np.nan))
        first = KEPT - len(x) + -self._count % stride
        self._count += len(x)
        self._known = _shift_in(self._rr, rr_ms, self._filtered, x, self._sections, self._memory)
        if self._order:
            self._ar._feed(self._filtered[first::stride].copy())
        elif self._known >= START:
            history = self._filtered[first % stride :: stride].copy()
            self._start_model(self.settings.order_for(history))
            # The filter's own start would wait for 45 s with no break.
            self._ar._begin(history[np.isfinite(history)])
            self._ar._feed(history)

    def _start_model(self, order: int) -> None:
        """An order of 0 is one not yet chosen."""
        kalman = self.settings.kalman(order or 2)
        update = kalman.update_coefficient * self._stride**2  # the same memory in seconds
        rate = RATE_HZ / self._stride
        self._order = order
        self._ar = KalmanAr(
            replace(kalman, rate=rate, update_coefficient=update, adaptive_gain=True)
        )
        self._powers = AdaptivePowers(self.settings, order) if order else None

    # The filter's shape follows from the chosen order, so it is rebuilt before it is restored.
    def _export(self) -> dict[str, Any]:
        return super()._export() | {"_ar": self._ar.save()}

    def _import(self, fields: dict[str, Any]) -> None:
        super()._import(fields)
        self._start_model(self._order)
        self._ar.restore(fields["_ar"])


@kernel(_nrt=False)
def _shift_in(
    rr: Floats, new_rr: Floats, filtered: Floats, x: Floats, sections: Floats, memory: Floats
) -> int:
    """Append `new_rr` to `rr`, and `x` through the filter to `filtered`. The oldest drop out.

    Gives how many filtered values are known.
    """
    kept, last = rr.size - x.size, filtered[filtered.size - 1]
    later_rr, later_filtered = rr[x.size :], filtered[x.size :]
    for n in range(kept):
        rr[n], filtered[n] = later_rr[n], later_filtered[n]
    for n in range(x.size):
        usable = abs(x[n]) < LARGEST_MS
        if usable and math.isnan(last):
            settle_filter(sections, memory, x[n])
        last = filter_step(sections, memory, x[n]) if usable else np.nan
        rr[kept + n] = new_rr[n] if abs(new_rr[n]) < LARGEST_MS else np.nan
        filtered[kept + n] = last
    known = 0
    for n in range(filtered.size):
        known += not math.isnan(filtered[n])
    return known
