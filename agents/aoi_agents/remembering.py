"""Keeping the scores of baselines and yardsticks on disk, as every run on a scenario needs the same ones.

A stale score would be a wrong number. So the key holds all that a score depends on: the scenario, the content of its
traces, every line of our code, and the versions of the libraries that compute it.
"""

import json
import platform
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

from aoi_gym import InputError, Scenario
from aoi_gym.basics.arrays import Floats
from aoi_gym.basics.compiling import source_digest
from aoi_gym.files import cache

# Taken at import, so that it describes the code that runs, whatever is edited later.
_CODE = [source_digest(), source_digest(Path(__file__).parent), platform.machine()]
_CODE += [metadata.version(name) for name in ("numpy", "numba", "scipy")]


def remembered(question: object, scenario: Scenario, compute: Callable[[], Floats]) -> Floats:
    """Return the numbers that answer a question about a scenario, from the cache if they are there."""
    try:
        key = json.dumps([question, scenario.to_json(), [trace.sha256 for trace in scenario.traces], _CODE])
    except InputError:  # an energy model of the user's, whose code we cannot vouch for
        return compute()
    if type(scenario) is not Scenario:
        return compute()
    if (stored := cache.load("score", key)) is not None:
        return stored["numbers"]
    cache.save("score", key, numbers=(numbers := compute()))
    return numbers
