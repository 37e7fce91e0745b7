"""Recognises a file's format and opens it."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

from pulsetrace._chunk import KINDS, Kind
from pulsetrace.recordings import _wfdb
from pulsetrace.recordings._choosing import choose
from pulsetrace.recordings._recording import Recording
from pulsetrace.recordings._tracks import Hints, Offer, Progress, RecordingError


def open_recording(
    path: str | os.PathLike[str],
    *,
    channels: Sequence[str] | None = None,
    kind: Kind | None = None,
    rate: float | None = None,
    unit: str | None = None,
    progress: Progress | None = None,
) -> Recording:
    """Open a recording, inferring what the arguments do not say.

    `channels` names those to read; the default is every usable one. `kind`, `rate` (Hz) and `unit`
    override the file. `progress` is told the share done while a text file is scanned. Raises
    `RecordingError` rather than guess between two readings.
    """
    if kind is not None and kind not in KINDS:
        raise RecordingError(f"--kind must be one of {', '.join(KINDS)}")
    if rate is not None and not 0 < rate < math.inf:
        raise RecordingError("--rate must be a number of Hz above 0")
    path, hints = Path(path), Hints(kind, rate, unit, progress)
    names = [channels] if isinstance(channels, str) else channels
    try:
        return Recording(choose(_offers(path, hints), names, hints), hints.notes)
    except RecordingError as error:
        raise RecordingError(f"{path.name}: {error}") from None
    except OSError as error:
        raise RecordingError(f"{path.name}: {error.strerror or error}") from None


def _offers(path: Path, hints: Hints) -> list[Offer]:
    if path.suffix == ".hea":
        return _wfdb.record_offers(path, hints)
    if path.suffix in (".atr", ".wqrs", ".ref"):
        return _wfdb.annotation_offers(path, hints)
    import numpy as np

    from pulsetrace.recordings import _intervals, _shapes, _tracks

    values = np.loadtxt(path)

    def load(kind: Kind | None) -> _tracks.Track:
        if kind == "rr":
            return _intervals.sound_intervals(
                "rr", _intervals.in_ms("rr", values, None, hints), hints
            )
        if hints.rate is None:
            raise RecordingError("pass --kind and --rate")
        return _tracks.Waveform(hints.rate, None, values.size, lambda _: iter([(0, values)]))

    rr = hints.rate is None and _shapes.looks_like_intervals(values)
    return [Offer(hints.kind or ("rr" if rr else "signal"), "rr" if rr else None, load)]
