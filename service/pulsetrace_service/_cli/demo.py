"""`pulsetrace demo`: the service, the embedded broker and a few simulated beds."""

import argparse
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from pulsetrace import Kind, PulsetraceError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, help="of the dashboard (default: 8000 if it is free)")
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="keep the data here (default: keep nothing)"
    )
    parser.add_argument("--mqtt", metavar="URL", help="a broker to use instead of the embedded one")
    remote = parser.add_argument_group("to send to a service that is already running")
    remote.add_argument("--to", metavar="URL", help="its address, such as http://127.0.0.1:8000")
    remote.add_argument(
        "--token",
        default=os.environ.get("PULSETRACE_TOKEN"),
        help="its admin token (default: $PULSETRACE_TOKEN)",
    )
    remote.add_argument("--ca-file", type=Path, metavar="PEM", help="a certificate to trust")


def run(args: argparse.Namespace) -> None:
    if args.to is None:
        from pulsetrace_service._demo.compiling import compiling

        with (
            compiling() as compiled,
            tempfile.TemporaryDirectory(prefix="pulsetrace-demo-") as data,
        ):
            _serve_and_send(args.port, args.data or Path(data), args.mqtt, compiled)
        return

    from pulsetrace_service._demo.sender import send_scenes

    send_scenes(
        args.to,
        args.mqtt,
        stop=threading.Event(),
        on_live=lambda _: print(f"Feeding {args.to}", flush=True),
        token=args.token,
        ca_file=args.ca_file,
    )


def _serve_and_send(
    port: int | None, data: Path, mqtt: str | None, compiled: Callable[[], tuple[Kind, ...]]
) -> None:
    import asyncio

    from pulsetrace_service._config import EMBEDDED
    from pulsetrace_service._config_sources import load_config
    from pulsetrace_service._demo.sender import send_scenes
    from pulsetrace_service._process import run_until_stopped
    from pulsetrace_service._server import running_service

    mqtt = mqtt or _embedded_if_installed()
    port = _usual_port_if_free() if port is None else port
    config = load_config(None, {}, {"port": port, "data": data, "mqtt.url": mqtt})

    async def main() -> None:
        async with running_service(config, compile_first=False) as addresses:

            def announce(beds_to_come: int) -> None:
                if beds_to_come:
                    print(f"The first bed is live: {addresses.http}")
                    print(f"{beds_to_come} more follow when compiling ends.", flush=True)
                    return
                if addresses.mqtt:
                    print(f"MQTT broker: {addresses.mqtt}")
                print(f"Pulsetrace is ready: {addresses.http}\nCtrl-C stops it.", flush=True)

            stop = threading.Event()
            broker = addresses.mqtt if mqtt == EMBEDDED else mqtt
            send = partial(send_scenes, stop=stop, on_live=announce, compiled=compiled)
            sending = asyncio.ensure_future(asyncio.to_thread(send, addresses.http, broker))
            try:
                await asyncio.shield(sending)
            finally:
                # The sender needs the service until its last chunk is acknowledged.
                stop.set()
                await asyncio.wait([sending])

    run_until_stopped(main, "info")


def _embedded_if_installed() -> str | None:
    from pulsetrace_service._config import EMBEDDED
    from pulsetrace_service._transports.mqtt.embedded import find_nats_server

    try:
        find_nats_server()
    except PulsetraceError as error:
        print(f"Running without MQTT: {error}", file=sys.stderr)
        return None
    return EMBEDDED


def _usual_port_if_free() -> int:
    from pulsetrace_service._config import Config
    from pulsetrace_service._listening import listen

    usual = Config()
    try:
        with listen(usual.host, usual.port, "--port"):
            return usual.port
    except PulsetraceError:
        return 0
