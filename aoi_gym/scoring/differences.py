"""In which fields two scenarios differ. Spellings of one problem are alike: `capacity=2` and `capacity=(2, 2)`."""

import pickle
from typing import Any

from aoi_gym.scenario import Scenario

_OBSERVED = ("deadline", "time_of_day", "reveal")  # these change what a policy sees, and not what happens


def differing_fields(one: Scenario, other: Scenario, *, observed: bool = True) -> list[str]:
    """Return the names of the fields. Without `observed`, leave out those that change only the observation."""
    first, second = _facts(one), _facts(other)
    names = [name for name in first | second if observed or name not in _OBSERVED]
    return [name for name in names if name not in first or name not in second or not _same(first[name], second[name])]


def _facts(scenario: Scenario) -> dict[str, Any]:
    return dict(scenario) | {
        "energy": tuple(harvester.identity() for harvester in scenario.harvesters),
        "capacity": scenario.node_capacity,
        "initial_energy": scenario.node_initial_energy,
        "erasure": round(scenario.delivery_chance, 14),
        "feedback": not scenario.age_is_expected,
        "time_of_day": scenario.clock is not None,
        "reveal": scenario.reveal and scenario.can_hide,
    }


def _same(one: object, other: object) -> bool:
    """A user's model may have no `==`, or hold arrays; equal pickles then show equal objects."""
    try:
        if one is other or one == other:
            return True
    except (TypeError, ValueError):
        pass
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    try:
        return pickle.dumps(one) == pickle.dumps(other)
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
