"""The live service with storage on, and the load generator on the same cores.

`python -m benchmarks.speed.service` prints these figures alone, in about ten minutes. With
`--baseline COMMAND`, another release takes each measurement too, which doubles that. Its `bench` is
then the generator for both.
"""

import argparse
import json
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

import psutil

from pulsetrace_service._bench.search import most_beds
from pulsetrace_service._runtime import EngineSettings
from tests.servers import Service, mosquitto, service
from tests.support import PULSETRACE

BEDS = 60  # few enough for two services at once on a slow machine
STEADY_S = 130  # by then HRV has warmed up, and each bed holds its full recent past
SEARCH_S = 45  # long enough for checkpoints to come at their steady rate
ONE_WORKER_A_CORE = 0
MOST_BEDS = 2000
STEP = 1.25  # of a search, which begins near its answer
BROKERS = {"mqtt": "Mosquitto", "embedded": "the embedded broker"}
PARTS = ("cpu", "websocket", *BROKERS)

Row = tuple[str, str, str]
Command = Sequence[str]
Result = dict[str, Any]


def _bench(
    server: Service,
    beds: int,
    seconds: int,
    broker_url: str | None = None,
    generator: Command = PULSETRACE,
) -> Result:
    """The result of `pulsetrace bench`, with the service's memory and its CPU in the later half."""
    main = psutil.Process(server.process.pid)
    processes = [main, *main.children()]
    target = ["--to", broker_url or server.ws_url, "--service", server.ws_url]
    load = ["--beds", str(beds), "--seconds", str(seconds), "--json"]
    readings = []
    with subprocess.Popen([*generator, "bench", *target, *load], stdout=subprocess.PIPE) as bench:
        while bench.poll() is None:
            cpu = [sum(it.cpu_times()[:2]) for it in processes]
            readings.append((time.monotonic(), sum(it.memory_info().rss for it in processes), cpu))
            with suppress(subprocess.TimeoutExpired):
                bench.wait(1)
        result: Result = json.loads(bench.communicate()[0])
    # The generator starts up before it sends, so these lie within its sending, and after joining.
    (start, _, before), (end, _, after) = (
        next(it for it in readings if it[0] >= readings[0][0] + share * result["seconds"])
        for share in (0.5, 0.98)
    )
    loop, *workers = ((b - a) / max(end - start, 1) for a, b in zip(before, after, strict=True))
    grown = max(memory for _, memory, _ in readings) - readings[0][1]
    result["mb_a_bed"] = grown / 1e6 / beds
    result["loop_ms"], result["workers_ms"] = 1000 * loop / beds, 1000 * sum(workers) / beds
    result["ms_a_bed"] = result["loop_ms"] + result["workers_ms"]
    result["cpu"] = (
        f"event loop {loop:.0%}, workers {sum(workers):.0%}, "
        f"generator {result['generator_cpu']:.0%} of a core"
    )
    print(json.dumps(result), file=sys.stderr, flush=True)
    return result


def _seconds_to_ready(server: Service) -> float:
    server.stop()
    start = time.monotonic()
    server.start()
    return time.monotonic() - start


def _steady(commands: list[Command], generator: Command, beds: int, seconds: int) -> list[Result]:
    """The services take their loads at the same time, since a machine's speed wanders."""
    with ExitStack() as stack, ThreadPoolExecutor() as threads:
        starting = (service(workers=ONE_WORKER_A_CORE, command=it) for it in commands)
        servers = list(map(stack.enter_context, starting))
        ready = [sorted(_seconds_to_ready(it) for _ in range(3))[1] for it in servers]
        runs = threads.map(lambda it: _bench(it, beds, seconds, generator=generator), servers)
        return [run | {"ready_s": s} for run, s in zip(runs, ready, strict=True)]


