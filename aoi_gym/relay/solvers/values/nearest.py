"""Which tasks have true values, and the nearest one that does."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from aoi_gym.core import InputError, UnavailableError
from aoi_gym.relay.control import dynamics_of
from aoi_gym.relay.scenario import Scenario, as_scenario
from aoi_gym.relay.solvers.scope import COMMON_FIELDS, Scope

MAX_CAPACITY = 500
_USUAL_CAPACITY = 8
_QUICK = 0.1  # of a solver's limits. At the limits it takes minutes, which is no good advice.

SizeCheck = Callable[[Scenario, float], None]  # refuses what is past this share of the limits


def admit(env: Scenario | str, name: str, check_size: SizeCheck) -> Scenario:
    """Return the scenario, or raise `UnavailableError` with the reason and the changes that would do."""
    scenario = as_scenario(env)
    try:
        check_listable(scenario, name, check_size, 1.0)
    except UnavailableError as reason:
        for changes in _ever_simpler(scenario):
            with contextlib.suppress(InputError):
                check_listable(
                    scenario.model_copy(update=changes), name, check_size, _QUICK if "capacity" in changes else 1.0
                )
                listed = ", ".join(f"{key}={value!r}" for key, value in changes.items())
                break
        else:
            example = "AoI/TwoSource-v0" if scenario.sources > 1 else "AoI/TwoHopSmallBattery-v0"
            raise UnavailableError(f"{reason}. A scenario that works is {example}.") from None
        raise UnavailableError(f"{reason}. The nearest scenario that works has {listed}.") from None
    return scenario


def check_listable(scenario: Scenario, name: str, check_size: SizeCheck, most_work: float = 1.0) -> None:
    """Refuse a task whose states cannot all be listed."""
    if scenario.is_per_node and scenario.cost is not None:
        raise UnavailableError(f"{name} does not model a cost under control='per-node'")
    Scope(name, (*COMMON_FIELDS, *dynamics_of(scenario).fields), needs_law=True, needs_capacity=True).admit(scenario)
    if scenario.age_is_expected:
        raise UnavailableError(f"{name} needs feedback, without which the expected age has no end of values")
    if _largest(scenario) > MAX_CAPACITY:
        raise UnavailableError(f"{name} takes a capacity of at most {MAX_CAPACITY}")
    check_size(scenario, most_work)


def _ever_simpler(scenario: Scenario) -> Iterator[dict[str, Any]]:
    """Yield what must change, and then that with smaller and smaller batteries."""
    has_law = all(harvester.law is not None for harvester in scenario.harvesters)
    needed: list[tuple[bool, str, object]] = [
        (scenario.control != "joint", "control", "joint"),
        (not has_law, "energy", {"kind": "poisson"}),
        (has_law and bool(scenario.switched_nodes) and not scenario.reveal, "reveal", True),
        (scenario.age_is_expected, "feedback", True),
    ]
    changes = {key: value for is_needed, key, value in needed if is_needed}
    yield changes
    capacity = _USUAL_CAPACITY if None in scenario.node_capacity else min(_largest(scenario), MAX_CAPACITY)
    while capacity:
        emptier = {"initial_energy": capacity} if max(scenario.node_initial_energy) > capacity else {}
        yield changes | {"capacity": capacity} | emptier
        capacity -= 1 + capacity // 32


def _largest(scenario: Scenario) -> int:
    return max(capacity or 0 for capacity in scenario.node_capacity)
