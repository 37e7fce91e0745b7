import asyncio
from contextlib import suppress
from types import SimpleNamespace

import pytest

from pulsetrace_service._backends.nats import worker
from pulsetrace_service._backends.nats.devices import Devices
from pulsetrace_service._backends.nats.members import Member
from pulsetrace_service._backends.nats.partition import Partition
from pulsetrace_service._config import Config
from tests.cluster.cluster import cluster


@pytest.mark.parametrize(
    ("owner", "call"), [(Member, "announce"), (Member, "everyone"), (Partition, "_caught_up")]
)
def test_a_worker_stops_although_a_call_to_nats_swallows_its_cancellation(monkeypatch, owner, call):
    usual, calling = getattr(owner, call), asyncio.Event()

    async def swallow_once(*arguments):
        if not calling.is_set():
            calling.set()
            with suppress(asyncio.CancelledError):
                await asyncio.Future()
        return await usual(*arguments)

    async def stop_during_the_call(url):
        config = Config(nats={"url": url, "partitions": 1})
        running = asyncio.create_task(worker.run_worker(config, Devices(None, None), None))
        await calling.wait()
        running.cancel()
        await asyncio.wait([running], timeout=20)
        return running.cancelled()

    monkeypatch.setattr(owner, call, swallow_once)
    # The real one would turn off this process's garbage collection.
    idle = SimpleNamespace(keep_collecting=asyncio.Event().wait)
    monkeypatch.setattr(worker, "Collector", lambda: idle)
    with cluster() as site:
        assert asyncio.run(stop_during_the_call(site.url))
