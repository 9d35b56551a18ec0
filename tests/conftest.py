import pytest
from hypothesis import HealthCheck, settings

import vmarena as va

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture
def arena():
    """An arena that must be sound when the test ends."""
    with va.Arena() as arena:
        yield arena
        if not arena.closed:
            arena.verify()
