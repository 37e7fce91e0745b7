"""Real NATS servers, workers and gateways on loopback."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.servers import Server, _running, service
from tests.support import PULSETRACE, ROOT, free_port, http_get, program, wait_for

PARTITIONS = 8
CONFIG = f"""
[nats]
partitions = {PARTITIONS}
[storage]
checkpoint_s = 2
[timing]
silent_s = 600
"""


class Worker(Server):
    def _ready(self, output):
        return b"The worker is ready" in output


class Cluster:
    """`nodes` run the server configuration that the project ships. The rest run `command`."""

    def __init__(self, stack, nodes, config, command):
        self._stack, self._config, self._command = stack, config, command
        ports = [(free_port(), free_port(), free_port()) for _ in range(nodes)]
        self.url = ",".join(f"nats://pulsetrace:service-secret@127.0.0.1:{it[0]}" for it in ports)
        self.mqtt_url = f"mqtt://device:device-secret@127.0.0.1:{ports[0][2]}"
        self.nodes = [self._node(number, ports) for number in range(nodes)]

    def worker(self):
        folder = self._folder()
        (folder / "pulsetrace.toml").write_text(self._config)
        command = [
            *self._command,
            "worker",
            "--nats",
            self.url,
            "--config",
            folder / "pulsetrace.toml",
        ]
        return self._stack.enter_context(_running(Worker(command, None, folder)))

    def gateway(self):
        gateway = service("--nats", self.url, config=self._config, command=self._command)
        return self._stack.enter_context(gateway)

    def start(self, workers=1, gateways=1):
        """The workers and then the gateways, started at once. Returns when all is computed."""
        with ThreadPoolExecutor(workers + gateways) as threads:
            starts = [self.worker] * workers + [self.gateway] * gateways
            members = list(threads.map(lambda start: start(), starts))
        wait_until_computed(members[-1], workers)
        return members

    def _node(self, number, ports):
        folder, command = self._folder(), [program("nats-server")]
        if len(ports) == 1:
            self.url = f"nats://127.0.0.1:{ports[0][0]}"
            command += ["-js", "-a", "127.0.0.1", "-p", ports[0][0], "-sd", folder]
            return self._stack.enter_context(_running(Server(command, ports[0][0], folder)))
        client, route, mqtt = (f'"127.0.0.1:{port}"' for port in ports[number])
        routes = ",".join(f'"nats://route:route-secret@127.0.0.1:{it[1]}"' for it in ports)
        env = {
            "NATS_NAME": f"node{number}",
            "NATS_STORE": f'"{folder}"',
            "NATS_CLIENT_LISTEN": client,
            "NATS_ROUTE_LISTEN": route,
            "NATS_MQTT_LISTEN": mqtt,
            "NATS_ROUTES": f"[{routes}]",
            "NATS_ROUTE_PASSWORD": "route-secret",
            "NATS_SERVICE_PASSWORD": "service-secret",
            "NATS_DEVICE_PASSWORD": "device-secret",
        }
        command += ["--config", ROOT / "deploy" / "nats.conf"]
        return self._stack.enter_context(_running(Server(command, ports[number][0], folder, env)))

    def _folder(self):
        return Path(self._stack.enter_context(tempfile.TemporaryDirectory()))


@contextmanager
def cluster(nodes=1, config=CONFIG, command=PULSETRACE):
    with ExitStack() as stack:
        yield Cluster(stack, nodes, config, command)


def get(gateway, path, **query):
    return http_get(gateway.url + path, params=query)


def history(gateway, bed, types):
    answer = get(gateway, f"/v1/beds/{bed}/history", type=types)
    return answer.json()["updates"] if answer.is_success else []


def metric(gateway, name):
    lines = get(gateway, "/metrics").text.splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(f"{name} "))


def wait_until_computed(gateway, workers):
    def settled():
        found = [
            metric(gateway, f"pulsetrace_{it}") for it in ("workers", "partitions_not_computed")
        ]
        return found == [workers, 0]

    wait_for(settled, f"{workers} workers to share the partitions")
