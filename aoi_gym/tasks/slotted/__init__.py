"""Sources that share channels to one receiver, slot by slot: `SlottedNetwork`."""

import pkgutil
from collections.abc import Callable
from typing import Any

from aoi_gym.registry import Kind
from aoi_gym.tasks.slotted import ids
from aoi_gym.tasks.slotted.network import SlottedNetwork
from aoi_gym.tasks.slotted.simulator import SlottedSimulator

_HOMES = {
    "online_optimum": "exact",
    "long_run_optimum": "exact",
    "priced_floor": "priced",
    "long_run_floor": "long_run",
    **dict.fromkeys(("expected_age", "expected_cost", "action_values", "mdp"), "values"),
}


def _solver(name: str) -> Callable[..., Any]:
    """It is imported when first called, so that other kinds of task do not wait for it."""
    path = f"{__name__}.solvers.{_HOMES[name]}:{name}"
    return lambda *arguments, **keywords: pkgutil.resolve_name(path)(*arguments, **keywords)


KIND = Kind(
    SlottedNetwork, SlottedSimulator, ids.IDS, ids.PURPOSES, {name: _solver(name) for name in _HOMES}, ids.GROUPS
)
