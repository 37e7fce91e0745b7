"""The demo, through its real transports."""

import subprocess
import tempfile
from pathlib import Path

import httpx
import numpy as np

from pulsetrace_service._demo.scenes import LOOP_S, scenes
from tests.servers import Server, Service, _running, mosquitto, service
from tests.support import PULSETRACE, ROOT, free_port, program, wait_for

NUMBERS = {
    "rest": {"II": ["rate.bpm", "hrv.lf_hf", "coherence.coherence"], "RESP": ["breathing.per_min"]},
    "paced-breathing": {"strap": ["rate.bpm", "hrv.lf", "hrv.slow_breathing"]},
    "standing-up": {"II": ["rate.tracked_hz", "hrv.hf", "spectrum.power"]},
    "exercise": {"II": ["rate.bpm", "hrv.rmssd"]},
    "noisy-lead": {"PLETH": ["rate.bpm", "hrv.lf_hf"]},
    "intensive-care": {"ABP": ["pressure.ppv", "coherence.phase"], "ICP": ["pressure.mean"]},
}


class Feeder(Server):
    def _ready(self, output):
        return b"Feeding" in output


def unknown_numbers(url, headers=None):
    unknown = []
    for bed, channels in NUMBERS.items():
        state = httpx.get(f"{url}/v1/beds/{bed}", headers=headers, timeout=60).json()["channels"]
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
            metrics = httpx.get(f"{demo.url}/metrics").text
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


def test_a_scene_loops_without_a_seam():
    for scene in scenes():
        for chunk in scene.chunks(LOOP_S - 20, LOOP_S + 20):
            steps = np.abs(np.diff(chunk.samples))
            if chunk.kind == "rr":
                assert abs(chunk.samples.sum() - 40_000) < 1200
            else:
                assert steps[steps.size // 2] < steps[: steps.size // 2].max()
