import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real files and of the original programs' outputs."""
    folder = os.environ.get("SLEEPLAKE_REFERENCE_DATA")
    if not folder:
        pytest.skip("SLEEPLAKE_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder).resolve()
