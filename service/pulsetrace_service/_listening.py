"""Listening sockets, their addresses, and TLS."""

import errno
import os
import socket
import ssl
from pathlib import Path

from pulsetrace import PulsetraceError

# Left alone, the kernel hides megabytes of stale updates ahead of a slow viewer's newest state.
SEND_BUFFER_BYTES = 128 * 1024

_LOOPBACK_OF = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1", "localhost": "127.0.0.1"}


def listen(host: str, port: int, flag: str) -> socket.socket:
    """A listening socket; port 0 is any that is free. `flag` is named if the port is taken."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise PulsetraceError(f"port {port} is in use; choose another with {flag}") from None
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown name"
        raise PulsetraceError(f"cannot listen on {authority(host, port)}: {cause}") from None
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def reachable(host: str) -> str:
    """The address at which this machine reaches its own listener on `host`."""
    return _LOOPBACK_OF.get(host, host)


def authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def load_identity(context: ssl.SSLContext, cert: Path, key: Path | None) -> None:
    try:
        context.load_cert_chain(cert, key, password="")  # never prompt for one
    except OSError as error:
        files = f"{cert} with {key}" if key else cert
        cause = "not a certificate and its unencrypted key, in PEM"
        if not isinstance(error, ssl.SSLError):
            cause = error.strerror or cause
        raise PulsetraceError(f"cannot use {files} for TLS: {cause}") from None
