"""The demo, through its real transports."""

import multiprocessing
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np

from pulsetrace import KINDS
from pulsetrace_service._demo import sender
from pulsetrace_service._demo.compiling import compiling
from pulsetrace_service._demo.scenes import LOOP_S, scenes
from tests.servers import Server, Service, _running, mosquitto, service
from tests.support import PULSETRACE, ROOT, free_port, http_get, program, wait_for

NUMBERS = {
    "rest": {"II": ["rate.bpm", "hrv.lf_hf", "coherence.coherence"], "RESP": ["breathing.per_min"]},
    "paced-breathing": {"strap": ["rate.bpm", "hrv.lf", "hrv.slow_breathing"]},
    "standing-up": {"II": ["rate.tracked_hz", "hrv.hf", "spectrum.power"]},
    "exercise": {"II": ["rate.bpm", "hrv.rmssd"]},
    "noisy-lead": {"PLETH": ["rate.bpm", "hrv.lf_hf"]},
    "intensive-care": {"ABP": ["pressure.ppv", "coherence.phase"], "ICP": ["pressure.mean"]},
}

# In a fresh process. It prints the beds that can start first, and the kernels that they would lack.
FIRST_STEP = """
import gc
from numba.core.dispatcher import Dispatcher
from pulsetrace._internal.beds import Bed, compile_defaults
from pulsetrace_service._demo.compiling import _STEPS
from pulsetrace_service._demo.scenes import LOOP_S, scenes

def loaded():
    kernels = [it for it in gc.get_objects() if issubclass(type(it), Dispatcher)]
    return {(it.__name__, types) for it in kernels for types in it.signatures}

compile_defaults(_STEPS[0])
compiled, first = loaded(), [it for it in scenes() if it.kinds <= set(_STEPS[0])]
for scene in first:
    bed = Bed(scene.bed)
    bed.configure(pairs=scene.pairs)
    for t in range(0, LOOP_S + 20, 10):
        for chunk in scene.chunks(t, t + 10):
            bed.update(chunk)
print([it.bed for it in first], loaded() - compiled)
"""


class Feeder(Server):
    def _ready(self, output):
        return b"Feeding" in output


def unknown_numbers(url, headers=None):
    unknown = []
    for bed, channels in NUMBERS.items():
        state = http_get(f"{url}/v1/beds/{bed}", headers=headers).json()["channels"]
        for channel, numbers in channels.items():
            for kind, field in (number.split(".") for number in numbers):
                if not state.get(channel, {}).get(kind, {}).get(field):
                    unknown.append((bed, channel, kind, field))
    return unknown


def test_every_number_is_there_from_the_start_and_the_demo_stops_cleanly():
    program("nats-server")
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        with _running(Service([*PULSETRACE, "demo", "--port", port], port, Path(folder))) as demo:
            assert demo.mqtt_url.startswith("mqtt://127.0.0.1:")
            wait_for(lambda: not unknown_numbers(demo.url), "every number")
            metrics = http_get(f"{demo.url}/metrics").text
            for transport in ("websocket", "rest", "mqtt"):
                assert f'outcome="accepted",transport="{transport}"}} 0.0' not in metrics
                assert f'transport="{transport}"' in metrics
        assert demo.process.returncode == 0
        assert "Traceback" not in demo.log


def test_the_feeder_reaches_a_service_behind_a_token_and_the_shipped_broker_rules(tmp_path):
    token, passwords = "a-token-for-this-test", tmp_path / "passwords"
    passwords.touch(0o600)
    for user in ("pulsetrace", "device"):
        subprocess.run([program("mosquitto_passwd"), "-b", passwords, user, "secret"], check=True)
    shipped = (ROOT / "deploy" / "mosquitto.conf").read_text().splitlines()
    rules = [f"password_file {passwords}", f"acl_file {ROOT / 'deploy' / 'mosquitto.acl'}"]
    with mosquitto(*rules, *(it for it in shipped if it.startswith("max_"))) as broker:
        as_service, as_device = (
            broker.url.replace("//", f"//{user}:secret@") for user in ("pulsetrace", "device")
        )
        with service("--mqtt", as_service, "--token", token) as running:
            command = [*PULSETRACE, "demo", "--to", running.url, "--token", token]
            with _running(Feeder([*command, "--mqtt", as_device], None, tmp_path)):
                headers = {"Authorization": f"Bearer {token}"}
                wait_for(lambda: not unknown_numbers(running.url, headers), "every number")


def test_the_first_bed_needs_only_what_is_compiled_first():
    done = subprocess.run([sys.executable, "-c", FIRST_STEP], capture_output=True, text=True)
    assert done.stdout.strip() == "['paced-breathing'] set()", done.stderr


def test_a_bed_starts_when_its_kinds_are_compiled(monkeypatch):
    monkeypatch.setattr(sender, "HEAD_START_S", 20)
    kinds, seen, stop = ["rr", "resp"], [], threading.Event()

    def on_live(to_come):
        seen.append((to_come, len(http_get(f"{running.url}/v1/beds").json()["beds"])))
        kinds.extend(KINDS)
        if not to_come:
            stop.set()

    with service() as running:
        sender.send_scenes(running.url, None, stop=stop, on_live=on_live, compiled=lambda: kinds)
    assert seen == [(6, 1), (0, 7)]


def test_the_beds_do_not_wait_for_a_compiler_that_died():
    others = set(multiprocessing.active_children())
    with compiling() as compiled:
        (process,) = set(multiprocessing.active_children()) - others
        process.kill()
        wait_for(lambda: compiled() == KINDS, "every kind")


def test_a_scene_loops_without_a_seam():
    for scene in scenes():
        for chunk in scene.chunks(LOOP_S - 20, LOOP_S + 20):
            steps = np.abs(np.diff(chunk.samples))
            if chunk.kind == "rr":
                assert abs(chunk.samples.sum() - 40_000) < 1200
            else:
                assert steps[steps.size // 2] < steps[: steps.size // 2].max()
