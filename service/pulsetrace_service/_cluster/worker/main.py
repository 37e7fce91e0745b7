"""Joins the cluster, and takes and gives up partitions as workers come and go."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress

import nats
from nats.aio.msg import Msg

from pulsetrace_service._backend import Refused
from pulsetrace_service._cluster import names
from pulsetrace_service._cluster.bus import ATTEMPT_S, connected
from pulsetrace_service._cluster.members import ABSENT_S, BEAT_S, parse_interests, share_of
from pulsetrace_service._cluster.streams import ensure_streams
from pulsetrace_service._cluster.worker.answers import answer
from pulsetrace_service._cluster.worker.partition import Partition
from pulsetrace_service._cluster.worker.site import Site
from pulsetrace_service._cluster.worker.trimming import first_needed, trim
from pulsetrace_service._config import Config

_RESTART_S = 0.5
_TRIM_S = 30.0

_log = logging.getLogger("pulsetrace")


async def run_worker(config: Config, on_ready: Callable[[], None]) -> None:
    """Work until cancelled. `on_ready` is called once the first share is being computed."""
    async with connected(config.nats) as bus:
        site = Site(bus, config, await ensure_streams(bus, config))
        try:
            async with asyncio.TaskGroup() as tasks:
                worker = _Worker(site, tasks)
                tasks.create_task(worker.show_presence())
                tasks.create_task(worker.trim_log())
                await worker.keep_share(on_ready)
        finally:
            # Saying so spares the others the wait for this worker's key to expire.
            with suppress(TimeoutError, Refused):
                await asyncio.wait_for(site.member.leave(), ATTEMPT_S)


class _Worker:
    def __init__(self, site: Site, tasks: asyncio.TaskGroup) -> None:
        self._site = site
        self._tasks = tasks
        self._holders: dict[int, asyncio.Task[None]] = {}
        self._partitions: dict[int, Partition] = {}
        self._announced: list[int] = []

    async def show_presence(self) -> None:
        while True:
            began = time.monotonic()
            computing = [number for number, it in self._partitions.items() if it.computing]
            with suppress(Refused):
                await self._site.member.announce(computing)
                self._site.present_until, self._announced = began + ABSENT_S, computing
            await asyncio.sleep(began + BEAT_S - time.monotonic())

    async def keep_share(self, on_ready: Callable[[], None] | None) -> None:
        site = self._site
        while True:
            with suppress(Refused):
                gateways = await site.member.everyone("gateway")
                interests = {key: parse_interests(it.value) for key, it in gateways.items()}
                site.note_interests(interests, of_all=True)
                if site.member.key in (workers := await site.member.keys("worker")):
                    self._hold(share_of(site.member.key, workers, site.partitions))
                    if on_ready is not None and self._holders.keys() <= set(self._announced):
                        on_ready()
                        on_ready = None
            await asyncio.sleep(BEAT_S)

    async def trim_log(self) -> None:
        """Done by whoever holds the first partition."""
        before = 0
        while True:
            # A round late, as a worker that is taking over may have begun from an older checkpoint.
            await asyncio.sleep(_TRIM_S)
            with suppress(Refused, nats.errors.Error):
                if 0 in self._holders:
                    await trim(self._site, before)
                    before = await first_needed(self._site)

    def _hold(self, share: set[int]) -> None:
        if share != self._holders.keys():
            _log.info("computing %d of %d partitions", len(share), self._site.partitions)
        for number in self._holders.keys() - share:
            self._holders.pop(number).cancel()
        for number in share - self._holders.keys():
            self._holders[number] = self._tasks.create_task(self._keep_partition(number))

    async def _keep_partition(self, number: int) -> None:
        """After any trouble a partition starts again from its checkpoint, as a successor would."""
        while True:
            try:
                if time.monotonic() < self._site.present_until:
                    await self._run_partition(Partition(self._site, number))
            except (Refused, nats.errors.Error) as error:
                _log.warning("partition %d starts again: %s", number, error)
            except Exception:
                _log.exception("partition %d starts again", number)
            await asyncio.sleep(_RESTART_S)

    async def _run_partition(self, partition: Partition) -> None:
        answering: set[asyncio.Task[None]] = set()

        async def on_question(request: Msg) -> None:
            task = asyncio.create_task(answer(self._site, partition, request))
            answering.add(task)
            task.add_done_callback(answering.discard)

        subject = names.ask_subject(partition.number)
        subscription = await self._site.bus.client.subscribe(subject, cb=on_question)
        self._partitions[partition.number] = partition
        try:
            await partition.run()
        finally:
            if self._partitions.get(partition.number) is partition:
                del self._partitions[partition.number]
            for task in answering:
                task.cancel()
            with suppress(nats.errors.Error):
                await subscription.unsubscribe()
