"""Simulated devices that post to a running service in real time."""

import threading
import time
from itertools import pairwise

import httpx
import numpy as np

from pulsetrace import simulate
from tests.support import TRUST_NOBODY

LENGTH_S = 900


def signals(*kinds, bpm=70.0, seconds=LENGTH_S):
    """Each channel's chunk fields, with all of its samples."""
    beats = simulate.beat_times(seconds, bpm=bpm)
    t = np.arange(seconds * 128) / 128
    noise = np.random.default_rng(0).normal(0, 4, t.size)
    makers = {
        "ecg": ("II", 250, "mV", lambda: simulate.ecg(beats, seconds)),
        "ppg": ("Pleth", 125, None, lambda: simulate.ppg(beats, seconds)),
        "abp": ("ABP", 125, "mmHg", lambda: simulate.pressure(seconds, beats=beats)),
        "icp": ("ICP", 125, "mmHg", lambda: simulate.pressure(seconds, kind="icp", beats=beats)),
        "resp": ("Resp", 25, None, lambda: simulate.breathing(seconds)),
        "eeg": ("O1", 128, "uV", lambda: 20 * np.sin(2 * np.pi * 10 * t) + noise),
        "rr": ("RR", None, "ms", lambda: 1000 * np.diff(beats)),
    }
    return [
        {"channel": name, "kind": kind, "rate": rate, "unit": unit, "samples": make().round(3)}
        for kind in kinds
        for name, rate, unit, make in [makers[kind]]
    ]


def chunks_between(bed, channels, start, end):
    for channel in channels:
        samples, rate = channel["samples"], channel["rate"]
        first, last = (
            round(t * rate) if rate else int(np.searchsorted(np.cumsum(samples) / 1000, t))
            for t in (start, end)
        )
        if part := samples[first:last].tolist():
            yield {**channel, "bed": bed, "index": first, "samples": part}


class Feeder:
    """Sends `beds` ({name: channels}) their first `head_start` seconds at once, then keeps pace."""

    def __init__(self, url, beds, *, head_start=20, every=0.25, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._http = httpx.Client(
            base_url=url, headers=headers, timeout=120, trust_env=False, verify=TRUST_NOBODY
        )
        self._beds, self._head_start, self._every = beds, head_start, every
        self._sent = 0.0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._keep_pace)

    def __enter__(self):
        self._send_until(self._head_start).raise_for_status()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._http.close()

    def stop(self):
        self._stopping.set()
        self._thread.join()

    def _keep_pace(self):
        began = time.monotonic()
        while not self._stopping.wait(self._every):
            try:
                self._send_until(self._head_start + time.monotonic() - began)
            except httpx.TransportError:
                continue  # the service is restarting, and gets these samples with the next

    def _send_until(self, end):
        edges = [*np.arange(self._sent, end, 1.0), end]
        chunks = [
            chunk
            for start, stop in pairwise(edges)
            for bed, channels in self._beds.items()
            for chunk in chunks_between(bed, channels, start, stop)
        ]
        response = self._http.post("/v1/ingest", json=chunks)
        if response.is_success:
            self._sent = end
        return response
