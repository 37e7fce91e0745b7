"""`pulsetrace serve`: the service and its dashboard."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

from pulsetrace_service._cli import _options

if TYPE_CHECKING:
    from pulsetrace_service._config import Config

# Each flag, and the key of the configuration that it overrides.
_FLAGS = {
    "--host": ("host", "ADDRESS", "where to listen (default: 127.0.0.1; others need tokens)"),
    "--port": ("port", "PORT", "0 is any that is free (default: 8000)"),
    "--data": ("data", "DIR", "the store's folder (default: your user's data folder)"),
    "--workers": ("workers", "COUNT", "processes that compute beds (default: one a core)"),
    "--mqtt": ("mqtt.url", "URL", "mqtt://HOST:PORT, mqtts://HOST:PORT, or embedded"),
    "--mqtt-host": ("mqtt.host", "ADDRESS", "of the embedded broker (default: 127.0.0.1)"),
    "--mqtt-port": ("mqtt.port", "PORT", "of the embedded broker (default: 1883 if it is free)"),
    "--nats": ("nats.url", "URL", "be a gateway of the cluster on this NATS server"),
    "--tls-cert": ("tls.cert", "PEM", "serve HTTPS with this certificate chain"),
    "--tls-key": ("tls.key", "PEM", "its private key"),
    "--log-level": ("log_level", "LEVEL", "debug, info, warning or error (default: info)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="a TOML file; PULSETRACE_* variables override it, and flags override both",
    )
    for flag, (key, metavar, meaning) in _FLAGS.items():
        parser.add_argument(flag, dest=key, metavar=metavar, help=meaning)
    parser.add_argument(
        "--token", action="append", help="require tokens, and give this one every right"
    )
    _options.add_set_argument(parser)


def config_of(args: argparse.Namespace) -> "Config":
    from pulsetrace_service._config_sources import load_config, with_settings

    flags = {key: getattr(args, key) for key, _, _ in _FLAGS.values()}
    config = load_config(args.config, os.environ, flags | {"tokens.admin": args.token})
    return with_settings(config, *_options.settings_of(args))


def run(args: argparse.Namespace) -> None:
    import asyncio

    from pulsetrace_service._process import run_until_stopped
    from pulsetrace_service._server import running_service

    config = config_of(args)

    async def serve() -> None:
        async with running_service(config) as addresses:
            if addresses.mqtt:
                print(f"MQTT broker: {addresses.mqtt}")
            if not config.nats.url:
                print(f"Data: {config.data}")
            print(f"Pulsetrace is ready: {addresses.http}", flush=True)
            await asyncio.Future()

    run_until_stopped(serve, config.log_level)
