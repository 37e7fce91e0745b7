"""What the stages of a channel pass to one another."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pulsetrace._arrays import Floats
from pulsetrace._source import Source as Source
from pulsetrace._state import Stateful
from pulsetrace._updates import Update

CARDIAC_KINDS = ("ecg", "ppg", "abp", "icp")
RR_SERIES_HZ = 4.0


class Beat(NamedTuple):
    """A heartbeat at `t` seconds.

    `interval` is the seconds since the beat before, or None after a gap. `amplitude` is the height
    of the QRS or pulse in the channel's unit. `sound` is false where noise puts its time in doubt.
    """

    t: float
    interval: float | None
    amplitude: float | None = None
    sound: bool = True


class Series(NamedTuple):
    """Evenly spaced values, the first at `start` seconds; NaN where not known."""

    start: float
    rate: float
    values: Floats


@dataclass(slots=True)
class Tick:
    """One step of a channel: a second of a waveform, or one beat or second of an `rr` stream.

    Times count from the first sample that the stages saw. Stages run in order; each reads what
    earlier ones left here and adds its own.
    """

    start: float  # time of samples[0]
    end: float  # time of the last sample
    samples: Floats  # finite or NaN; empty for rr
    wanted: frozenset[str] | None  # update types that someone reads; None is all
    due: bool = True  # false on rr beats that fall between whole seconds
    beats: list[Beat] = field(default_factory=list)  # found since the last tick, oldest first
    fault: str | None = None  # why this second of signal is unusable
    bpm: float | None = None
    irregular: bool = False
    rr_series: Series | None = None  # new corrected RR values in ms, at RR_SERIES_HZ
    updates: list[Update] = field(default_factory=list)

    def wants(self, update_type: str) -> bool:
        """Whether to build an update. State must advance the same way whatever this says."""
        return self.wanted is None or update_type in self.wanted

    def emit(self, update_type: str, t: float, fields: dict[str, Any]) -> None:
        """Publish `fields` as describing time `t`; the channel adds its names and `at`."""
        self.updates.append(
            {"type": update_type, "bed": "", "channel": "", "t": t, "at": self.end, **fields}
        )


class Stage(Stateful):
    """One job of a channel. A diverged stage raises ArithmeticError, and the channel restarts."""

    def update(self, tick: Tick) -> None:
        raise NotImplementedError
