"""`pulsetrace bench`: load a running service with simulated beds, and measure its latency."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from pulsetrace_service._cli import _options

if TYPE_CHECKING:
    from pulsetrace_service._bench.trial import Plan, Result

_MOST_BEDS = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Each bed sends ECG at 250 Hz and PPG at 125 Hz in four chunks a second, while a central "
        "station reads the feed. The beds are named bench-... and are deleted afterwards."
    )
    _options.add_service_arguments(parser)
    parser.add_argument(
        "--service",
        default="ws://127.0.0.1:8000",
        metavar="URL",
        help="when --to is a broker, the service that reads from it (default: %(default)s)",
    )
    for flag, default, most, meaning in (
        ("--beds", 50, _MOST_BEDS, "how many (default: 50)"),
        ("--seconds", 20, 3600, "to measure for, once the beds have joined (default: 20)"),
        ("--connections", None, _MOST_BEDS, "that the beds share (default: one each)"),
        ("--limit-ms", 100, 60_000, "the p99 latency under which a load is held (default: 100)"),
    ):
        parser.add_argument(flag, type=_up_to(most), default=default, metavar="N", help=meaning)
    parser.add_argument(
        "--search", action="store_true", help="from --beds on, find the most held in up to 8 runs"
    )
    parser.add_argument("--json", action="store_true", help="print each run as a line of JSON")


def run(args: argparse.Namespace) -> None:
    import json
    from dataclasses import asdict

    from pulsetrace_service._bench.search import most_beds

    plan = _plan(args)

    def holds(beds: int) -> bool:
        result = _run_trial(plan, beds)
        print(json.dumps(asdict(result)) if args.json else _summary(result), flush=True)
        return result.held

    if args.search:
        most = most_beds(holds, args.beds, _MOST_BEDS)
        print(json.dumps({"most_beds": most}) if args.json else f"Most beds held: {most}")
    else:
        holds(args.beds)


def _up_to(most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and 1 <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"must be a whole number from 1 to {most}")
        return int(text)

    return parse


def _plan(args: argparse.Namespace) -> "Plan":
    from pulsetrace_client._address import Address
    from pulsetrace_service._bench.trial import Plan

    def address(url: str) -> Address:
        secure = url.partition("://")[0] in ("wss", "https", "mqtts")
        return Address.parse(url, args.token, args.ca_file if secure else None)

    target = address(args.url)
    by_mqtt = target.transport == "mqtt"
    return Plan(
        service=address(args.service) if by_mqtt else target,
        broker=target if by_mqtt else None,
        seconds=args.seconds,
        connections=args.connections,
        limit_ms=args.limit_ms,
    )


def _run_trial(plan: "Plan", beds: int) -> "Result":
    import asyncio

    from pulsetrace_service._bench.trial import Trial
    from pulsetrace_service._process import _allow_open_files, _new_loop

    _allow_open_files()
    with asyncio.Runner(loop_factory=_new_loop) as runner:
        return runner.run(Trial(plan, beds).run())


def _summary(result: "Result") -> str:
    parts = [
        f"{result.chunks} chunks in {result.seconds:g} s",
        f"p50 {result.p50_ms} ms, p99 {result.p99_ms} ms, max {result.max_ms} ms"
        if result.p99_ms is not None
        else "no latency measured",
        f"{result.lost_samples} samples lost",
        f"{result.missing_updates} updates missing",
        f"generator {result.generator_cpu:.0%} of a core",
        *([f"refused: {result.refusal}"] if result.refusal else []),
    ]
    verdict = "held" if result.held else "NOT held"
    return f"{result.beds} beds by {result.transport} {verdict}: {', '.join(parts)}"
