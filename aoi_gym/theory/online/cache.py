"""Results of the dynamic programs, kept between runs."""

import json
from typing import Any

from numpy.typing import NDArray

from aoi_gym.files import cache
from aoi_gym.scenario import Scenario

FORMAT = 2  # raise it whenever a program's result or layout changes


def load(program: str, scenario: Scenario) -> dict[str, NDArray[Any]] | None:
    return cache.load(program, _key(program, scenario))


def save(program: str, scenario: Scenario, **arrays: Any) -> None:
    cache.save(program, _key(program, scenario), **arrays)


def _key(program: str, scenario: Scenario) -> str:
    return f"{FORMAT} {program} {_problem(scenario)}"


def _problem(scenario: Scenario) -> str:
    """The scenario as the programs see it: they know the clock and the switches anyway."""
    fields = {name: value for name, value in scenario.plain_fields().items() if name not in ("deadline", "reveal")}
    if fields.pop("control") == "joint":  # then only the sum of the service times matters
        fields["service_times"] = scenario.delay
    fields["energy"] = [harvester.stored() for harvester in scenario.harvesters]
    return json.dumps(fields | {"capacity": scenario.node_capacity, "initial_energy": scenario.node_initial_energy})
