import gc

import pytest
from hypothesis import HealthCheck, settings

from tests import support

# These start other processes. Run first, they leave short files to even out the workers' ends.
LONG = ["test_docs.py", "cluster", "test_demo.py", "dashboard", "service", "engine", "promises"]
LONG += ["client", "cli", "report"]

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=20,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    def rank(item):
        names = item.path.name, item.path.parent.name
        return next((at for at, name in enumerate(LONG) if name in names), len(LONG))

    items.sort(key=rank)


def pytest_collection_finish():
    gc.freeze()  # or each full collection would go through every library that a test imports


@pytest.fixture(scope="session")
def recordings():
    """The folder of PhysioNet recordings."""
    support.need(support.RECORDINGS.is_dir(), f"no recordings in {support.RECORDINGS}")
    return support.RECORDINGS
