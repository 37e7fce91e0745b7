"""A worker process: it takes and gives up partitions as other workers come and go."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import nats
from nats.aio.msg import Msg

from pulsetrace._internal import UPDATE_TYPES
from pulsetrace_service._backends.nats import calls, names
from pulsetrace_service._backends.nats.bus import ATTEMPT_S, raise_if_cancelled
from pulsetrace_service._backends.nats.cluster import Cluster, joined
from pulsetrace_service._backends.nats.devices import Devices
from pulsetrace_service._backends.nats.estimator_thread import EstimatorThread
from pulsetrace_service._backends.nats.log import first_needed, trim
from pulsetrace_service._backends.nats.members import HEARTBEAT_S, parse_interests, share_of
from pulsetrace_service._backends.nats.partition import Partition
from pulsetrace_service._config import Config
from pulsetrace_service._runtime.garbage import Collector
from pulsetrace_service._runtime.latest import BULKY_TYPES
from pulsetrace_service._runtime.messages import WAVE, Interest, Refused
from pulsetrace_service._runtime.rpc import Call

# These go out whoever watches, so no alarm depends on a viewer's interest having got here.
_ALWAYS = frozenset(UPDATE_TYPES) - BULKY_TYPES - {WAVE}
_RESTART_S = 0.5
_TRIM_S = 30.0

_log = logging.getLogger("pulsetrace")


async def run_worker(config: Config, devices: Devices, on_ready: Callable[[], None]) -> None:
    """Work until cancelled. `on_ready` is called once the first share is being computed."""
    async with joined(config, "worker") as cluster:
        try:
            async with asyncio.TaskGroup() as tasks:
                worker = _Worker(cluster, config, devices, tasks)
                tasks.create_task(worker.heartbeat())
                tasks.create_task(worker.trim_log())
                tasks.create_task(Collector().keep_collecting())
                await worker.keep_share(on_ready)
        finally:
            # Saying so spares the others the wait for this worker's key to expire.
            with suppress(TimeoutError, Refused):
                await asyncio.wait_for(cluster.member.leave(), ATTEMPT_S)


async def _pause(seconds: float) -> None:
    raise_if_cancelled()
    await asyncio.sleep(seconds)


class _Worker:
    def __init__(
        self, cluster: Cluster, config: Config, devices: Devices, tasks: asyncio.TaskGroup
    ) -> None:
        self._cluster, self._settings = cluster, config.engine_settings()
        self._devices, self._tasks = devices, tasks
        self._for_mqtt = _ALWAYS if config.mqtt.publish is None else frozenset(config.mqtt.publish)
        self._thread = EstimatorThread()
        self._holders: dict[int, asyncio.Task[None]] = {}
        self._partitions: dict[int, Partition] = {}
        self._announced: list[int] = []
        self._counts: Counter[str] = Counter()
        self._interests: dict[str, frozenset[Interest]] = {}  # by gateway

    async def heartbeat(self) -> None:
        while True:
            began = time.monotonic()
            computing = [number for number, it in self._partitions.items() if it.computing]
            counts = {**self._counts, "beds": sum(len(it.beds) for it in self._partitions.values())}
            with suppress(Refused):
                await self._cluster.member.announce({"partitions": computing, "counts": counts})
                self._announced = computing
            await _pause(began + HEARTBEAT_S - time.monotonic())

    async def keep_share(self, on_ready: Callable[[], None] | None) -> None:
        member = self._cluster.member
        while True:
            with suppress(Refused):
                gateways = await member.everyone("gateway")
                self._watch({key: parse_interests(it.value) for key, it in gateways.items()})
                if member.key in (workers := await member.keys("worker")):
                    self._hold(share_of(member.key, workers, self._cluster.partitions))
                    if on_ready is not None and self._holders.keys() <= set(self._announced):
                        on_ready()
                        on_ready = None
            await _pause(HEARTBEAT_S)

    async def trim_log(self) -> None:
        """Done by whoever holds the first partition."""
        before = 0
        while True:
            # A round late, as a worker that is taking over may have begun from an older checkpoint.
            await _pause(_TRIM_S)
            with suppress(Refused, nats.errors.Error):
                if 0 in self._holders:
                    await trim(self._cluster.bus, before)
                    before = await first_needed(self._cluster)

    def _watch(self, interests: dict[str, frozenset[Interest]]) -> None:
        if interests != self._interests:
            self._interests, watched = interests, self._watched(interests)
            for partition in self._partitions.values():
                partition.interests = watched

    def _watched(self, interests: dict[str, frozenset[Interest]]) -> frozenset[Interest]:
        return frozenset([Interest(None, _ALWAYS | self._for_mqtt)]).union(*interests.values())

    def _hold(self, share: set[int]) -> None:
        if share != self._holders.keys():
            _log.info("computing %d of %d partitions", len(share), self._cluster.partitions)
        for number in self._holders.keys() - share:
            self._holders.pop(number).cancel()
        for number in share - self._holders.keys():
            self._holders[number] = self._tasks.create_task(self._keep_partition(number))

    async def _keep_partition(self, number: int) -> None:
        """After any trouble a partition starts again from its checkpoint, as a successor would."""
        while True:
            try:
                if self._cluster.member.present:
                    await self._run_partition(number)
            except (Refused, nats.errors.Error) as error:
                _log.warning("partition %d starts again: %s", number, error)
            except Exception:
                _log.exception("partition %d starts again", number)
            await _pause(_RESTART_S)

    async def _run_partition(self, number: int) -> None:
        bus, _, member, _ = cluster = self._cluster
        partition = Partition(
            cluster,
            number,
            self._settings,
            self._devices,
            self._for_mqtt,
            self._thread,
            self._counts,
        )
        answering: set[asyncio.Task[None]] = set()

        async def answer(message: Msg) -> None:
            call, after, gateway, interests = calls.Request.parse(message.data)
            self._watch(self._interests | {gateway: parse_interests(interests)})
            views = await partition.answer_after(Call.unpack(call), after)
            await calls.reply(bus, message.reply, member.key, views)

        async def on_call(message: Msg) -> None:
            answering.add(task := asyncio.create_task(answer(message)))
            task.add_done_callback(answering.discard)

        subscription = await bus.client.subscribe(names.call_subject(number), cb=on_call)
        self._partitions[number], partition.interests = partition, self._watched(self._interests)
        try:
            await partition.run()
        finally:
            if self._partitions.get(number) is partition:
                del self._partitions[number]
            for task in answering:
                task.cancel()
            with suppress(nats.errors.Error):
                await subscription.unsubscribe()
