"""A nats-server that lives as long as the service, as its MQTT broker."""

import asyncio
import json
import logging
import os
import re
import secrets
import shutil
import ssl
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any

from pulsetrace import PulsetraceError
from pulsetrace._internal import missing_extra
from pulsetrace_service._config import Config
from pulsetrace_service._listening import authority, listen, reachable
from pulsetrace_service._transports.mqtt.broker import Broker
from pulsetrace_service._transports.mqtt.nats_connection import NatsPort
from pulsetrace_service._transports.mqtt.stream_settings import SHORT_WAIT_S, limit_queue

log = logging.getLogger("pulsetrace")

USUAL_PORT, USUAL_TLS_PORT = 1883, 8883
OLDEST_SERVER = (2, 11)
START_S = 60.0
RESTART_S = 1.0
SERVICE_USER = "pulsetrace"
_OWN_CONNECTIONS = 6  # three to carry messages, two to follow the subscribers, one for settings
# Older servers deliver QoS 1 through "$MQTT.sub" subjects of the subscriber's own.
_FOR_ALL = ["pulsetrace.status", "$MQTT.sub.*"]
_PERMISSIONS = {
    "send": {
        "publish": {"allow": ["pulsetrace.in.>"]},
        "subscribe": {"allow": ["pulsetrace.out.*.*.error", *_FOR_ALL]},
    },
    "view": {
        "publish": {"deny": [">"]},
        "subscribe": {
            "allow": [
                "pulsetrace.out",
                "pulsetrace.out.>",
                "pulsetrace.latest",
                "pulsetrace.latest.>",
                *_FOR_ALL,
            ]
        },
    },
    "admin": {},
}


def find_nats_server() -> str:
    """The one on PATH, unless that is too old and the `broker` extra has another."""
    on_path = shutil.which("nats-server")
    of_extra = shutil.which("nats-server", path=sysconfig.get_path("scripts"))
    if on_path not in (None, of_extra) and _is_too_old(str(on_path)):
        advice = "using that of the broker extra" if of_extra else "some topics may not work"
        log.warning("%s is older than %d.%d; %s", on_path, *OLDEST_SERVER, advice)
        return of_extra or str(on_path)
    if (program := on_path or of_extra) is None:
        raise missing_extra("with no nats-server on PATH, the embedded broker", "broker")
    return program


def _is_too_old(program: str) -> bool:
    said = subprocess.run([program, "--version"], capture_output=True, timeout=START_S).stdout
    version = re.search(rb"(\d+)\.(\d+)\.", said)
    return version is not None and tuple(map(int, version.groups())) < OLDEST_SERVER


@asynccontextmanager
async def embedded_broker(config: Config) -> AsyncIterator[Broker]:
    """Gives the address and the credentials with which the service itself connects."""
    password = secrets.token_urlsafe(32) if config.tokens.by_right() else None
    port = _choose_port(config)
    nats_port = NatsPort(SERVICE_USER, password)
    server = _Server(find_nats_server(), _server_settings(config, port, password), nats_port)
    tasks = []
    try:
        await server.start()
        bounding = limit_queue(nats_port, config.limits.broker_bytes)
        tasks = [asyncio.create_task(it) for it in (server.keep_running(), bounding)]
        yield Broker(
            host=reachable(config.mqtt.host),
            port=port,
            username=password and SERVICE_USER,
            password=password,
            tls=None if config.tls.cert is None else _trusting_only(config.tls.cert),
            embedded=nats_port,
        )
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await server.stop()


def _choose_port(config: Config) -> int:
    host, port = config.mqtt.host, config.mqtt.port
    usual = USUAL_TLS_PORT if config.tls.cert else USUAL_PORT
    try:
        probe = listen(host, usual if port is None else port, "--mqtt-port")
    except PulsetraceError:
        if port is not None:
            raise
        probe = listen(host, 0, "--mqtt-port")
        log.warning("port %d is in use, so the broker takes %d", usual, probe.getsockname()[1])
    with probe:
        return int(probe.getsockname()[1])


