"""A bed: chunks and commands in, updates out."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from pulsetrace._chunk import Chunk
from pulsetrace._errors import ChunkError, SettingsError, StateError
from pulsetrace._marks import mark_update
from pulsetrace._source import CARDIAC_KINDS, Source, check_continues, source_of
from pulsetrace._stamped_chunk import StampedChunk
from pulsetrace._update_types import checked_types
from pulsetrace._updates import BED_CHANNEL, Update, new_update
from pulsetrace.alarms._limits import changes_in, limits_from
from pulsetrace.alarms._rules import CLOCK_MISMATCH, DEVICE_SILENT, WATCHED_TYPES, AlarmRules
from pulsetrace.alarms._state_machine import Alarm
from pulsetrace.pipelines._bed_stages.stage import ChannelSetup, ChannelTick, Layout
from pulsetrace.pipelines._channel import Channel
from pulsetrace.pipelines._channel_stages.spectrum import DEFERRED_SPECTRA
from pulsetrace.pipelines._clock.bed_clock import BedClock
from pulsetrace.pipelines._clock.timeline import Span, Timeline
from pulsetrace.pipelines._motion import Axis, MotionReference
from pulsetrace.pipelines._saved import SavedBed, SavedChannel, from_description, load_bed, pack_bed
from pulsetrace.pipelines._settings import (
    BedSettings,
    ChannelSettings,
    checked_pairs,
    merged,
    settings_of,
)
from pulsetrace.pipelines._tick import Tick
from pulsetrace.pipelines._wiring import bed_stages
from pulsetrace.pipelines._withholding import withhold

_RATE_KINDS = (*CARDIAC_KINDS, "rr")

_log = logging.getLogger("pulsetrace")


class Bed:
    """The same chunks and commands, in the same order, always give the same updates.

    `only` limits the types returned. Samples that take their final place are added to `placed`
    with their channel's name, for a host to store. With `defer_spectra`, a spectrum is not whole
    until it has been through `complete_spectrum`.

    Attributes:
        waiting: Whether anything is held for a chunk that may never come. `flush` gives up on it.
        heard: Whether the last chunk was news, and no mere repeat.
    """

    def __init__(
        self,
        name: str,
        *,
        only: Collection[str] | None = None,
        placed: list[tuple[str, Span]] | None = None,
        defer_spectra: bool = False,
    ) -> None:
        self.name = name
        self._returned = checked_types(only)
        self._watched = WATCHED_TYPES if "alarm" in self._returned else frozenset()
        self._built = self._returned | self._watched
        if defer_spectra:
            self._built |= {DEFERRED_SPECTRA}
        self.waiting = self.heard = False
        self._placed = placed
        self._clock = BedClock()
        self._channels: dict[str, Channel] = {}
        self.channels: Collection[str] = ()
        self._axes: list[tuple[str, Axis]] = []  # the channels that are a motion reference
        self._stages = bed_stages(self._built)
        self._busy = list(self._stages.values())  # those that are not idle
        self._alarms = AlarmRules()
        self._settings: dict[str, dict[str, Any]] = {}
        self._pairs: list[tuple[str, str]] = []
        self._audio_paused_until: float | None = None

    @property
    def catching_up(self) -> bool:
        """Whether a backlog is coming in, which `flush` would cut short."""
        return any(it.catching_up for it in self._clock.timelines.values())

    @property
    def duplicates(self) -> int:
        """Samples dropped as repeated or too late."""
        return sum(it.sequence.duplicates for it in self._clock.timelines.values())

    def sender(self, channel: str) -> str:
        """Whether a channel is "sending", "silent" or "finished"."""
        return self._clock.timelines[channel].sender

    def source(self, channel: str) -> Source:
        return self._channels[channel].source

    def unix_time(self, channel: str, t: float) -> float | None:
        """Of time `t` on a channel's clock; None while the bed has no date."""
        return self._clock.unix_time(channel, t)

    def update(
        self, chunk: Chunk, whole: int | None = None, arrived: float | None = None
    ) -> list[Update]:
        return self.receive(StampedChunk.of(chunk, whole, arrived))

    def receive(self, chunk: StampedChunk) -> list[Update]:
        """The updates that this chunk completes. After a `ChunkError` nothing has changed."""
        name = chunk.channel
        if name in self._channels:
            check_continues(self._channels[name].source, chunk)
        elif chunk.size:
            self._open(chunk)
        else:
            self.heard = False
            return []
        timeline = self._clock.timelines[name]
        before = timeline.sender
        spans = self._clock.place(chunk)
        self.heard = timeline.heard
        updates = self._run(name, spans)
        if self.waiting or timeline.waiting:
            self._note_waiting()
        if before != "sending" and timeline.heard:
            self._alarms.states.clear(name, DEVICE_SILENT.name, timeline.t)
        published = self._publish(updates) if updates or self._alarms.states.changes else updates
        if timeline.sender == "finished" and (before != "finished" or updates):
            published += self._finish(name)
        return published

    def flush(self, *, final: bool = True) -> list[Update]:
        """Stop waiting for missing chunks and for channels that are behind.

        Unless it is `final`, chunks that may yet prove to be a device's new start are still kept.
        """
        updates = []
        for name in self._channels:
            updates += self._run(name, self._clock.flush(name, final=final))
        updates += self._release(all_held=True)
        for stage in self._stages.values():
            updates += stage.flush()
        self._note_waiting()
        return self._publish(updates)

    def configure(
        self,
        *,
        settings: BedSettings | None = None,
        pairs: Sequence[Sequence[str]] | None = None,
        alarm_limits: Mapping[str, Any] | None = None,
        merge: bool = False,
    ) -> None:
        """Replace each part given, or `merge` it in. After a `SettingsError` nothing changes."""
        limits = self._alarms.limits
        if merge:
            settings = merged(self._settings, settings or {})
            pairs = list(dict.fromkeys([*self._pairs, *map(tuple, pairs or ())]))
            alarm_limits = {**changes_in(limits), **(alarm_limits or {})}
        if alarm_limits is not None:
            limits = limits_from(alarm_limits, limits.profile)
        given = self._settings if settings is None else settings
        values = {name: dict(changes) for name, changes in given.items()}
        for name in values:
            settings_of(values, name, limits.profile)
        new_pairs = self._pairs if pairs is None else checked_pairs(pairs)
        channels = dict(self._channels)
        for name, old in self._channels.items():
            if (new := settings_of(values, name, limits.profile)) != old.settings:
                channels[name] = self._fresh_channel(name, old.source, new)
        self._arrange(channels, new_pairs)
        self._settings, self._alarms.limits = values, limits

    def apply(self, command: Mapping[str, Any]) -> list[Update]:
        """Carry out one command. After a `SettingsError` nothing has changed.

        Commands are stored in the service's log, so their fields may be added to but not changed.

        {"do": "configure", "settings"?, "pairs"?, "alarm_limits"?, "merge"?}  as `configure`
        {"do": "acknowledge", "name"?, "channel"?}
        {"do": "pause_audio", "seconds", "time"}  `time` is now, in Unix time; 0 seconds resumes
        {"do": "mark", "text", "time", "t"?}  `t` is on the bed's clock, by default the present;
            any further field of a `mark` update, and with an earlier one's `id` it replaces that
        {"do": "flush", "final"?}
        {"do": "close"}  flushes, and clears every alarm
        {"do": "silent", "channel"}  raises `device_silent`; the channel's next chunk clears it
        {"do": "technical", "name", "message", "active"}  a fault of the service, such as disk_full
        """
        states, clock = self._alarms.states, self._clock
        now, updates = clock.now, []
        match command["do"]:
            case "configure":
                parts = ("settings", "pairs", "alarm_limits")
                given: dict[str, Any] = {part: command.get(part) for part in parts}
                self.configure(**given, merge=bool(command.get("merge")))
            case "acknowledge":
                states.acknowledge(command.get("name"), command.get("channel"), clock.time_of)
            case "pause_audio":
                until = command["time"] + command["seconds"] if command["seconds"] else None
                self._audio_paused_until = until
                updates.append(new_update("audio", BED_CHANNEL, now, now, paused_until=until))
            case "mark":
                updates.append(mark_update(command, now))
            case "flush":
                return self.flush(final=bool(command.get("final")))
            case "close":
                flushed = self.flush()
                for timeline in clock.timelines.values():
                    timeline.sender = "finished"
                states.clear_all(clock.time_of)
                return flushed + self._publish([])
            case "silent":
                channel = command["channel"]
                if channel in self._channels and self.sender(channel) != "finished":
                    clock.timelines[channel].sender = "silent"
                    self._stopped(channel)
            case "technical":
                alarm = Alarm(command["name"], "high", "technical", command["message"])
                states.judge(alarm, BED_CHANNEL, now, bool(command["active"]))
            case other:
                raise SettingsError(f"unknown command {other!r}")
        return self._publish(updates)

    def restart(self, channel: str) -> list[Update]:
        """After an unforeseen error, give a channel and the bed's stages fresh estimators."""
        old, now = self._channels[channel], self._clock.time_of(channel)
        fresh = self._fresh_channel(channel, old.source, old.settings)
        self._stages = bed_stages(self._built)
        self._arrange(self._channels | {channel: fresh}, self._pairs)
        return self._publish([new_update("reset", channel, now, now, reason="failed")])

    def describe(self) -> dict[str, Any]:
        clock = self._clock
        return {
            "bed": self.name,
            "t": clock.now,
            "epoch": clock.epoch,
            "sources": {name: self._describe(name) for name in self._channels},
            "settings": self._settings,
            "pairs": [list(pair) for pair in self._pairs],
            "alarm_limits": self._alarms.limits.numbers(),
            "alarm_profile": self._alarms.limits.profile,
            "audio_paused_until": self._audio_paused_until,
        }

    def _describe(self, channel: str) -> dict[str, Any]:
        source, timeline = self._channels[channel].source, self._clock.timelines[channel]
        speed = timeline.speed
        return source._asdict() | {
            "rate": source.rate or None,
            "measured_rate": round(speed * source.rate, 3) if speed and source.rate else None,
            "t": timeline.t,
            "offset": self._clock.offsets[channel],
            "state": timeline.sender,
        }

    def save(self) -> bytes:
        clock = self._clock
        channels = {
            name: SavedChannel(
                it.source, clock.offsets[name], clock.timelines[name].state(), it.save()
            )
            for name, it in self._channels.items()
        }
        saved = SavedBed(
            settings=self._settings,
            pairs=self._pairs,
            alarm_limits=asdict(self._alarms.limits),
            audio_paused_until=self._audio_paused_until,
            epoch=clock.epoch,
            sender_zero=clock.sender_zero,
            epoch_guessed=clock.guessed,
            alarms=self._alarms.states.entries,
            channels=channels,
            stages={name: stage.save() for name, stage in self._stages.items()},
        )
        return pack_bed(saved)

    def restore(self, saved: bytes) -> None:
        """Go on from `save`, of this release or an earlier one. Raises `StateError`."""
        self._load(load_bed(saved))

    def resume(self, description: Mapping[str, Any]) -> None:
        """Take the settings and clocks of `describe`, where `restore` fails."""
        self._load(from_description(description))

    def _load(self, saved: SavedBed) -> None:
        """Clocks, settings and alarms carry over. Estimators do too, or else warm up again."""
        self._clock, self._channels = (
            BedClock(saved.epoch, saved.sender_zero, saved.epoch_guessed),
            {},
        )
        self._stages, self._alarms = bed_stages(self._built), AlarmRules(saved.alarms)
        self._settings, self._pairs = {}, []
        self._audio_paused_until = saved.audio_paused_until
        for part in ("settings", "pairs", "alarm_limits"):
            try:
                self.configure(**{part: getattr(saved, part)})
            except SettingsError as error:
                _log.warning("the %s of bed %r no longer apply: %s", part, self.name, error)
        channels = {name: self._load_channel(name, it) for name, it in saved.channels.items()}
        self._arrange(channels, self._pairs)
        for name in self._stages.keys() & saved.stages.keys():
            try:
                self._stages[name].restore(saved.stages[name])
            except StateError as error:
                _log.warning("stage %r of bed %r warms up again: %s", name, self.name, error)
                self._stages[name] = bed_stages(self._built)[name]
        self._arrange(channels, self._pairs)

    def _load_channel(self, name: str, saved: SavedChannel) -> Channel:
        timeline = self._clock.timelines[name] = Timeline(saved.source, saved.timeline)
        self._clock.offsets[name] = saved.offset
        if self._alarms.states.standing(name, DEVICE_SILENT.name):
            timeline.sender = "silent"
        arguments = name, saved.source, self._settings_of(name)
        with suppress(StateError):
            channel = self._fresh_channel(*arguments)
            channel.restore(saved.stages)
            return channel
        _log.warning("channel %r of bed %r warms up again", name, self.name)
        return self._fresh_channel(*arguments)

    def _fresh_channel(self, name: str, source: Source, settings: ChannelSettings) -> Channel:
        return Channel(source, settings, self._built, self._clock.timelines[name].analysed_t)

    def _settings_of(self, channel: str) -> ChannelSettings:
        return settings_of(self._settings, channel, self._alarms.limits.profile)

    def _open(self, chunk: StampedChunk) -> None:
        source = source_of(chunk)
        try:
            channel = Channel(source, self._settings_of(chunk.channel), self._built)
            self._arrange(self._channels | {chunk.channel: channel}, self._pairs)
        except SettingsError as error:
            raise ChunkError("channel", f"its settings do not suit it: {error}") from None
        self._clock.add(chunk, source)
        if channel.axis is not None:
            for other in self._channels.values():
                other.rewind()

    def _arrange(self, channels: dict[str, Channel], pairs: list[tuple[str, str]]) -> None:
        """Take these channels and pairs, unless a bed stage refuses them."""
        setups = {name: ChannelSetup(it.source, it.settings) for name, it in channels.items()}
        layout = Layout(setups, pairs)
        for stage in self._stages.values():
            stage.check(layout)
        for stage in self._stages.values():
            stage.configure(layout)
        self._channels, self.channels, self._pairs = channels, channels.keys(), pairs
        self._axes = [(name, it.axis) for name, it in sorted(channels.items()) if it.axis]
        self._busy = [it for it in self._stages.values() if not it.idle]
        self._note_waiting()

    def _note_waiting(self) -> None:
        waiting = False
        for timeline in self._clock.timelines.values():
            waiting |= timeline.waiting
        for stage in self._busy:
            waiting |= stage.waiting
        self.waiting = waiting

    def _run(self, name: str, spans: list[Span]) -> list[Update]:
        """Samples go through their channel's stages, and each tick on to the bed's."""
        timeline = self._clock.timelines[name]
        updates = []
        if spans and (timeline.mismatch or self._alarms.states.entries):
            updates += self._judge_clock(name, timeline)
        channel = self._channels[name]
        if self._placed is not None:
            for span in spans:  # all of them, even if an estimator should fail on the first
                self._placed.append((name, span))
        for span in spans:
            if (gap := span.gap) is not None:
                updates.append(new_update("gap", name, span.t - gap, span.t, seconds=gap))
            even = timeline.even(span)
            for stage in self._busy:
                stage.begin_chunk(name, even.seconds, timeline.counted)
            if ticks := channel.run(even, self._motion_for(name) if self._axes else None):
                updates += self._to_bed_stages(name, ticks)
            if channel.axis is not None and (pulses := self._pulse_waves()):
                offsets = self._clock.offsets
                reached = max(it.reached + offsets[other] for other, it in pulses.items())
                channel.axis.keep_up(reached - offsets[name])
                updates += self._release()
        if count := timeline.sequence.dropped:
            timeline.sequence.dropped = 0
            updates.append(new_update("dropped", name, timeline.t, timeline.t, count=count))
        return updates

    def _judge_clock(self, name: str, timeline: Timeline) -> list[Update]:
        states, old = self._alarms.states, self._channels[name]
        if timeline.mismatch == states.standing(name, CLOCK_MISMATCH.name):
            return []
        t, real = timeline.analysed_t, self._describe(name)["measured_rate"]
        cause = f"{real:.4g} Hz, not {old.source.rate:g}" if real else "intervals do not add up"
        alarm = CLOCK_MISMATCH._replace(message=f"{CLOCK_MISMATCH.message}: {cause}")
        states.judge(alarm, name, t, bool(timeline.mismatch), value=real)
        if timeline.mismatch:
            return []
        # What the estimators remember is as spoilt as what was withheld.
        fresh = self._fresh_channel(name, old.source, old.settings)
        self._arrange(self._channels | {name: fresh}, self._pairs)
        return [new_update("reset", name, t, t, reason=CLOCK_MISMATCH.name)]

    def _finish(self, name: str) -> list[Update]:
        timelines = self._clock.timelines
        everyone = all(it.sender != "sending" for it in timelines.values())
        flushed = self.flush() if everyone else []
        self._stopped(name)
        return flushed + self._publish([new_update("end", name, *[timelines[name].t] * 2)])

    def _stopped(self, name: str) -> None:
        cardiac = [it for it in self._channels if self._channels[it].source.kind in _RATE_KINDS]
        self._alarms.silent(
            name,
            self._clock.time_of,
            last_rate=name in cardiac and all(self.sender(it) != "sending" for it in cardiac),
            finished=self.sender(name) == "finished",
        )

    def _pulse_waves(self) -> dict[str, Channel]:
        return {name: it for name, it in self._channels.items() if it.source.kind == "ppg"}

    def _motion_for(self, name: str) -> MotionReference | None:
        if not self._axes or self._channels[name].source.kind != "ppg":
            return None
        offsets = self._clock.offsets
        return MotionReference([(axis, offsets[it] - offsets[name]) for it, axis in self._axes])

    def _release(self, *, all_held: bool = False) -> list[Update]:
        """Go on with the PPGs that were waiting for the accelerometer."""
        updates = []
        for name, channel in self._pulse_waves().items():
            ticks = channel.release(self._motion_for(name), all_held=all_held)
            updates += self._to_bed_stages(name, ticks)
        return updates

    def _to_bed_stages(self, name: str, ticks: Iterable[Tick]) -> list[Update]:
        offset, updates = self._clock.offsets[name], []
        timeline, intervals = self._clock.timelines[name], not self._channels[name].source.rate
        for found in ticks:
            tick = (
                withhold(found, timeline.speed, intervals=intervals) if timeline.mismatch else found
            )
            for update in tick.updates:
                update["channel"] = name
            updates += tick.updates
            tick.updates, tick.wanted, tick.motion = [], None, None
            if offset:
                tick.shift(offset)
            new = ChannelTick(name, offset, tick)
            for stage in self._busy:
                updates += stage.update(new)
                if stage.idle:
                    self._busy = [it for it in self._busy if it is not stage]
                elif stage.waiting:
                    self.waiting = True
        return updates

    def _publish(self, updates: list[Update]) -> list[Update]:
        """Put each alarm change after the update that caused it, and keep the types asked for."""
        states = self._alarms.states
        returned = self._alarm_changes() if states.changes else []
        for update in updates:
            if (kind := update["type"]) in self._returned:
                returned.append(update)
            if kind in self._watched:
                channel = self._channels.get(update["channel"])
                self._alarms.observe(update, channel.source if channel else None)
                if states.changes:
                    returned += self._alarm_changes()
        for update in returned:
            update["bed"] = self.name
            if update["time"] is None:  # a mark has the time at which it was made
                update["time"] = self._clock.unix_time(update["channel"], update["t"])
        return returned

    def _alarm_changes(self) -> list[Update]:
        changes = self._alarms.states.take_changes()
        return changes if "alarm" in self._returned else []
