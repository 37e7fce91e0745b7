"""One channel's stages."""

import logging
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from pulsetrace._state import Stateful, array_layout
from pulsetrace.pipelines._clock.timeline import Span
from pulsetrace.pipelines._motion import LEAST_RATE_HZ, Axis, MotionReference
from pulsetrace.pipelines._settings import ChannelSettings
from pulsetrace.pipelines._tick import Source, Tick
from pulsetrace.pipelines._ticking import IntervalTicker, WaveformTicker
from pulsetrace.pipelines._wiring import channel_stages

RESTART_GAP_S = 60.0  # after a longer gap, nothing that the stages remember still applies
_OPENING_S = 30.0  # of a PPG are kept, in case its accelerometer's first chunks come after its own

_log = logging.getLogger("pulsetrace")


@lru_cache(maxsize=64)  # most beds are alike, and a ward's may all join at once
def _layout_of(source: Source, settings: ChannelSettings, wanted: frozenset[str]) -> int:
    return array_layout(channel_stages(source, settings, wanted))


class Channel(Stateful):
    """Runs the stages on each tick, and restarts them after a long gap or a divergence.

    A PPG's ticks are held until the bed's accelerometer, if it has one, has come as far.
    """

    _constants = ("source", "_wanted")

    def __init__(
        self, source: Source, settings: ChannelSettings, wanted: frozenset[str], t: float = 0.0
    ) -> None:
        """The stages start at time `t` of the channel."""
        self._wanted = wanted
        self.source = source
        self.settings = settings
        is_reference = source.kind == "accel" and source.rate >= LEAST_RATE_HZ
        self.axis = Axis(source, t) if is_reference else None
        self._chunk_s = 0.0
        self._restart(t)

    def _restart(self, t: float) -> None:
        """Start the estimators afresh, with stream time `t` as their zero."""
        self._ticker = (WaveformTicker if self.source.rate else IntervalTicker)(self.source)
        self._ticker_origin = t
        self._stages = channel_stages(self.source, self.settings, self._wanted)
        self._stages_start = 0.0  # on the ticker's clock
        self._layout = _layout_of(self.source, self.settings, self._wanted)
        self._held: list[Tick] = []
        self._opening: list[Tick] | None = [] if self.source.kind == "ppg" else None
        self._published = 0.0  # on the ticker's clock

    def _import(self, fields: dict[str, Any]) -> None:
        # Kernels do not check bounds, so arrays that another release sized must not reach them.
        if fields["_layout"] != self._layout:
            raise ValueError("its arrays have other sizes")
        super()._import(fields)

    @property
    def reached(self) -> float:
        """The time up to which its stages have run."""
        return self._ticker_origin + (self._held[0].start if self._held else self._published)

    def run(self, span: Span, motion: MotionReference | None) -> list[Tick]:
        """The ticks that a span finishes, with all times on the channel's clock."""
        finished: list[Tick] = []
        self._chunk_s = span.seconds + (span.gap or 0.0)
        if self.axis is not None:
            self.axis.chunk_s = self._chunk_s
        if span.gap is not None and span.gap > RESTART_GAP_S:
            finished += self.release(motion, all_held=True)
            self._restart(span.t)
            span = replace(span, gap=None)
        for tick in self._ticker.cut(span):
            self._held.append(tick)
            finished += self.release(motion)
        return finished

    def release(self, motion: MotionReference | None, *, all_held: bool = False) -> list[Tick]:
        """Finish the ticks that need not wait for `motion`."""
        finished, held = [], self._held
        while held:
            tick = held[0]
            if motion is not None:
                start, lead = self._ticker_origin + tick.start, self._ticker_origin + held[-1].start
                if not all_held and motion.awaited(start, lead, self._chunk_s):
                    break
                tick.motion = motion.second_from(start)
            del held[0]
            if self._opening is not None:
                self._opening.append(Tick(tick.start, tick.end, tick.samples))
                self._opening = self._opening if tick.end <= _OPENING_S else None
            if tick.end > self._published or self.source.kind != "ppg":  # else it was rewound
                self._published = tick.end
                finished.append(tick)
            self._run_stages(tick)
            if self.axis is not None:
                self.axis.add(tick)
        return finished

    def rewind(self) -> None:
        """An axis has joined: run a PPG's opening again with it, without publishing that twice."""
        if self._opening:
            self._held, self._opening = self._opening + self._held, []
            self._stages = channel_stages(self.source, self.settings, self._wanted)
            self._stages_start = 0.0

    def _run_stages(self, tick: Tick) -> None:
        origin, tick.wanted = self._ticker_origin + self._stages_start, self._wanted
        if self._stages_start:
            tick.shift(-self._stages_start)
        try:
            for stage in self._stages:
                stage.update(tick)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            _log.warning("a %s estimator diverged and was reset: %s", self.source.kind, error)
            tick.updates, tick.beats, tick.due = [], [], False  # nothing found in it is trusted
            tick.emit("reset", tick.end, {"reason": "diverged"})
            self._stages = channel_stages(self.source, self.settings, self._wanted)
            self._stages_start += tick.end + (1 / self.source.rate if self.source.rate else 0.0)
        if origin:
            tick.shift(origin)
