"""Settings of a bed and of each channel's stages, and their flat `group.name` form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from pulsetrace._errors import SettingsError
from pulsetrace._setting_values import with_values
from pulsetrace.pipelines._bed_stages.channel_pair import CoherenceOptions
from pulsetrace.pipelines._channel_stages.heart import HeartOptions
from pulsetrace.pipelines._channel_stages.hrv import HrvOptions
from pulsetrace.pipelines._channel_stages.quality import QualityOptions
from pulsetrace.pipelines._channel_stages.spectrum import SpectrumOptions
from pulsetrace.pipelines._channel_stages.tracker import TrackerOptions
from pulsetrace.vitals import BreathingSettings, PressureSettings

EVERY_CHANNEL = "*"
MAX_PAIRS = 8

BedSettings = Mapping[str, Mapping[str, Any]]
"""For a channel's name, or "*" for all, values such as {"hrv.method": "kalman"}."""


@dataclass(frozen=True, kw_only=True)
class ChannelSettings:
    quality: QualityOptions = field(default_factory=QualityOptions)
    heart: HeartOptions = field(default_factory=HeartOptions)
    tracker: TrackerOptions = field(default_factory=TrackerOptions)
    hrv: HrvOptions = field(default_factory=HrvOptions)
    breathing: BreathingSettings = field(default_factory=BreathingSettings)
    pressure: PressureSettings = field(default_factory=PressureSettings)
    spectrum: SpectrumOptions = field(default_factory=SpectrumOptions)
    coherence: CoherenceOptions = field(default_factory=CoherenceOptions)


_DEFAULTS = ChannelSettings()


def settings_of(values: BedSettings, channel: str, profile: str) -> ChannelSettings:
    # A newborn's alarm limits are of no use unless the detectors follow a newborn's rates.
    implied = {"heart.neonatal": True} if profile == "newborn" else {}
    return channel_settings({**implied, **values.get(EVERY_CHANNEL, {}), **values.get(channel, {})})


def merged(values: BedSettings, changes: BedSettings) -> BedSettings:
    """A value of None goes back to its default."""
    joined = {
        name: {**values.get(name, {}), **changes.get(name, {})} for name in {**values, **changes}
    }
    for name, own in changes.items():
        joined[name] = {key: it for key, it in joined[name].items() if own.get(key, 0) is not None}
    return {name: own for name, own in joined.items() if own}


def checked_pairs(pairs: Sequence[Sequence[str]]) -> list[tuple[str, str]]:
    if len(pairs) > MAX_PAIRS:
        raise SettingsError(f"a bed takes at most {MAX_PAIRS} pairs")
    if any(len(pair) != 2 or pair[0] == pair[1] for pair in pairs):
        raise SettingsError("a pair names two different channels")
    return [(first, second) for first, second in pairs]


def channel_settings(values: Mapping[str, Any]) -> ChannelSettings:
    """The defaults, changed by values such as {"hrv.method": "kalman"}."""
    groups: dict[str, dict[str, Any]] = {group.name: {} for group in fields(_DEFAULTS)}
    for name, value in values.items():
        group, _, option = name.partition(".")
        if group not in groups:
            raise SettingsError(f"unknown setting {name!r}; the groups are {', '.join(groups)}")
        groups[group][option] = value
    changed = {
        group: with_values(getattr(_DEFAULTS, group), options, group)
        for group, options in groups.items()
        if options
    }
    return replace(_DEFAULTS, **changed)
