"""What a bed costs in a cluster of three NATS nodes, and how long a takeover lasts."""

import json
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import psutil

from tests.cluster.cluster import cluster, metric, wait_until_computed
from tests.support import PULSETRACE, wait_for

FEW, MANY = 20, 60  # two cores hold little more beside three NATS nodes
SECONDS, MEASURED_S = 100, 35  # measured at the end, once HRV has warmed up
NOT_COMPUTED = "pulsetrace_partitions_not_computed"


@contextmanager
def _loaded(beds: int, seconds: int, workers: int):
    with cluster(nodes=3, config="") as site:
        site.workers, site.front = [site.worker() for _ in range(workers)], site.gateway()
        wait_until_computed(site.front, workers)
        load = ["--to", site.front.ws_url, "--beds", str(beds), "--seconds", str(seconds), "--json"]
        with subprocess.Popen([*PULSETRACE, "bench", *load], stdout=subprocess.PIPE) as site.bench:
            yield site


def _cost(beds: int) -> tuple[np.ndarray, float, dict]:
    """Cores used by the worker, the gateway and NATS; the worker's MB; the bench's result."""
    with _loaded(beds, SECONDS, 1) as site:
        groups = [
            [psutil.Process(it.process.pid) for it in group]
            for group in (site.workers, [site.front], site.nodes)
        ]

        def cpu_s():
            return np.array([sum(sum(it.cpu_times()[:2]) for it in group) for group in groups])

        time.sleep(SECONDS - MEASURED_S)
        before = cpu_s()
        time.sleep(MEASURED_S)
        assert site.bench.poll() is None, f"this machine does not hold {beds} beds"
        cores, megabytes = (cpu_s() - before) / MEASURED_S, groups[0][0].memory_info().rss / 1e6
        return cores, megabytes, json.loads(site.bench.communicate()[0])


def _takeover_s() -> float:
    with _loaded(MANY, 50, 2) as site:
        time.sleep(30)
        site.workers[0].kill()
        start = time.monotonic()
        wait_for(lambda: metric(site.front, NOT_COMPUTED) > 0, "the loss to be noticed")
        wait_for(lambda: metric(site.front, NOT_COMPUTED) == 0, "the takeover")
        seconds = time.monotonic() - start
        site.bench.communicate()
        return seconds


def measure() -> Iterator[tuple[str, str, str]]:
    (few_cores, few_mb, _), (cores, megabytes, result) = _cost(FEW), _cost(MANY)
    each = 1000 * (cores - few_cores) / (MANY - FEW)
    for name, added, total in zip(
        ("worker", "gateway", "three NATS nodes"), each, cores, strict=True
    ):
        yield (
            f"Cluster, each added bed: {name}",
            f"{added:.2f} ms of CPU a second",
            f"{total:.0%} of a core at {MANY} beds",
        )
    yield (
        "Cluster, each added bed: worker memory",
        f"{(megabytes - few_mb) / (MANY - FEW):.2f} MB",
        "",
    )
    lost = f"{result['lost_samples']} samples lost"
    yield f"Cluster, {MANY} beds, chunk to update", f"p99 {result['p99_ms']} ms, {lost}", ""
    yield f"Cluster, takeover after kill -9, {MANY} beds", f"{_takeover_s():.1f} s", "target: 10 s"
