"""`pulsetrace worker`: computes a share of a cluster's beds."""

import argparse
import os
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from pulsetrace import SettingsError
from pulsetrace._internal import missing_extra


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--nats", metavar="URL", help="nats://HOST:PORT; several with commas")
    parser.add_argument("--config", type=Path, metavar="FILE", help="the gateways' TOML file")
    parser.add_argument("--log-level", metavar="LEVEL", help="debug, info, warning or error")


def run(args: argparse.Namespace) -> None:
    from pulsetrace_service._config_sources import load_config

    # A worker listens on nothing, so the address in a file that gateways share is not its concern.
    flags = {"nats.url": args.nats, "log_level": args.log_level, "host": "127.0.0.1"}
    config = load_config(args.config, os.environ, flags)
    if not config.nats.url:
        raise SettingsError("a worker needs --nats URL")
    if find_spec("nats") is None:
        raise missing_extra("a worker", "cluster")

    from pulsetrace._internal.beds import warm_up
    from pulsetrace_service._backends.nats.devices import Devices
    from pulsetrace_service._backends.nats.worker import run_worker
    from pulsetrace_service._ingest.presets import first_command
    from pulsetrace_service._process import run_until_stopped
    from pulsetrace_service._transports.mqtt.payloads import Payloads

    devices = Devices(
        parse=Payloads(config.mqtt.devices).chunk,
        preset=partial(first_command, config.beds),
    )
    warm_up()  # before joining, so that no bed waits on the compiler
    run_until_stopped(
        lambda: run_worker(config, devices, lambda: print("The worker is ready", flush=True)),
        config.log_level,
    )
