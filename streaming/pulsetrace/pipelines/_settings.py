"""Settings of a channel's stages, and their flat `group.name` form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any, get_type_hints

from pydantic import TypeAdapter, ValidationError

from pulsetrace._errors import SettingsError
from pulsetrace.pipelines._breathing import BreathingOptions
from pulsetrace.pipelines._coherence import CoherenceOptions
from pulsetrace.pipelines._heart import HeartOptions
from pulsetrace.pipelines._hrv import HrvOptions
from pulsetrace.pipelines._pressure import PressureOptions
from pulsetrace.pipelines._quality import QualityOptions
from pulsetrace.pipelines._spectrum import SpectrumOptions
from pulsetrace.pipelines._tracker import TrackerOptions


@dataclass(frozen=True, kw_only=True)
class ChannelSettings:
    quality: QualityOptions = field(default_factory=QualityOptions)
    heart: HeartOptions = field(default_factory=HeartOptions)
    tracker: TrackerOptions = field(default_factory=TrackerOptions)
    hrv: HrvOptions = field(default_factory=HrvOptions)
    breathing: BreathingOptions = field(default_factory=BreathingOptions)
    pressure: PressureOptions = field(default_factory=PressureOptions)
    spectrum: SpectrumOptions = field(default_factory=SpectrumOptions)
    coherence: CoherenceOptions = field(default_factory=CoherenceOptions)


def channel_settings(values: Mapping[str, Any]) -> ChannelSettings:
    """The defaults, changed by values such as {"hrv.method": "kalman"}."""
    defaults = ChannelSettings()
    groups: dict[str, dict[str, Any]] = {group.name: {} for group in fields(defaults)}
    for name, value in values.items():
        group, _, option = name.partition(".")
        if group not in groups:
            raise SettingsError(f"unknown setting {name!r}; the groups are {', '.join(groups)}")
        groups[group][option] = value
    changed = {
        group: with_values(getattr(defaults, group), options, group)
        for group, options in groups.items()
    }
    return ChannelSettings(**changed)


def with_values(options: Any, values: Mapping[str, Any], group: str) -> Any:
    """A copy of a settings dataclass with `values`, each checked against its field's type."""
    known = [option.name for option in fields(options)]
    parsed = {}
    for name, value in values.items():
        if name not in known:
            raise SettingsError(
                f"unknown setting {f'{group}.{name}'!r}; {group} has {', '.join(known) or 'none'}"
            )
        try:
            parsed[name] = _adapter(options.__class__, name).validate_python(value)
        except ValidationError as error:
            raise SettingsError(f"{group}.{name}: {error.errors()[0]['msg']}") from None
    try:
        return replace(options, **parsed)
    except SettingsError as error:
        raise SettingsError(f"{group}: {error}") from None


@cache
def _adapter(options_type: type, name: str) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(options_type)[name])
