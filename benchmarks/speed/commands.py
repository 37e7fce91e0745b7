"""Whole processes: `analyze` beside NeuroKit2, how it scales, `--help` and a first start."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import wfdb

from pulsetrace import simulate
from tests.support import PULSETRACE, ROOT, free_port

RATE = 360
RUNS = 5
NEUROKIT = """
import sys, neurokit2, wfdb
record = wfdb.rdrecord(sys.argv[1])
clean = neurokit2.ecg_clean(record.p_signal[:, 0], record.fs)
print(neurokit2.hrv_frequency(neurokit2.ecg_peaks(clean, record.fs)[1], record.fs))
"""
# A small parent, since a child's peak memory starts from that of the process that forked it.
STOPWATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def _seconds_and_megabytes(*command) -> np.ndarray:
    """Medians, after one run that fills the caches. Memory is that of the largest process."""
    timed = [sys.executable, "-S", "-c", STOPWATCH, *map(str, command)]
    runs = [subprocess.check_output(timed, text=True).split() for _ in range(RUNS + 1)]
    return np.median(np.array(runs[1:], dtype=float), axis=0)


def _record(folder: str, minutes: int) -> Path:
    ecg = simulate.ecg(simulate.beat_times(60 * minutes), 60 * minutes, RATE)
    name = f"ecg{minutes}"
    wfdb.wrsamp(name, RATE, ["mV"], ["II"], ecg[:, None], fmt=["16"], write_dir=folder)
    return Path(folder, name)


def _seconds_to_numbers(command: list[str]) -> str:
    """Until a bed of `demo` is live, an ECG has a rate, and it is ready. Nothing is compiled."""
    with tempfile.TemporaryDirectory() as kernels, ThreadPoolExecutor() as threads:
        port, env = free_port(), os.environ | {"NUMBA_CACHE_DIR": kernels}
        start, first = time.perf_counter(), None
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([*command, "demo", "--port", str(port)], env=env, **pipes) as demo:
            ecg = threads.submit(_time_of_an_ecgs_rate, port, demo)
            for line in demo.stdout:
                seconds = time.perf_counter() - start
                if b"is live" in line:
                    first = seconds
                if b"is ready" in line:
                    ecg_s = ecg.result() - start
                    demo.terminate()
                    return f"{min(first or ecg_s, ecg_s):.0f} s, {ecg_s:.0f} s and {seconds:.0f} s"
    raise AssertionError("the demo ended early")


def _time_of_an_ecgs_rate(port: int, demo: subprocess.Popen) -> float:
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=300) as client:
        while demo.poll() is None:
            with suppress(httpx.TransportError, KeyError):
                if client.get("/v1/beds/rest").json()["channels"]["II"]["rate"]["bpm"]:
                    return time.perf_counter()
            time.sleep(0.25)
    raise AssertionError("the demo ended early")


def measure(baseline: list[str] | None = None) -> Iterator[tuple[str, str, str]]:
    # An installed package comes with its bytecode, as the peer's does; a checkout may lack it.
    for package in ("streaming", "clients", "service"):
        compileall.compile_dir(ROOT / package, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        records = [_record(folder, minutes) for minutes in (30, 300)]
        (short_s, short_mb), (long_s, long_mb) = (
            _seconds_and_megabytes(*PULSETRACE, "analyze", f"{it}.hea", "--only", "rate,hrv")
            for it in records
        )
        analyze = "analyze", f"{records[0]}.hea", "--only", "rate,hrv"
        before_s = baseline and _seconds_and_megabytes(*baseline, *analyze)[0]
        peer_s, peer_mb = _seconds_and_megabytes(sys.executable, "-c", NEUROKIT, records[0])
    yield (
        "`analyze`, 30 min of ECG, rate and HRV each second",
        f"{short_s:.2f} s ({short_s / peer_s:.2f} of the time), {short_mb:.0f} MB",
        f"NeuroKit2, one spectrum: {peer_s:.2f} s, {peer_mb:.0f} MB"
        + (f"; the other release: {before_s:.2f} s" if baseline else ""),
    )
    yield (
        "`analyze`, ten times the length",
        f"{long_s / short_s:.1f} times the time, {long_mb / short_mb:.2f} times the memory",
        "the row above",
    )
    help_s, bare_s = (
        _seconds_and_megabytes(*it)[0]
        for it in ((*PULSETRACE, "--help"), (sys.executable, "-c", ""))
    )
    yield "`--help`", f"{help_s:.2f} s", f"Python alone: {bare_s:.2f} s"
    yield (
        "`demo` after a fresh install, until a bed, an ECG and all seven beds have numbers",
        _seconds_to_numbers(PULSETRACE),
        f"the other release: {_seconds_to_numbers(baseline)}" if baseline else "",
    )
