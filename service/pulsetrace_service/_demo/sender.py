"""Sends the simulated beds to a service, each by its own transport."""

import logging
import math
import re
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pulsetrace import KINDS, Kind, PulsetraceError
from pulsetrace_client import Client, Publisher
from pulsetrace_service._demo.scenes import LOOP_S, Scene, scenes

# The past that is sent at once, so that every estimator is warm when the page opens.
HEAD_START_S = LOOP_S
HEAD_START_STEP_S = 10.0
IN_STEP_S = 20.0  # a bed that finished its past long before the others would seem silent
STEP_S = 0.25
CONNECT_S = 300.0  # a service that has just been installed compiles before it listens

_log = logging.getLogger("pulsetrace")


def send_scenes(
    url: str,
    mqtt_url: str | None,
    *,
    stop: threading.Event,
    on_live: Callable[[int], None],
    compiled: Callable[[], tuple[Kind, ...]] = lambda: KINDS,
    token: str | None = None,
    ca_file: Path | None = None,
) -> None:
    """Send until `stop` is set. `url` is the service's; without a broker, websockets stand in.

    A bed starts once `compiled` gives all its kinds of channel. Whenever some have sent their past,
    `on_live` is told how many beds are not yet live.
    """
    urls = {"http": re.sub("^ws", "http", url), "ws": re.sub("^http", "ws", url)}
    urls["mqtt"] = mqtt_url or urls["ws"]
    waiting = scenes()
    with ExitStack() as stack:
        access: dict[str, Any] = {"token": token, "ca_file": ca_file}
        publishers = {
            transport: stack.enter_context(
                Publisher(address, timeout=None, connect_timeout=CONNECT_S, **access)
            )
            for transport, address in urls.items()
        }
        client = stack.enter_context(Client(url, timeout=CONNECT_S, **access))
        groups: list[_Group] = []
        not_live = len(waiting)
        while not stop.is_set():
            kinds = set(compiled())
            if beds := [it for it in waiting if it.kinds <= kinds]:
                waiting = [it for it in waiting if not it.kinds <= kinds]
                groups.append(_Group(beds, client, publishers))
            for group in groups:
                if group.live_since is not None:
                    group.send_what_is_due()
                elif group.send_more_of_the_past():
                    not_live -= len(group.beds)
                    on_live(not_live)
            stop.wait(min((it.wait_s for it in groups), default=STEP_S))


class _Group:
    """Beds that started together."""

    def __init__(self, beds: list[Scene], client: Client, publishers: dict[str, Publisher]) -> None:
        self.beds = beds
        self.live_since: float | None = None
        self._client, self._publishers, self._t = client, publishers, 0.0
        for scene in beds:
            client.configure(scene.bed, pairs=scene.pairs, alarm_limits=scene.alarm_limits)

    @property
    def wait_s(self) -> float:
        if self.live_since is None:
            return 0.0
        return self.live_since + self._t + STEP_S - time.monotonic()

    def send_more_of_the_past(self) -> bool:
        """True once it is all sent."""
        self._send(HEAD_START_STEP_S)
        if self._t % IN_STEP_S == 0:
            for publisher in self._publishers.values():
                publisher.flush()
        if self._t >= HEAD_START_S:
            for scene in self.beds:  # or the alarms of that past would be latched
                self._client.acknowledge(scene.bed)
            self.live_since = time.monotonic() - self._t
        return self.live_since is not None

    def send_what_is_due(self) -> None:
        for _ in range(math.floor(1 - self.wait_s / STEP_S)):
            self._send(STEP_S)

    def _send(self, seconds: float) -> None:
        for scene in self.beds:
            for chunk in scene.chunks(self._t, self._t + seconds):
                self._publishers[scene.transport].send(chunk)
            _mark(self._client, scene, self._t, self._t + seconds)
        self._t += seconds


def _mark(client: Client, scene: Scene, start: float, end: float) -> None:
    for second in range(math.ceil(start), math.ceil(end)):
        if (text := scene.marks.get(second % LOOP_S)) is not None:
            try:
                client.mark(scene.bed, text, t=second)
            except PulsetraceError as error:
                _log.warning("the mark %r was not added: %s", text, error)
