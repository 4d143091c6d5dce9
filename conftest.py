import gc
import os

import pytest

# Before NumPy and torch are imported. Tests run in a process for each core, where idle threads spin against each other.
os.environ["OMP_NUM_THREADS"] = "1"
gc.set_threshold(200_000)  # as the command does: torch's million objects make the usual, frequent collections slow


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """No test may read a result that an earlier version of the code left in the user's cache.

    The processes of one test run share theirs.
    """
    own = tmp_path_factory.getbasetemp()
    os.environ["AOI_GYM_CACHE"] = str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache")
