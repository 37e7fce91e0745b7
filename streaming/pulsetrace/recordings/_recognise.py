"""Recognises a file's format and reads it."""

import zipfile
from collections.abc import Callable
from pathlib import Path

from pulsetrace.recordings._channels import Contents, ReadOptions, RecordingError
from pulsetrace.recordings._formats import (
    acqknowledge,
    apple_watch,
    bids,
    biopac,
    biosppy,
    edf,
    empatica,
    firstbeat,
    fit,
    labchart,
    matlab,
    movesense,
    numpy_file,
    openbci,
    opensignals,
    physionet_csv,
    polar_hrm,
    polar_sensor_logger,
    serial_print,
    shimmer,
    strap_log,
    unread,
    wfdb,
    xdf,
    xlsx,
)
from pulsetrace.recordings._table import rate_in_sidecar, read_text, table_contents
from pulsetrace.recordings._text import Text, first_bytes, is_gzipped

# Each is asked in turn whether a text is its own. The last two go by the look of the rows.
_TEXT_FORMATS = (
    polar_hrm.read,
    firstbeat.read,
    labchart.read,
    biopac.read,
    opensignals.read,
    openbci.read,
    shimmer.read,
    empatica.read,
    apple_watch.read,
    movesense.read,
    polar_sensor_logger.read,
    physionet_csv.read,
    biosppy.read,
    bids.read,
    unread.refuse_text,
    serial_print.read,
    strap_log.read,
)
_ZIP_MAGIC = b"PK\x03\x04"
_MAX_UNZIPPED = 1 << 31


def contents_of(path: Path, options: ReadOptions) -> Contents:
    """The format is told by the content, where that has a signature, and else by the name."""
    header = path.with_name(f"{path.name}.hea")
    if not path.is_file() and header.is_file():
        path = header  # WFDB's own tools name a record without a suffix
    if path.exists() and not path.is_file():
        raise RecordingError("it is a folder or a pipe, not a file")
    start = first_bytes(path, 1024)
    if start[8:12] == fit.MAGIC:
        return fit.read(path, options)
    if start.startswith(xdf.MAGIC):
        return xdf.read(path, options)
    if (read := _binary_reader(path, start)) is not None:
        if is_gzipped(path):
            raise RecordingError("only text, FIT and XDF are read gzipped; unpack it first")
        return read(path, options)
    unread.refuse_binary(path, start)
    text = Text(path, options.progress)
    recognised = next(filter(None, (read(text, options) for read in _TEXT_FORMATS)), None)
    return recognised or table_contents(
        read_text(text), options, "delimited text", rate=rate_in_sidecar(path)
    )


def _binary_reader(path: Path, start: bytes) -> Callable[[Path, ReadOptions], Contents] | None:
    suffix = path.suffix.lower()
    if wfdb.is_record(path):
        return wfdb.read_record
    if start.startswith(edf.BDF_MAGIC) or (
        start.startswith(edf.EDF_MAGIC) and b"\n" not in start[:256]
    ):
        return edf.read
    if start.startswith(_ZIP_MAGIC):
        return _read_zip
    if start.startswith(numpy_file.MAGIC):
        return numpy_file.read
    # MATLAB's version 4 has no signature.
    if (suffix == ".mat" or start.startswith(matlab.MAGIC)) and min(start, default=9) < 9:
        return matlab.read
    if suffix == ".acq":
        return acqknowledge.read
    return wfdb.read_annotations if wfdb.is_annotation_file(path, start) else None


def _read_zip(path: Path, options: ReadOptions) -> Contents:
    try:
        with zipfile.ZipFile(path) as archive:
            names, size = archive.namelist(), sum(part.file_size for part in archive.infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise RecordingError(f"the workbook or zip archive is damaged ({error})") from None
    # A bed's download may be mostly gaps, which pack to nearly nothing.
    most_growth = 1100 if "bed.json" in names else 200
    if size > min(_MAX_UNZIPPED, most_growth * path.stat().st_size):
        raise RecordingError("it unpacks to too much; save it as CSV")
    if "content.xml" in names:
        raise RecordingError("it is an OpenDocument sheet; save it as XLSX or CSV")
    if any(name.startswith("xl/") for name in names):
        return xlsx.read(path, options)
    if names and all(name.endswith(".npy") for name in names):
        return numpy_file.read(path, options)
    if len(inside := [name for name in names if _is_edf_name(name)]) == 1:
        return edf.read_zipped(path, inside[0], options)
    raise RecordingError("it is a zip archive; unpack it first")


def _is_edf_name(name: str) -> bool:
    return name.lower().endswith((".edf", ".bdf")) and not name.startswith("__MACOSX/")
