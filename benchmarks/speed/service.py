"""The live service with storage on, and the load generator on the same cores.

`python -m benchmarks.speed.service` prints these figures alone, in about ten minutes.
"""

import json
import subprocess
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import psutil

from pulsetrace_service._bench.search import most_beds
from tests.servers import Mosquitto, Service, mosquitto, service
from tests.support import PULSETRACE

BEDS = 300
STEADY_S = 150  # by then HRV has warmed up, and each bed holds its full recent past
SEARCH_S = 45  # long enough for checkpoints to come at their steady rate
ONE_WORKER_A_CORE = 0

Row = tuple[str, str, str]


def _bench(
    server: Service, beds: int, seconds: int, broker: Mosquitto | None = None
) -> dict[str, Any]:
    """The result of `pulsetrace bench`, with the service's memory and its processes' CPU shares."""
    main = psutil.Process(server.process.pid)
    processes = [main, *main.children()]
    target = ["--to", broker.url if broker else server.ws_url, "--service", server.ws_url]
    load = ["--beds", str(beds), "--seconds", str(seconds), "--json"]
    readings = []
    with subprocess.Popen([*PULSETRACE, "bench", *target, *load], stdout=subprocess.PIPE) as bench:
        while bench.poll() is None:
            cpu = [sum(it.cpu_times()[:2]) for it in processes]
            readings.append((time.monotonic(), sum(it.memory_info().rss for it in processes), cpu))
            with suppress(subprocess.TimeoutExpired):
                bench.wait(1)
        result: dict[str, Any] = json.loads(bench.communicate()[0])
    (start, _, before), (end, _, after) = (readings[len(readings) * it // 3] for it in (1, 2))
    loop, *workers = ((b - a) / (end - start) for a, b in zip(before, after, strict=True))
    grown = max(memory for _, memory, _ in readings) - readings[0][1]
    result["mb_a_bed"] = grown / 1e6 / beds
    result["cpu"] = (
        f"event loop {loop:.0%}, workers {sum(workers):.0%}, "
        f"generator {result['generator_cpu']:.0%} of a core"
    )
    return result


def _most(server: Service, broker: Mosquitto | None) -> str:
    results = {}

    def holds(beds: int) -> bool:
        results[beds] = _bench(server, beds, SEARCH_S, broker)
        return bool(results[beds]["held"])

    if not (most := most_beds(holds, BEDS, 2000)):
        return "none"
    return f"{most} (p99 {results[most]['p99_ms']:.0f} ms; {results[most]['cpu']})"


def _seconds_to_ready(server: Service) -> float:
    server.stop()
    start = time.monotonic()
    server.start()
    return time.monotonic() - start


def measure() -> Iterator[Row]:
    with service(workers=ONE_WORKER_A_CORE) as server:
        ready = sorted(_seconds_to_ready(server) for _ in range(3))[1]
        yield "`serve` ready, kernels cached", f"{ready:.1f} s", "target: 3 s"
        run = _bench(server, BEDS, STEADY_S)
        latency = f"p99 {run['p99_ms']} ms, p50 {run['p50_ms']} ms"
        yield f"{BEDS} beds by websocket, chunk to update", latency, "target: p99 under 100 ms"
        lost = f"{run['lost_samples']} samples, {run['missing_updates']} updates"
        yield f"{BEDS} beds, lost of {run['chunks']} chunks", lost, "target: none"
        yield f"{BEDS} beds, memory a bed", f"{run['mb_a_bed']:.2f} MB", "target: under 2 MB"
        yield f"{BEDS} beds, CPU", run["cpu"], f"{psutil.cpu_count()} cores"
        yield "Most beds by websocket", _most(server, None), f"target: {BEDS}"
    with (
        mosquitto("set_tcp_nodelay true", "max_queued_messages 100000") as broker,
        service("--mqtt", broker.url, workers=ONE_WORKER_A_CORE) as server,
    ):
        yield "Most beds by MQTT (Mosquitto)", _most(server, broker), "no target"


if __name__ == "__main__":
    for row in measure():
        print(*row, sep=" | ", flush=True)
