import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Compiling makes much garbage, and each sweep for it would walk every library that the tests import."""
    gc.freeze()


@pytest.fixture(scope="session")
def real_data():
    """The folder of published data sets that SLORES_TEST_DATA names; see docs/contributing.md."""
    folder = os.environ.get("SLORES_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SLORES_TEST_DATA does not name a folder of real data")
    return Path(folder).resolve()
