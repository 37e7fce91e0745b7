"""`pulsetrace analyze`: the updates of recordings, with no service."""

import argparse
import gc
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import asdict
from importlib import import_module
from itertools import chain, islice
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from pulsetrace import PulsetraceError
from pulsetrace._internal import CARDIAC_KINDS, UPDATE_TYPES, dated, load_numba
from pulsetrace_service._cli import _options

if TYPE_CHECKING:
    from pulsetrace import Update
    from pulsetrace._internal.beds import Bed
    from pulsetrace.recordings import Mark, Recording
    from pulsetrace_service._cli._read_ahead import Reading

_TYPES = [it for it in UPDATE_TYPES if it not in ("audio", "end", "wave")]  # only live
_CHANNEL_TYPES = {"beat", "breathing", "gap", "hrv", "pressure", "quality", "rate", "spectrum"}
_RR_SUFFIX = ":rr"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_file_arguments(parser, several=True)
    parser.add_argument(
        "--only",
        action="extend",
        type=_types,
        metavar="TYPE,TYPE",
        help=f"the types of update to print, of {', '.join(_TYPES)}",
    )
    parser.add_argument(
        "--pair",
        action="append",
        default=[],
        type=_pair,
        metavar="A,B",
        help="two channels whose coherence is wanted; A:rr is A's RR series; repeat for more",
    )
    _options.add_set_argument(parser)
    parser.add_argument("--bed", metavar="NAME", help="the bed's name (default: the file's)")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: stdout")
    parser.add_argument(
        "--format", choices=("jsonl", "csv"), help="default: csv if FILE ends so, else jsonl"
    )


def run(args: argparse.Namespace) -> None:
    from pulsetrace._internal.files import bed_names
    from pulsetrace_service._cli._read_ahead import read_ahead

    paths: list[Path] = args.file
    if args.bed and len(paths) > 1:
        raise PulsetraceError("--bed names one bed, and each of several files is a bed of its own")
    if (
        args.output
        and args.output.exists()
        and any(map(args.output.samefile, filter(Path.exists, paths)))
    ):
        raise PulsetraceError("--output names the recording itself")
    files = dict(zip([args.bed] if args.bed else bed_names(paths), paths, strict=True))
    paired = [side.removesuffix(_RR_SUFFIX) for pair in args.pair for side in pair]

    def open_file(path: Path) -> tuple["Recording", float]:
        recording = _options.open_file(args, path, also=paired, named=len(paths) > 1)
        return recording, _chunk_s(recording, args.only or _TYPES)

    # Loading libraries and kernels makes many objects and little garbage.
    gc.set_threshold(200_000)
    failed: list[Path] = []
    with read_ahead(open_file, files, _load_estimators) as next_file:
        _write(args, _analyze(args, files, next_file, failed))
    if failed:
        raise PulsetraceError(f"{len(failed)} of {len(paths)} files could not be analysed")


def _chunk_s(recording: "Recording", types: list[str]) -> float:
    """Long chunks cost less, but reorder the updates of several channels or of the whole bed."""
    first, *others = recording.channels
    return 10.0 if first.rate and not others and _CHANNEL_TYPES.issuperset(types) else 1.0


def _load_estimators() -> None:
    load_numba()
    import_module("pulsetrace._internal.beds")
    gc.freeze()  # so that no collection goes through what was imported


def _analyze(
    args: argparse.Namespace,
    files: dict[str, Path],
    next_file: Callable[[], "Reading"],
    failed: list[Path],
) -> Iterator["Update"]:
    """The updates of each file in turn. Among several, a bad one is added to `failed`."""
    unobscured = bool(args.output) or args.format == "csv" or not sys.stdout.isatty()
    for name, path in files.items():
        try:
            recording = next_file()
            bed, marks = _bed(args, name, recording), deque(recording.marks)
            with _options.progress_bar(
                f"analyzing {name}", recording.duration_s, show=unobscured
            ) as show:
                for seconds, chunk in dated(recording.timed_chunks, recording.start_time):
                    yield from bed.update(chunk)
                    while marks and marks[0].t <= seconds:
                        yield from _mark(bed, marks.popleft(), recording.start_time)
                    show(seconds)
            for mark in marks:
                yield from _mark(bed, mark, recording.start_time)
            yield from bed.flush()
        except (PulsetraceError, OSError) as error:
            if len(files) == 1:
                raise
            print(f"pulsetrace: {path}: {error}", file=sys.stderr)
            failed.append(path)


