"""Reads the configuration: a TOML file, then the environment, then flags."""

import tomllib
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pulsetrace import SettingsError
from pulsetrace_service._config import EVERY, Config, Preset, Section

PREFIX = "PULSETRACE_"

Key = tuple[str, ...]

_LISTS = {"allowed_origins", "send", "view", "admin", "publish"}
_TABLES = {"beds", "mqtt.devices"}
_PATH_NAMES = {"data", "ca", "cert", "key"}


def load_config(
    file: Path | None, environment: Mapping[str, str], flags: Mapping[str, Any]
) -> Config:
    """`flags` has keys such as "mqtt.url"; those that are None were not given."""
    if file is None and (named := environment.get(f"{PREFIX}CONFIG")):
        file = Path(named)
    values = {} if file is None else _read_file(file)
    origins: dict[Key, str] = {}
    for variable, key, value in _read_environment(environment):
        _put(values, key, value)
        origins[key] = variable
    for name, flag in flags.items():
        if flag is not None:
            _put(values, tuple(name.split(".")), flag)
            origins[tuple(name.split("."))] = "the command line"
    # The clients' token is the admin's only where none is set; else it could gain rights.
    if not values.get("tokens") and (token := environment.get(f"{PREFIX}TOKEN")):
        values["tokens"], origins["tokens", "admin"] = {"admin": [token]}, f"{PREFIX}TOKEN"
    try:
        return Config.model_validate(values)
    except ValidationError as error:
        raise SettingsError(_explain(error, origins, file)) from None


def with_settings(
    config: Config, settings: dict[str, dict[str, Any]], alarm_limits: dict[str, Any]
) -> Config:
    """The configuration with the values of `--set` for every bed."""
    if not settings and not alarm_limits:
        return config
    try:
        given = Preset(settings=settings, alarm_limits=alarm_limits)
    except ValidationError as error:
        raise SettingsError(_explain(error, {}, "--set")) from None
    beds = {bed: it.overlaid(given) for bed, it in ({EVERY: given} | config.beds).items()}
    return config.model_copy(update={"beds": beds})


def _read_file(file: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(file.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"{file}: {error.strerror}") from None
    except ValueError as error:
        raise SettingsError(f"{file}: is not TOML: {error}") from None
    for *section, name in _keys():
        table = values.get(section[0]) if section else values
        if name in _PATH_NAMES and isinstance(table, dict) and isinstance(table.get(name), str):
            table[name] = file.parent / Path(table[name]).expanduser()
    if isinstance(values.get("beds"), dict):
        for preset in values["beds"].values():
            if isinstance(preset, dict):
                _tidy_preset(preset)
    return values


def _tidy_preset(preset: dict[str, Any]) -> None:
    """TOML has no null, and reads `hrv.method = ...` as a table in a table."""
    if isinstance(limits := preset.get("alarm_limits"), dict):
        limits |= {name: None for name, value in limits.items() if value is False}
    if isinstance(settings := preset.get("settings"), dict):
        settings |= {name: _dotted(it) for name, it in settings.items() if isinstance(it, dict)}


def _dotted(values: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for group, value in values.items():
        if isinstance(value, dict):
            flat |= {f"{group}.{name}": it for name, it in value.items()}
        else:
            flat[group] = value
    return flat


def _keys() -> Iterator[Key]:
    for name, field in Config.model_fields.items():
        if isinstance(field.default, Section):
            yield from ((name, inner) for inner in type(field.default).model_fields)
        else:
            yield (name,)


def _read_environment(environment: Mapping[str, str]) -> Iterator[tuple[str, Key, Any]]:
    known = {PREFIX + "_".join(key).upper(): key for key in _keys() if ".".join(key) not in _TABLES}
    sections = tuple(f"{PREFIX}{key[0].upper()}_" for key in known.values() if len(key) > 1)
    for variable, text in environment.items():
        if not text or not variable.startswith(PREFIX):
            continue
        if key := known.get(variable):
            value = [it.strip() for it in text.split(",")] if key[-1] in _LISTS else text
            yield variable, key, value
        # Other tools share the prefix, so only what is plainly meant for a setting is refused.
        elif variable not in (f"{PREFIX}TOKEN", f"{PREFIX}CONFIG"):
            names = [name.removeprefix(PREFIX) for name in known]
            near = get_close_matches(variable.removeprefix(PREFIX), names, n=1, cutoff=0.75)
            if near or variable.startswith(sections):
                hint = f"; did you mean {PREFIX}{near[0]}?" if near else ""
                raise SettingsError(f"{variable} is not a setting{hint}")


def _put(values: dict[str, Any], key: Key, value: Any) -> None:
    table = values.setdefault(key[0], {}) if len(key) > 1 else values
    if not isinstance(table, dict):
        raise SettingsError(f"{key[0]} must be a table")
    table[key[-1]] = value


def _explain(error: ValidationError, origins: Mapping[Key, str], file: object) -> str:
    """One line that says where the fault is, and never quotes a value, which may be secret."""
    problem = error.errors()[0]
    key = tuple(map(str, problem["loc"]))
    text = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if not key:
        return text
    name = ".".join(key)
    if problem["type"] == "extra_forbidden":
        near = get_close_matches(name, [".".join(it) for it in _keys()], n=1, cutoff=0.7)
        text = "is not a setting" + (f"; did you mean {near[0]}?" if near else "")
    return f"{origins.get(key[:2]) or origins.get(key[:1]) or file}: {name}: {text}"