def _server_settings(config: Config, port: int, password: str | None) -> dict[str, Any]:
    host = "127.0.0.1" if config.mqtt.host == "localhost" else config.mqtt.host or "0.0.0.0"
    mqtt: dict[str, Any] = {"listen": authority(host, port), "max_ack_pending": 1024}
    mqtt["ack_wait"] = f"{SHORT_WAIT_S}s"
    if cert := config.tls.cert:
        mqtt["tls"] = {"cert_file": str(cert), "key_file": str(config.tls.key or cert)}
    settings = {
        "server_name": "pulsetrace",
        "listen": "127.0.0.1:-1",  # the NATS port cannot be turned off
        "logtime": False,
        "max_payload": min(2 * config.limits.message_bytes, 2**26),
        "max_connections": config.limits.connections + _OWN_CONNECTIONS,
        "jetstream": {"store_dir": str(config.data.absolute() / "broker")},
        "mqtt": mqtt,
    }
    if password is None:
        return settings
    users: list[dict[str, Any]] = [{"user": SERVICE_USER, "password": password}]
    for right, tokens in config.tokens.by_right().items():
        for number, token in enumerate(tokens, 1):
            user = {"user": right if number == 1 else f"{right}{number}", "password": token}
            only_mqtt = {"allowed_connection_types": ["MQTT"]}
            users.append(user | only_mqtt | {"permissions": _PERMISSIONS[right]})
    return settings | {"authorization": {"users": users}}


def _trusting_only(cert: Path) -> ssl.SSLContext:
    """The broker shows the service's own certificate, whose names need not include loopback."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(cert)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.check_hostname = False
    return context


@contextmanager
def _private_file(text: str) -> Iterator[Path]:
    """The server's settings hold tokens, so they are on disk only until it has read them."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "nats.conf")
        file.write_text(text, encoding="utf-8")
        yield file


class _Server:
    """Uses a thread and not asyncio's subprocesses, which the service's loop lacks on Windows."""

    def __init__(self, program: str, settings: dict[str, Any], nats_port: NatsPort) -> None:
        self._nats_port = nats_port
        self._program = program
        self._settings = settings
        self._process: subprocess.Popen[bytes] | None = None
        self._said: asyncio.Queue[str | None] = asyncio.Queue()

    async def start(self) -> None:
        with _private_file(json.dumps(self._settings, ensure_ascii=False)) as file:
            self._nats_port.since = time.time()
            self._spawn(file)
            last = "it said nothing"
            try:
                async with asyncio.timeout(START_S):
                    async for last in self._lines():
                        if "Listening for client connections on" in last:
                            self._nats_port.number = int(last.rpartition(":")[2])
                        if last.endswith("Server is ready"):
                            return
            except TimeoutError:
                last = f"it was not ready in {START_S:g} s"
        await self.stop()
        raise PulsetraceError(f"the embedded broker did not start: {last}")

    async def keep_running(self) -> None:
        while True:
            async for line in self._lines():
                serious = any(level in line for level in ("[ERR]", "[FTL]", "[WRN]"))
                log.log(logging.WARNING if serious else logging.DEBUG, "broker: %s", line)
            log.error("the embedded broker has stopped; starting it again")
            await self.stop()
            await asyncio.sleep(RESTART_S)
            try:
                await self.start()
            except (PulsetraceError, OSError) as error:
                log.error("%s", error)

    async def stop(self) -> None:
        if self._process is not None and self._process.stdin is not None:
            self._process.stdin.close()
            async for _ in self._lines():
                pass

    def _spawn(self, settings: Path) -> None:
        supervisor = Path(__file__).with_name("supervisor.py")
        self._process = process = subprocess.Popen(
            [sys.executable, "-I", "-S", supervisor, self._program, "--config", settings],
            # One thread keeps up with the service's event loop, and spares it waking others.
            env={"GOMAXPROCS": "1", **os.environ},
            stdin=subprocess.PIPE,
            stderr=subprocess.PIPE,
            # Ctrl-C must not end it before the last updates are out.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        soon, tell = asyncio.get_running_loop().call_soon_threadsafe, self._said.put_nowait

        def listen_to_it() -> None:
            with process:
                for line in process.stderr or ():
                    soon(tell, line.decode(errors="replace").strip())
            soon(tell, None)

        threading.Thread(target=listen_to_it, daemon=True).start()

    async def _lines(self) -> AsyncIterator[str]:
        """Until the process has ended."""
        while self._process is not None:
            if (line := await self._said.get()) is None:
                self._process = None
            else:
                yield line
