"""`bridge lsl` against real outlets. liblsl only ever runs in processes confined to loopback."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

from tests.client.standins import ingest_socket
from tests.support import PULSETRACE, free_port, need, wait_for

PORTS = 8
CONFINED = """\
[ports]
IPv6 = disable
MulticastPort = {multicast}
BasePort = {base}
PortRange = {ports}
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {{127.0.0.1}}
MachineAddresses = {{127.0.0.1}}
LinkAddresses = {{}}
SiteAddresses = {{}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = test-{base}
"""

OUTLETS = """
import time, pylsl
info = pylsl.StreamInfo("Amp", "Mixed", 3, 100, "float32", "amp")
channels = info.desc().append_child("channels")
for label, unit in (("ECG", "microvolts"), ("Pleth", ""), ("HR", "bpm")):
    channel = channels.append_child("channel")
    channel.append_child_value("label", label).append_child_value("unit", unit)
amp = pylsl.StreamOutlet(info)
strap = pylsl.StreamOutlet(pylsl.StreamInfo("Strap", "RR", 1, 0, "double64", "strap"))
marks = pylsl.StreamOutlet(pylsl.StreamInfo("Marks", "Markers", 1, 0, "string", "marks"))
for tenth in range(3000):
    amp.push_chunk([[n, -n, 60] for n in range(10 * tenth, 10 * tenth + 10)])
    strap.push_sample([0.75])
    time.sleep(0.1)
"""


def free_range():
    while True:
        base = free_port()
        try:
            with ExitStack() as stack:
                for port in range(base, base + PORTS + 1):
                    stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(
                        ("127.0.0.1", port)
                    )
            return base
        except (OSError, OverflowError):
            continue


@pytest.fixture
def confined(tmp_path):
    """An environment for liblsl. It ignores a file that it cannot parse, so that is tried first."""
    base, path = free_range(), tmp_path / "lsl_api.cfg"
    path.write_text(CONFINED.format(base=base, ports=PORTS, multicast=base + PORTS))
    env = os.environ | {"LSLAPICFG": str(path)}
    probe = [sys.executable, "-c", "import pylsl; pylsl.protocol_version()"]
    loaded = subprocess.run(probe, env=env, capture_output=True, text=True)
    need(loaded.returncode == 0, "liblsl is not installed")
    assert f"Configuration loaded from {path}" in loaded.stderr
    assert "Error" not in loaded.stderr
    return env


@contextmanager
def running(command, env):
    with subprocess.Popen(command, env=env) as process:
        try:
            yield process
        finally:
            process.kill()


def test_streams_are_forwarded_and_taken_up_again(confined):
    seen = []

    def runs(channel):
        found = {}
        for chunk in list(seen):
            if chunk["channel"] == channel:
                found.setdefault(chunk["run"], []).extend(chunk["samples"])
        return [samples for samples in found.values() if len(samples) >= 50 or channel == "Strap"]

    with (
        ingest_socket(lambda chunk: seen.append(chunk) or {"ok": True}) as url,
        running([*PULSETRACE, "bridge", "lsl", "--bed", "lab", "--to", url], confined),
    ):
        for count in (1, 2):
            with running([sys.executable, "-c", OUTLETS], confined):
                wait_for(lambda n=count: min(len(runs("ECG")), len(runs("Strap"))) >= n, "samples")
    described = {
        (it["bed"], it["channel"], it["kind"], it.get("rate"), it.get("unit")) for it in seen
    }
    assert described == {
        ("lab", "ECG", "ecg", 100, "uV"),
        ("lab", "Pleth", "ppg", 100, None),
        ("lab", "Strap", "rr", None, "ms"),
    }
    assert all(set(np.diff(samples)) == {1} for samples in runs("ECG"))
    assert {ms for samples in runs("Strap") for ms in samples} == {750}
