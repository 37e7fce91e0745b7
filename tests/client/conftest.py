import pytest

from tests import servers


@pytest.fixture(scope="package")
def broker():
    with servers.mosquitto() as server:
        yield server


@pytest.fixture(scope="package")
def service(broker):
    with servers.service("--mqtt", broker.url) as server:
        yield server


@pytest.fixture(scope="package")
def urls(service, broker):
    return {"ws": service.ws_url, "http": service.url, "mqtt": broker.url}
