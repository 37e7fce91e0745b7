"""Helpers that tests of every package share."""

import os
import shutil
import socket
import ssl
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import pytest

from pulsetrace import Chunk

ROOT = Path(__file__).parent.parent
RECORDINGS = Path(os.environ.get("PULSETRACE_RECORDINGS", ROOT.parent / "shared" / "data"))
PULSETRACE = [sys.executable, "-m", "pulsetrace_service"]
# In place of the public authorities, which take longer to load than most tests do to run.
TRUST_NOBODY = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)

http_get = partial(httpx.get, verify=TRUST_NOBODY, trust_env=False, timeout=90)
http_post = partial(httpx.post, verify=TRUST_NOBODY, trust_env=False, timeout=90)


def need(present, reason):
    """Skip for want of an outside part, except in CI, which must have them all."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def program(name):
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    path = shutil.which(name, path=folders)
    need(path, f"{name} is not installed")
    return path


def chromium():
    """The headless shell if there is one, which opens a page in a tenth of the time."""
    return shutil.which("chromium-headless-shell") or program("chromium")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, timeout=60):
    """The first true result of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return result


def run_cli(*arguments, **options):
    command = [*PULSETRACE, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=280, **options)


def run_pipeline(samples, kind, rate=None, *, settings=None, only=None, unit=None):
    """Updates of one channel, sent as a single chunk."""
    from pulsetrace.pipelines import BedPipeline

    pipeline = BedPipeline("bed", settings={"*": settings or {}}, only=only)
    samples = np.asarray(samples, dtype=float)
    return pipeline.update(
        Chunk(bed="bed", channel=kind, kind=kind, rate=rate, unit=unit, samples=samples)
    )
