"""Three NATS nodes, two workers and two gateways, of which one of each is killed mid-stream."""

import json
import signal
from contextlib import ExitStack

import numpy as np
import pytest

from pulsetrace import Chunk, simulate
from pulsetrace_client import Publisher, Subscription
from tests import faulty_device
from tests.cluster.cluster import cluster, get, history, wait_until_computed
from tests.service import calls
from tests.support import http_post, run_cli, wait_for

SECONDS, RATE = 150, 250
BEDS = [f"bed-{number}" for number in range(6)]
TYPES = "rate,beat,hrv,alarm"


@pytest.fixture(scope="module")
def ecg():
    """Fast from 20 s to 110 s, which raises an alarm that stands through the failures."""
    beats = simulate.beat_times(
        SECONDS, bpm=lambda t: 136 if 20 < t < 110 else 70, lf_ms=8, hf_ms=8
    )
    return simulate.ecg(beats, SECONDS, RATE).round(4)


@pytest.fixture(scope="module")
def analyzed(ecg, tmp_path_factory):
    path = tmp_path_factory.mktemp("ecg") / "ecg.txt"
    np.savetxt(path, ecg, fmt="%.4f")
    done = run_cli("analyze", path, "--kind", "ecg", "--rate", RATE, "--only", TYPES)
    return comparable(map(json.loads, done.stdout.splitlines()))


def comparable(updates):
    """Without names, and without what only a live service or its user adds."""
    kept = [it for it in updates if it.get("name") != "not_computed"]
    kept = [it for it in kept if it.get("state") != "acknowledged"]
    return sorted(
        (it | {"bed": "", "channel": "", "time": None} for it in kept),
        key=lambda it: (it["type"], it["t"]),
    )


def send(url, ecg, start, end, beds=BEDS):
    with Publisher(url, timeout=120) as publisher:
        for second in range(start, end):
            for bed in beds:
                samples, index = ecg[second * RATE : (second + 1) * RATE], second * RATE
                publisher.send(
                    Chunk(
                        bed=bed, channel="II", kind="ecg", rate=RATE, index=index, samples=samples
                    )
                )


def reached(gateway, second, beds=BEDS):
    def all_there():
        return all(get(gateway, f"/v1/beds/{bed}").json().get("t") == second for bed in beds)

    wait_for(all_there, f"every bed to reach {second} s", timeout=120)


def drain(feed, seen):
    while (update := feed.get(timeout=0.05)) is not None:
        seen.append(update)
    return seen


def test_losing_a_worker_a_gateway_and_a_node_changes_no_estimate(ecg, analyzed):
    with cluster(nodes=3) as site, ExitStack() as stack:
        *workers, doomed, gateway = site.start(workers=2, gateways=2)
        feed = stack.enter_context(Subscription(gateway.url, types=TYPES.split(",")))

        send(site.mqtt_url, ecg, 0, 10)
        reached(gateway, 10)
        send(doomed.ws_url, ecg, 10, 40)
        reached(doomed, 40)
        for bed in BEDS:
            http_post(f"{doomed.url}/v1/beds/{bed}/alarms/acknowledge", json={}).raise_for_status()

        send(doomed.ws_url, ecg, 40, 60)
        workers[0].kill()
        send(doomed.ws_url, ecg, 60, 80)
        doomed.kill()
        send(gateway.ws_url, ecg, 75, 90)  # a sender resends what it is not sure of
        reached(gateway, 90)
        for bed in BEDS:
            alarms = get(gateway, f"/v1/beds/{bed}").json()["alarms"]
            assert [it["state"] for it in alarms if it["name"] == "rate_high"] == ["acknowledged"]

        send(gateway.ws_url, ecg, 90, 100)
        site.nodes[0].kill()
        send(gateway.ws_url, ecg, 100, SECONDS)
        reached(gateway, SECONDS)

        seen = []
        wait_for(
            lambda: len(comparable(drain(feed, seen))) >= len(BEDS) * len(analyzed), "the feed"
        )
        assert [it["state"] for it in analyzed if it["type"] == "alarm"] == ["active", "cleared"]
        for bed in BEDS:
            assert comparable(it for it in seen if it["bed"] == bed) == analyzed
            assert comparable(history(gateway, bed, TYPES)) == analyzed
        exported = get(gateway, f"/v1/beds/{BEDS[0]}/export", channel="II", format="csv").text
        assert np.loadtxt(exported.splitlines()[1:], delimiter=",")[:, 1].tolist() == ecg.tolist()


@pytest.fixture(scope="module")
def small():
    """One node, with a worker and a gateway. A test leaves that worker running alone."""
    config = f"[nats]\npartitions = 4\n[storage]\ncheckpoint_s = 2\n{faulty_device.PATIENT}"
    with cluster(config=config) as site:
        yield site, *site.start()


def test_a_faulty_device_is_accounted_for_when_its_worker_is_killed(small):
    _, worker, gateway = small
    with calls.http(gateway) as api:
        unbroken, broken = map(faulty_device.messages, ("unbroken", "broken"))
        calls.stream(gateway, unbroken)
        faulty_device.send_bare(lambda chunk: calls.stream(gateway, [chunk]), ["bare"])
        calls.stream(gateway, broken[:290])
        wanted, bare = (faulty_device.stored(api, bed) for bed in ("unbroken", "bare"))
        worker.kill()
        wild = broken[-3] | {"index": 10**12}  # only a worker can know to refuse it
        calls.stream(gateway, [*broken[260:-2], wild, *broken[-2:]])
        worker.start()
        wait_for(lambda: faulty_device.has_finished(api, "broken"), "the new worker")
        faulty_device.assert_accounted_for(wanted, unbroken)
        faulty_device.assert_same(faulty_device.stored(api, "broken"), wanted)
        faulty_device.assert_outage_kept(bare)
        assert faulty_device.stored(api, "bare") == bare
        (refusal,) = wait_for(lambda: api.get("/v1/refusals").json()["refusals"], "a refusal")
        assert (refusal["bed"], refusal["field"]) == ("broken", "index")


def test_viewers_are_told_of_a_paused_worker_which_cannot_undo_its_successor(small, ecg, analyzed):
    (site, paused, gateway), bed = small, BEDS[0]
    with ExitStack() as stack:
        stack.callback(paused.process.send_signal, signal.SIGCONT)
        feed, seen = stack.enter_context(Subscription(gateway.url, types=["alarm"])), []

        def told():
            own = [it for it in drain(feed, seen) if it["bed"] == bed]
            return [it["state"] for it in own if it["name"] == "not_computed"]

        send(gateway.ws_url, ecg, 0, 15, [bed])
        reached(gateway, 15, [bed])
        send(gateway.ws_url, ecg, 15, 30, [bed])
        paused.process.send_signal(signal.SIGSTOP)
        send(gateway.ws_url, ecg, 30, 90, [bed])
        wait_for(lambda: told()[-1:] == ["active"], "the viewer to be told")
        state = get(gateway, f"/v1/beds/{bed}").json()
        assert "not_computed" in [it["name"] for it in state["alarms"]]
        assert not any(state["channels"].values())

        successor = site.worker()
        reached(gateway, 90, [bed])
        wait_for(lambda: told()[-1:] == ["cleared"], "the viewer to be told again")
        paused.process.send_signal(signal.SIGCONT)
        wait_until_computed(gateway, 2)
        send(gateway.ws_url, ecg, 90, 120, [bed])
        assert successor.stop() == 0
        send(gateway.ws_url, ecg, 120, SECONDS, [bed])
        reached(gateway, SECONDS, [bed])
        assert comparable(history(gateway, bed, TYPES)) == analyzed
