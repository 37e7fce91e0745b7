"""A tick: what the stages of a channel pass to one another, and on to the bed's stages."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pulsetrace._arrays import Floats
from pulsetrace._source import CARDIAC_KINDS as CARDIAC_KINDS
from pulsetrace._source import Source as Source
from pulsetrace._state import Stateful, record
from pulsetrace._updates import Update, new_update
from pulsetrace.rhythm._ventricular import LeadFinding
from pulsetrace.tracking._motion_tracker import Motion

RR_SERIES_HZ = 4.0


@record
class Beat(NamedTuple):
    """A heartbeat at `t` seconds.

    `interval` is the seconds since the beat before, or None after a gap. `amplitude` is the height
    of the QRS or pulse in the channel's unit. `reliable` is false where noise puts its time in
    doubt. `certainty`, from 0 to 1, is how likely it is to be a beat at all. `label` is its
    class, `width` the seconds that its QRS lasts, and `p_ventricular` the probability that it is a
    ventricular beat. A `displaced` QRS may be timed on the wrong peak, some tens of ms away.
    """

    t: float
    interval: float | None
    amplitude: float | None = None
    reliable: bool = True
    certainty: float = 1.0
    label: str = "unknown"
    width: float | None = None
    p_ventricular: float = 0.0
    displaced: bool = False


@record
class Series(NamedTuple):
    """Evenly spaced values, the first at `start` seconds; NaN where not known."""

    start: float
    rate: float
    values: Floats


@record
@dataclass(slots=True)
class Tick:
    """One step of a channel: a second of a waveform, or one beat or second of an `rr` stream.

    Times count from the first sample that the stages saw. Stages run in order; each reads what
    earlier ones left here and adds its own.
    """

    start: float  # time of samples[0]
    end: float  # time of the last sample
    samples: Floats  # finite or NaN; empty for rr
    wanted: frozenset[str] | None = None  # update types that someone reads; None is all
    due: bool = True  # false on rr beats that fall between whole seconds
    motion: Motion | None = None  # of the bed's accelerometer, for a PPG
    beats: list[Beat] = field(default_factory=list)  # found since the last tick, oldest first
    pending: list[Beat] = field(default_factory=list)  # newer ones, which may yet be withdrawn
    blind_until: float = 0.0  # the latest time at which a beat could have gone unseen
    fault: str | None = None  # why this second of signal is unusable
    bpm: float | None = None
    quality: float = 0.0  # of `bpm`, or of the finding that there are no beats; 0 to 1
    reason: str | None = None  # why there is no `bpm`
    pause_s: float | None = None  # since the last beat, if the signal is good enough to tell
    irregular: bool = False
    tracked: tuple[float | None, float] = (None, 0.0)  # the tracker's frequency and confidence
    ventricular: LeadFinding | None = None  # what the last four seconds of an ECG show
    atrial_fibrillation: bool | None = None  # None until there are enough beats
    rr_series: Series | None = None  # new corrected RR values in ms, at RR_SERIES_HZ
    updates: list[Update] = field(default_factory=list)

    def wants(self, update_type: str) -> bool:
        """Whether to build an update. State must advance the same way whatever this says."""
        return self.wanted is None or update_type in self.wanted

    def emit(self, update_type: str, t: float, fields: dict[str, Any]) -> None:
        """Publish `fields` as describing time `t`. The bed adds its name and the channel's."""
        self.updates.append(new_update(update_type, "", t, self.end, **fields))

    def shift(self, seconds: float) -> None:
        """Move all its times to a clock whose zero is `seconds` earlier."""
        self.start += seconds
        self.end += seconds
        self.beats = [beat._replace(t=beat.t + seconds) for beat in self.beats]
        self.pending = [beat._replace(t=beat.t + seconds) for beat in self.pending]
        self.blind_until += seconds
        if self.rr_series is not None:
            self.rr_series = self.rr_series._replace(start=self.rr_series.start + seconds)
        for update in self.updates:
            update["t"] += seconds
            update["at"] += seconds


class ChannelStage(Stateful):
    """One job of a channel. A diverged stage raises ArithmeticError, and the channel restarts."""

    def update(self, tick: Tick) -> None:
        raise NotImplementedError
