"""A seeded device with every fault of a real one. Each sample's value is its true time."""

import time
from itertools import zip_longest

import numpy as np

START = 1_772_366_400.0
RATE, SIZE = 20, 10
PATIENT = "[timing]\nsilent_s = 3600\nreorder_s = 600\n"  # a loaded machine must not add gaps


def messages(bed, seed=0):
    """Chunks as they are delivered. One clock is 1 % slow and has no `run`; one is 0.5 % fast."""
    random, delivered = np.random.default_rng(seed), []
    for channel, real, runs in (("slow", 0.99 * RATE, False), ("fast", 1.005 * RATE, True)):
        for boot, (on, off) in enumerate([(0, 70), (100, 130), (133, 200)]):
            for index in range(0, int((off - on) * real) - SIZE, SIZE):
                times = (on + np.arange(index, index + SIZE) / real).round(4)
                chunk = {"bed": bed, "channel": channel, "kind": "signal", "rate": RATE}
                chunk |= {"index": index, "samples": times.tolist(), "run": boot if runs else None}
                chunk["time"] = START + times[0] + random.uniform(-0.003, 0.003)
                due, fate = times[-1], random.random() if 10 < times[0] - on < off - on - 8 else 1
                due = 170 + due / 1e4 if 150 < due < 170 else due  # a backlog
                if fate < 0.03:
                    continue
                delay = 20 if fate < 0.04 else 1.2 if fate < 0.1 else 0  # too late, or overtaken
                delivered.append((min(due + delay, off - 1) if delay else due, chunk))
                if 0.1 < fate < 0.15:
                    delivered.append((due + 5, chunk))
    return [chunk for _, chunk in sorted(delivered, key=lambda it: it[0])] + [
        {"bed": bed, "channel": name, "kind": "signal", "rate": RATE, "last": True, "run": run}
        for name, run in (("slow", None), ("fast", 2))
    ]


def stored(api, bed):
    """All that a bed has kept, in a form that does not depend on its name or its blocks."""
    path, found = f"/v1/beds/{bed}", {}
    described = api.get(path).json()
    for channel, source in described.get("sources", {}).items():
        query = {"channel": channel, "type": "gap,dropped,end,quality,alarm"}
        updates = api.get(f"{path}/history", params=query).json()["updates"]
        lines = api.get(f"{path}/export", params={"channel": channel}).text.splitlines()[1:]
        rows = np.array([line.split(",") for line in lines], dtype=float).reshape(-1, 2)
        updates = sorted(updates, key=lambda it: (it["t"], it["type"]))
        found[channel] = {
            "times": (rows[:, 0] + (described["epoch"] - START)).tolist(),
            "samples": rows[:, 1].tolist(),
            "updates": [it | {"bed": None} for it in updates],
            "state": source["state"],
        }
    return found


def has_finished(api, bed):
    sources = api.get(f"/v1/beds/{bed}").json().get("sources", {})
    return {it["state"] for it in sources.values()} == {"finished"}


def assert_same(found, wanted):
    assert found.keys() == wanted.keys()
    for channel, it in wanted.items():
        for part in ("updates", "samples"):
            pairs = zip_longest(found[channel][part], it[part])
            differing = [pair for pair in pairs if pair[0] != pair[1]]
            assert not differing, (channel, differing[:2])
        assert np.allclose(found[channel]["times"], it["times"], rtol=0, atol=2e-6)


def assert_accounted_for(found, delivered):
    """Each sample is at its true time, or is reported as dropped and lies in a reported gap."""
    assert found.keys() == {"slow", "fast"}
    for channel, it in found.items():
        came = {
            x
            for chunk in delivered
            if chunk["channel"] == channel
            for x in chunk.get("samples", ())
        }
        samples, updates = np.array(it["samples"]), it["updates"]
        assert np.abs(samples - it["times"]).max() < 0.05
        assert np.all(np.diff(samples) > 0)
        dropped = sum(update["count"] for update in updates if update["type"] == "dropped")
        assert 0 < dropped == len(came) - samples.size
        gaps = [(u["time"] - START, u["seconds"]) for u in updates if u["type"] == "gap"]
        holes = np.flatnonzero(np.diff(samples) > 1.5 / RATE)
        true = np.c_[samples[holes] + 1 / RATE, np.diff(samples)[holes] - 1 / RATE]
        assert np.allclose(gaps, true, rtol=0, atol=0.1)
        assert [update["type"] for update in updates].count("end") == 1


def send_bare(send, beds):
    """In real time: a second and a half of bare messages, 3 s of nothing, and more."""
    began = time.monotonic()
    for step in [*range(3), *range(9, 14)]:
        time.sleep(max(began + step / 2 - time.monotonic(), 0))
        for bed in beds:
            samples = (step / 2 + np.arange(SIZE) / RATE).tolist()
            chunk = {"bed": bed, "channel": "bare", "kind": "signal", "rate": RATE}
            send(chunk | {"samples": samples, "last": step == 13})


def assert_outage_kept(found):
    it = found["bare"]
    assert len(it["samples"]) == 8 * SIZE
    # The machine may hold up any message, so only the outage as a whole is checked.
    assert 2 < sum(update["seconds"] for update in it["updates"] if update["type"] == "gap") < 6