def _mark(bed: "Bed", mark: "Mark", start_time: float | None) -> list["Update"]:
    time = None if start_time is None else start_time + mark.t
    return bed.apply({"do": "mark", "time": time, **asdict(mark)})


def _write(args: argparse.Namespace, updates: Iterator["Update"]) -> None:
    as_csv = args.format == "csv" or (
        args.format is None and args.output and args.output.suffix.lower() == ".csv"
    )
    first = list(islice(updates, 1))  # so that a refused file leaves an earlier output as it was
    with args.output.open("wb") if args.output else nullcontext(sys.stdout.buffer) as output:
        (_write_csv if as_csv else _write_lines)(chain(first, updates), output)


def _types(text: str) -> list[str]:
    types = [name.strip().lower() for name in text.split(",")]
    if unknown := [name for name in types if name not in _TYPES]:
        raise argparse.ArgumentTypeError(f"no type {unknown[0]!r}; there are {', '.join(_TYPES)}")
    return types


def _pair(text: str) -> list[str]:
    sides = [side.strip() for side in text.split(",")]
    if len(sides) != 2 or not all(sides):
        raise argparse.ArgumentTypeError(f"takes two channels as A,B, not {text!r}")
    return sides


def _bed(args: argparse.Namespace, bed_name: str, recording: "Reading") -> "Bed":
    from pulsetrace._internal.beds import Bed

    given, limits = _options.settings_of(args)
    settings: dict[str, dict[str, Any]] = {}
    for name, values in given.items():
        channel = name if name == "*" else _channel(recording, name, "--set")
        settings.setdefault(channel, {}).update(values)
    pairs = [[_side(recording, side) for side in pair] for pair in args.pair]
    bed = Bed(bed_name, only=args.only)
    bed.configure(settings=settings, pairs=pairs, alarm_limits=limits)
    return bed


def _channel(recording: "Reading", name: str, flag: str) -> str:
    names = [channel.name for channel in recording.channels]
    found = [it for it in names if it == name] or [
        it for it in names if it.casefold() == name.casefold()
    ]
    if not found:
        raise PulsetraceError(
            f"{flag} names {name!r}, but the channels read are {', '.join(names)}; see --channel"
        )
    return found[0]


def _side(recording: "Reading", side: str) -> str:
    kinds = {channel.name: channel.kind for channel in recording.channels}
    if side in kinds or not side.endswith(_RR_SUFFIX):
        return _channel(recording, side, "--pair")
    name = _channel(recording, side.removesuffix(_RR_SUFFIX), "--pair")
    if kinds[name] not in (*CARDIAC_KINDS, "rr"):
        raise PulsetraceError(f"--pair names {side!r}, but kind {kinds[name]} has no beats")
    return name + _RR_SUFFIX


def _write_lines(updates: Iterable["Update"], output: IO[bytes]) -> None:
    from pulsetrace import to_json

    output.writelines(to_json(update) + b"\n" for update in updates)


def _write_csv(updates: Iterable["Update"], output: IO[bytes]) -> None:
    """A row for each update. They wait on disk, as only the last one completes the header."""
    import codecs
    import csv
    import tempfile

    import orjson

    from pulsetrace import to_json

    columns = dict.fromkeys(("type", "bed", "channel", "t", "at"))
    with tempfile.TemporaryFile() as waiting:
        for update in updates:
            columns.update(dict.fromkeys(update))
            waiting.write(to_json(update) + b"\n")
        waiting.seek(0)
        table = csv.DictWriter(codecs.getwriter("utf-8")(output), columns, lineterminator="\n")
        table.writeheader()
        for line in waiting:
            table.writerow({name: _cell(value) for name, value in orjson.loads(line).items()})


def _cell(value: Any) -> Any:
    import orjson

    from pulsetrace._internal.files import inert

    if isinstance(value, str):
        return inert(value)
    return inert(orjson.dumps(value).decode()) if isinstance(value, list | dict | bool) else value
