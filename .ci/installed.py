"""Checks that an installed Pulsetrace serves its dashboard and turns intervals into a rate."""

import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

with socket.socket() as probe:
    probe.bind(("127.0.0.1", 0))
    port = probe.getsockname()[1]


def bpm(web):
    return web.get("/v1/beds/b").json()["channels"].get("rr", {}).get("rate", {}).get("bpm")


def eventually(ask):
    for _ in range(1200):
        try:
            if answer := ask():
                return answer
        except httpx.TransportError:
            pass
        time.sleep(0.25)
    sys.exit("the installed service did not answer")


with tempfile.TemporaryDirectory() as data:
    command = [Path(sys.executable).with_name("pulsetrace"), "serve", "--port", str(port)]
    service = subprocess.Popen([*command, "--data", data])
    try:
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60) as web:
            eventually(lambda: web.get("/healthz").is_success)
            assert "<script" in web.get("/").raise_for_status().text
            web.get("/docs").raise_for_status()
            chunk = {"bed": "b", "channel": "rr", "kind": "rr", "samples": [1000] * 20}
            web.post("/v1/ingest", json=chunk).raise_for_status()
            assert eventually(lambda: bpm(web)) == 60
    finally:
        service.terminate()
        service.wait()