def _most(command: Command, generator: Command, start: int, seconds: int, part: str) -> Result:
    """The run with the most beds that were held."""
    results: dict[int, Result] = {0: {"beds": 0}}
    with ExitStack() as stack:
        lines = "set_tcp_nodelay true", "max_queued_messages 100000"
        flags = ["--mqtt", "embedded"] if part == "embedded" else []
        if part == "mqtt":
            flags = ["--mqtt", stack.enter_context(mosquitto(*lines)).url]

        def holds(beds: int) -> bool:
            # A service of its own, which has no backlog or deleted beds left from the last run.
            with service(*flags, workers=ONE_WORKER_A_CORE, command=command) as server:
                results[beds] = _bench(server, beds, seconds, server.mqtt_url, generator)
            return bool(results[beds]["held"])

        return results[most_beds(holds, max(start, 1), MOST_BEDS, up=STEP, down=STEP**2)]


def _likely_most(run: Result) -> int:
    """The beds that would fill the cores at this run's cost."""
    a_bed = run["ms_a_bed"] / 1000 + run["generator_cpu"] / run["beds"]
    return int(EngineSettings().worker_count / a_bed)


def _row(name: str, runs: Sequence[Result], text: str, alone: str = "") -> Row:
    ours, *others = (text.format_map(run) for run in runs)
    return name, ours, others[0] if others else alone


def _ratio_row(name: str, more: float, less: float, target: str) -> Row:
    return name, f"{more / less:.2f}" if less else "none", f"target: {target}"


def _most_row(name: str, runs: Sequence[Result]) -> Row:
    texts = [
        {"text": "{beds} (p99 {p99_ms:.0f} ms; {cpu})".format_map(it) if it["beds"] else "none"}
        for it in runs
    ]
    return _row(name, texts, "{text}")


def measure(
    baseline: Command | None = None,
    *,
    parts: Sequence[str] = PARTS,
    beds: int = BEDS,
    steady_s: int = STEADY_S,
    search_s: int = SEARCH_S,
) -> Iterator[Row]:
    commands, generator = [PULSETRACE, *([baseline] if baseline else [])], baseline or PULSETRACE
    starts = [beds] * len(commands)

    def searches(part: str) -> list[Result]:
        pairs = zip(commands, starts, strict=True)
        return [_most(it, generator, start, search_s, part) for it, start in pairs]

    if "cpu" in parts:
        runs = _steady(commands, generator, beds, steady_s)
        yield _row("`serve` ready, kernels cached", runs, "{ready_s:.1f} s", "target: 3 s")
        cpu = "{ms_a_bed:.2f} ms (event loop {loop_ms:.2f}, workers {workers_ms:.2f})"
        yield _row(f"{beds} beds, CPU for a bed each second", runs, cpu)
        if baseline:
            ours, theirs = (it["ms_a_bed"] for it in runs)
            yield _ratio_row(f"{beds} beds, the baseline's CPU over this", theirs, ours, "2.5")
        latency = "p99 {p99_ms} ms, p50 {p50_ms} ms"
        yield _row(f"{beds} beds, chunk to update", runs, latency, "target: p99 under 100 ms")
        lost = "{lost_samples} samples and {missing_updates} updates, of {chunks} chunks"
        yield _row(f"{beds} beds, lost", runs, lost, "target: none")
        yield _row(f"{beds} beds, memory a bed", runs, "{mb_a_bed:.2f} MB", "target: under 2 MB")
        starts = [int(0.8 * _likely_most(it)) for it in runs]
    if "websocket" in parts:
        by_websocket = searches("websocket")
        yield _most_row("Most beds by websocket", by_websocket)
        starts = [int(0.8 * it["beds"]) for it in by_websocket]
    for part in filter(BROKERS.__contains__, parts):
        by_mqtt = searches(part)
        yield _most_row(f"Most beds by MQTT ({BROKERS[part]})", by_mqtt)
        if "websocket" in parts:
            held = by_mqtt[0]["beds"], by_websocket[0]["beds"]
            yield _ratio_row("Beds by MQTT over beds by websocket", *held, "0.8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed.service", description=__doc__)
    parser.add_argument("--baseline", type=shlex.split, metavar="COMMAND")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--beds", type=int, default=BEDS, help="for CPU, or to begin a search at")
    parser.add_argument("--steady-s", type=int, default=STEADY_S)
    parser.add_argument("--search-s", type=int, default=SEARCH_S)
    for row in measure(**vars(parser.parse_args())):
        print(*row, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
