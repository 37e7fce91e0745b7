import pytest
from hypothesis import HealthCheck, settings

from tests import support

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=20,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def recordings():
    """The folder of PhysioNet recordings."""
    support.need(support.RECORDINGS.is_dir(), f"no recordings in {support.RECORDINGS}")
    return support.RECORDINGS
