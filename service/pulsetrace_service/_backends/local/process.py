"""Where a worker process begins. Estimators are imported here, never in the service."""

import gc
import logging
import os
import signal
import socket
import sys
from contextlib import suppress
from functools import partial

from pulsetrace import PulsetraceError
from pulsetrace._internal import load_numba, on_compile
from pulsetrace_service._backends.local import wire
from pulsetrace_service._process import end_with_parent
from pulsetrace_service._runtime.garbage import Collector
from pulsetrace_service._runtime.rpc import pack_error
from pulsetrace_service._runtime.settings import EngineSettings


def main(link: socket.socket, settings: EngineSettings, shard: int, owner: int) -> None:
    _belong_to_parent()
    gc.disable()  # start-up makes many objects and little garbage
    load_numba()
    from pulsetrace._internal.beds import is_compiled, warm_up
    from pulsetrace_service._backends.local.worker import Worker

    link.setblocking(True)
    with suppress(ConnectionError):
        try:
            with on_compile(partial(_compiling, link)):
                if settings.compile_first or is_compiled():
                    warm_up()
            worker = Worker(link, settings, shard, owner)
        except PulsetraceError as error:
            link.sendall(wire.frame([("fatal", pack_error(error))]))
            return
        sys.setswitchinterval(0.001)  # a commit waits this long after each of its statements
        worker.run(Collector())
    os._exit(0)  # all is stored, and numba is slow to tear down


def _compiling(link: socket.socket, _kernel: str) -> None:
    gc.enable()  # the compiler makes much garbage
    link.sendall(wire.frame([("compiling",)]))


def _belong_to_parent() -> None:
    # A terminal or an init system signals the whole group; the service then stops us in order.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(processName)s: %(message)s")
    end_with_parent()
