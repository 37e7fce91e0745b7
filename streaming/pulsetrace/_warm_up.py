"""Runs each kernel once, so that no live bed waits for the compiler."""

import hashlib
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

import numba
import numpy as np
from llvmlite import binding

import pulsetrace
from pulsetrace import KINDS, Chunk, Kind, PulsetraceError, simulate, to_json
from pulsetrace._arrays import kernel
from pulsetrace._numba_import import load_numba
from pulsetrace._shared_compiling import run_together
from pulsetrace.beats import EcgDetector
from pulsetrace.beats._ecg.network import run_network
from pulsetrace.beats._ecg.network_inputs import AFTER, BEFORE
from pulsetrace.beats._slope import LENGTH
from pulsetrace.pipelines._bed import Bed
from pulsetrace.pipelines._clock.resampling import Resampler
from pulsetrace.pipelines._settings import ChannelSettings

# Long enough for every stage to have left its warm-up. HRV takes longest, and `rr` is cheap.
_WAVEFORM_S, _RR_S = 40.0, 150.0
_NOISE_S = 6.0  # follows a waveform, since some kernels run only where beats are hidden
_FLUTTER_HZ = 4.0  # as long as the noise and before it, for those that run where waves merge
_RATE_HZ = 125.0
_PAIRS = [["abp", "icp"], ["rr", "resp"]]
_SLOWEST_FIRST: tuple[Kind, ...] = ("ppg", "abp", "ecg", "rr", "signal", "resp")  # to compile
_KINDS_OF_GROUP: dict[str, tuple[Kind, ...]] = {
    "hrv": ("rr",),
    "breathing": ("ecg", "rr", "resp"),
    "pressure": ("abp", "icp"),
    "coherence": ("abp", "icp"),
    "heart": ("ecg", "ppg"),
}


def warm_up() -> None:
    """Load what a new bed runs, and see that every other method is in numba's cache.

    Processes that call this at the same time share the compiling.
    """
    load_numba()
    stamp = _stamp()
    if stamp.exists():
        _run({}, KINDS)
        _follow_a_drift()
        return
    jobs = _default_jobs(KINDS)
    for name, value in _choices():
        kinds = _KINDS_OF_GROUP.get(name.partition(".")[0], ("ecg", "signal"))
        jobs.append(partial(_run, {name: value}, kinds))
    run_together([*jobs, _follow_a_drift, _summarise], stamp.parent)
    with suppress(OSError):
        stamp.touch()
        for old in set(stamp.parent.glob("*.compiled")) - {stamp}:
            old.unlink()


def compile_defaults(kinds: tuple[Kind, ...]) -> None:
    """As `warm_up`, for these kinds of channel, the default settings and a true clock."""
    load_numba()
    run_together(_default_jobs(kinds), _stamp().parent)


def is_compiled() -> bool:
    """Whether `warm_up` has been through every method, with this source on this processor."""
    return _stamp().exists()


def _default_jobs(kinds: tuple[Kind, ...]) -> list[Callable[[], None]]:
    """Each begins with other kernels, so that processes seldom wait for one another."""
    alone = [partial(_run, {}, (kind,)) for kind in _SLOWEST_FIRST if kind in kinds]
    detector = [_detect_beats, _run_the_network] if "ecg" in kinds else []
    return [*detector, *alone, _name_a_rhythm, _compare_two_channels, partial(_run, {}, kinds)]


def _choices() -> Iterator[tuple[str, Any]]:
    defaults = ChannelSettings()
    for group in fields(defaults):
        options = getattr(defaults, group.name)
        for name, hint in get_type_hints(type(options)).items():
            for value in _values_of(hint):
                if value != getattr(options, name):
                    yield f"{group.name}.{name}", value


def _values_of(hint: Any) -> tuple[Any, ...]:
    if hint is bool:
        return False, True
    if get_origin(hint) is Literal:
        return get_args(hint)
    return tuple(value for part in get_args(hint) for value in _values_of(part))


def _run(values: Mapping[str, Any], kinds: tuple[Kind, ...]) -> None:
    bed = Bed("warm-up")
    with suppress(PulsetraceError):  # a choice may need other settings beside it
        bed.configure(settings={"*": values}, pairs=_PAIRS)
    for kind in kinds:
        with suppress(PulsetraceError):  # ... or not suit this kind
            for update in bed.update(_signal(kind)):
                to_json(update)


def _detect_beats() -> None:
    """The longest run of kernels that must compile one after another, without the tracker's."""
    EcgDetector(_RATE_HZ).classify(_signal("ecg").samples)


def _run_the_network() -> None:
    """A quarter of that run, which another process can take."""
    run_network(np.zeros(LENGTH), np.hanning(BEFORE + 1 + AFTER))


def _name_a_rhythm() -> None:
    """From so few beats that the bed's own stages are reached before those of HRV."""
    bed, chunk = Bed("warm-up"), _signal("rr")
    bed.update(replace(chunk, samples=chunk.samples[:5]))
    bed.flush()


def _compare_two_channels() -> None:
    bed, chunk = Bed("warm-up", only="coherence"), _signal("resp")
    bed.configure(pairs=[["a", "b"]])
    for name in ("a", "b") * 2:
        bed.update(replace(chunk, channel=name, time=None))


def _follow_a_drift() -> None:
    Resampler(0).update(0.0, 1.01, np.zeros(8))


def _summarise() -> None:
    pulsetrace.analyze(_signal("rr").samples, kind="rr").summary()


def _signal(kind: Kind) -> Chunk:
    names: dict[str, Any] = {"bed": "warm-up", "channel": kind, "kind": kind, "time": 0.0}
    if kind == "rr":
        return Chunk(samples=1000 * np.diff(simulate.beat_times(_RR_S)), **names)
    if kind == "resp":
        return Chunk(samples=simulate.breathing(_WAVEFORM_S, 25.0), rate=25.0, **names)
    wave = simulate.ecg if kind == "ecg" else simulate.ppg
    samples = wave(simulate.beat_times(_WAVEFORM_S), _WAVEFORM_S, _RATE_HZ)
    noise = np.random.default_rng(0).normal(size=round(_NOISE_S * _RATE_HZ))
    flutter = np.sin(2 * np.pi * _FLUTTER_HZ * np.arange(noise.size) / _RATE_HZ)
    samples = np.concatenate((samples, flutter, noise))
    return Chunk(samples=80 + 40 * samples, rate=_RATE_HZ, **names)


def _stamp() -> Path:
    """A file beside numba's cache, whose name changes whenever that cache goes stale."""
    processor = numba.config.CPU_NAME or binding.get_host_cpu_name()
    features = binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256(f"{sys.version} {numba.__version__} {processor} {features}".encode())
    for path in sorted(Path(pulsetrace.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    never_compiled: Any = kernel()(to_json)
    return Path(never_compiled.stats.cache_path) / f"{digest.hexdigest()[:16]}.compiled"
