"""What a bed costs in a cluster of three NATS nodes, and how long a takeover lasts.

`python -m benchmarks.speed cluster --baseline COMMAND` sets another release beside this code. The
load is then that release's `bench` for both. Each takes about three minutes.
"""

import json
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import psutil

from tests.cluster.cluster import cluster, metric, wait_until_computed
from tests.support import PULSETRACE, wait_for

FEW, MANY = 5, 25  # release 7741b42 holds little more on two slow cores
SETTLING_S, MEASURED_S = 35, 30  # by then every bed has had a checkpoint; it has one in each 30 s
BEFORE_TAKEOVER_S = 20
PARTS = ("worker", "gateway", "three NATS nodes")
NOT_COMPUTED = "pulsetrace_partitions_not_computed"


class Overloaded(Exception):
    """The generator gave up, so there is no steady cost to measure."""


class Cost(NamedTuple):
    cores: np.ndarray  # of each of PARTS
    worker_mb: float
    result: dict[str, Any]  # the bench's


@contextmanager
def _loaded(gateway, bench: list[str], beds: int, seconds: int):
    load = ["--to", gateway.ws_url, "--beds", str(beds), "--seconds", str(seconds), "--json"]
    with subprocess.Popen([*bench, "bench", *load], stdout=subprocess.PIPE) as running:
        wait_for(lambda: metric(gateway, "pulsetrace_beds_open") >= beds, "the beds to join")
        yield running


def _cost(site, worker, gateway, bench: list[str], beds: int) -> Cost:
    groups = [
        [psutil.Process(it.process.pid) for it in group]
        for group in ([worker], [gateway], site.nodes)
    ]

    def cpu_s():
        return np.array([sum(sum(it.cpu_times()[:2]) for it in group) for group in groups])

    with _loaded(gateway, bench, beds, SETTLING_S + MEASURED_S) as running:
        time.sleep(SETTLING_S)
        before = cpu_s()
        time.sleep(MEASURED_S)
        cores, megabytes = (cpu_s() - before) / MEASURED_S, groups[0][0].memory_info().rss / 1e6
        result = json.loads(running.communicate()[0])
    if result["seconds"] < SETTLING_S + MEASURED_S:
        raise Overloaded(f"this machine does not hold {beds} beds")
    return Cost(cores, megabytes, result)


def _takeover_s(site, doomed, gateway, bench: list[str]) -> float:
    site.worker()
    wait_until_computed(gateway, 2)
    with _loaded(gateway, bench, MANY, 2 * BEFORE_TAKEOVER_S) as running:
        time.sleep(BEFORE_TAKEOVER_S)
        doomed.kill()
        start = time.monotonic()
        wait_for(lambda: metric(gateway, NOT_COMPUTED) > 0, "the loss to be noticed")
        wait_for(lambda: metric(gateway, NOT_COMPUTED) == 0, "the takeover")
        seconds = time.monotonic() - start
        running.kill()
    return seconds


def _figures(command: list[str], bench: list[str]) -> dict[str, str]:
    with cluster(nodes=3, config="", command=command) as site:
        members = site.start()
        few, many = (_cost(site, *members, bench, beds) for beds in (FEW, MANY))
        takeover_s = _takeover_s(site, *members, bench)
    each = 1000 * (many.cores - few.cores) / (MANY - FEW)
    costs = zip((*PARTS, "in all"), (*each, sum(each)), (*many.cores, sum(many.cores)), strict=True)
    figures = {
        f"each added bed: {name}": f"{ms:.2f} ms of CPU a second ({cores:.0%} at {MANY} beds)"
        for name, ms, cores in costs
    }
    megabytes = (many.worker_mb - few.worker_mb) / (MANY - FEW)
    latency = "p99 {p99_ms} ms, {lost_samples} samples lost".format_map(many.result)
    return figures | {
        "each added bed: worker memory": f"{megabytes:.2f} MB",
        f"{MANY} beds, chunk to update": latency,
        f"takeover after kill -9, {MANY} beds": f"{takeover_s:.1f} s",
    }


def measure(baseline: list[str] | None = None) -> Iterator[tuple[str, str, str]]:
    own = _figures(PULSETRACE, baseline or PULSETRACE)
    try:
        other = _figures(baseline, baseline) if baseline else {}
    except Overloaded as error:
        other = dict.fromkeys(own, str(error))
    for name, figure in own.items():
        yield f"Cluster, {name}", figure, other.get(name, "")
