"""The `pulsetrace` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import gc
import io
import mmap
import os
import signal
import sys
from importlib import import_module
from typing import NoReturn

_COMMANDS = {
    "demo": "run the service with simulated beds",
    "serve": "run the service and its dashboard",
    "replay": "send a recording to a service",
    "analyze": "print the updates of recordings, with no service",
    "summary": "write a table of heart rate variability for each file and segment",
    "report": "write an HTML report on the heart rate variability of a recording or bed",
    "info": "show a recording's channels and what was inferred about them",
    "export": "write a stored bed or channel to EDF+ or CSV",
    "samples": "write the simulated recordings that the manual's examples use",
    "watch": "show live numbers in the terminal",
    "bridge": "forward a Bluetooth strap or Lab Streaming Layer streams",
    "worker": "compute beds for a cluster",
    "compile": "compile the estimators now, so that no later command has to",
    "bench": "load a service with simulated beds and measure its latency",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib import metadata  # slow to import

        print(metadata.version("pulsetrace"))
        parser.exit()


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pulsetrace",
        description="A real-time monitor for physiological signals.",
        epilog="Pulsetrace is a research tool, not a medical device.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # Only the chosen module is imported, which keeps `--help` quick.
        if name == chosen:
            module = import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _write_any_name() -> None:
    """Windows encodes redirected output in a code page, which lacks most of Unicode."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=None if chosen else "utf-8", errors="backslashreplace")


def main() -> None:
    _write_any_name()
    # The first process of a container ignores a signal for which it has no handler.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    # The matrices are tiny, so BLAS threads would only spin on cores that beds need.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(20_000)  # imports make many objects and little garbage
    arguments = _parser(sys.argv[1] if len(sys.argv) > 1 else None).parse_args()

    from pulsetrace import PulsetraceError
    from pulsetrace._internal import COMPILING, on_compile

    said = mmap.mmap(-1, 1)  # shared with forked processes, so that one of them says it

    def say_compiling(_kernel: str) -> None:
        if not said[0]:
            said[0] = 1
            print(f"pulsetrace: {COMPILING}", file=sys.stderr)

    try:
        with on_compile(say_compiling):
            arguments.run(arguments)
        sys.stdout.flush()
        gc.freeze()  # spares the exit a collection of all that was imported
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        # The reader, such as `head`, has what it wanted; stop the exit flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (PulsetraceError, OSError) as error:
        sys.exit(f"pulsetrace: {' '.join(str(error).splitlines())}")
