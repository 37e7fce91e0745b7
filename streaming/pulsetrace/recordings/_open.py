"""Recognises a file's format and opens it."""

import math
import os
from collections.abc import Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np

from pulsetrace._chunk import KINDS, Kind
from pulsetrace.recordings import _wfdb
from pulsetrace.recordings._choosing import choose
from pulsetrace.recordings._columns import table_offers
from pulsetrace.recordings._decoding import GZIP_MAGIC, line_blocks
from pulsetrace.recordings._edf import BDF_MAGIC, EDF_MAGIC, edf_offers
from pulsetrace.recordings._fit import fit_offers
from pulsetrace.recordings._polar import hrm_offers
from pulsetrace.recordings._recording import Recording
from pulsetrace.recordings._sheets import SAVE_AS, read_workbook
from pulsetrace.recordings._text import read_text
from pulsetrace.recordings._tracks import Hints, Offer, Progress, RecordingError

_ZIP_MAGIC, _OLD_EXCEL_MAGIC = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ANNOTATORS = (".atr", ".qrs", ".wqrs", ".gqrs")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".hrm")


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
        with np.errstate(all="ignore"):  # absurd values fail the tests of shape, as they should
            return Recording(choose(_offers(path, hints), names, hints), hints.notes)
    except RecordingError as error:
        raise RecordingError(f"{path.name}: {error}") from None
    except OSError as error:
        raise RecordingError(f"{path.name}: {error.strerror or error}") from None


def _offers(path: Path, hints: Hints) -> list[Offer]:
    """The format is told by the content, where that has a signature, and else by the name."""
    header = path.with_name(f"{path.name}.hea")
    if not path.is_file() and header.is_file():
        path = header  # WFDB's own tools name a record without a suffix
    if path.exists() and not path.is_file():
        raise RecordingError("it is a folder or a pipe, not a file")
    with path.open("rb") as file:
        start = file.read(1024)
    suffix = path.suffix.lower()
    if suffix == ".hea" or (suffix in (".dat", ".mat") and path.with_suffix(".hea").is_file()):
        return _wfdb.record_offers(path, hints)
    if start.startswith(BDF_MAGIC) or (start.startswith(EDF_MAGIC) and b"\n" not in start[:256]):
        return edf_offers(path, hints)
    if start[8:12] == b".FIT":
        return fit_offers(path, hints)
    if start.startswith(_ZIP_MAGIC):
        return table_offers(read_workbook(path, hints), hints)
    if start.startswith(_OLD_EXCEL_MAGIC):
        raise RecordingError(f"it is an old Excel workbook; {SAVE_AS}")
    if _is_annotation_file(path, start):
        return _wfdb.annotation_offers(path, hints)
    if suffix in (".edf", ".bdf", ".fit", ".xlsx"):
        raise RecordingError(f"it is empty or damaged: it does not begin as {suffix} files do")
    return _text_offers(path, hints)


def _is_annotation_file(path: Path, start: bytes) -> bool:
    """An annotator may have any name, so a binary file beside a header counts."""
    if path.suffix.lower() in _ANNOTATORS:
        return True
    if path.suffix.lower() in _TEXT_SUFFIXES or start.startswith(GZIP_MAGIC):
        return False
    return bool(path.suffix) and path.with_suffix(".hea").is_file() and min(start, default=9) < 9


def _text_offers(path: Path, hints: Hints) -> list[Offer]:
    with closing(line_blocks(path, hints.progress)) as blocks:
        first = next(blocks)
        all_blocks = chain([first], blocks)
        if any(line.strip().casefold() == "[params]" for line in first[:20]):
            return hrm_offers(chain.from_iterable(all_blocks), hints)
        return table_offers(read_text(all_blocks), hints)
