import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """No test may read a result that an earlier version of the code left in the user's cache."""
    os.environ["AOI_GYM_CACHE"] = str(tmp_path_factory.mktemp("cache"))
