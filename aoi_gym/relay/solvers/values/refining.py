"""Which ages a solution tells apart: every young one, and ever fewer old ones. We add more until its values settle."""

import bisect
import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from aoi_gym.core import Floats, UnavailableError, free_memory
from aoi_gym.mdp import first_excess
from aoi_gym.relay.control import dynamics_of
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.ages import age_grid
from aoi_gym.relay.solvers.online.chain import count_states
from aoi_gym.relay.solvers.values.bellman import Solution
from aoi_gym.relay.solvers.values.states import States, count_all

MAX_STATES = 1_000_000
MAX_FACTOR_ENTRIES = 100_000_000  # of the endless task: states × the states in which an update has just landed
MAX_BACKUPS = 2_000_000_000  # to a deadline: states × steps
TOLERANCE = 1e-5  # in units of the cost of a slot, which for the age is slot²
_BYTES_PER_STATE, _BYTES_PER_FACTOR_ENTRY = 600, 8
_UNSETTLED = 1e-4  # the share by which finer ages may still have moved the values, once no more fit
_GROWTH = 1.5  # of the gaps between old ages
_Solution = TypeVar("_Solution", bound=Solution)


def refined(
    scenario: Scenario,
    solve: Callable[[States], _Solution],
    is_endless: bool,
    most_work: float = 1.0,
    tolerance: float = TOLERANCE,
) -> tuple[_Solution, float]:
    """Return a solution and its error: how far the young ages' values moved when their number was last doubled.

    `most_work` is a share of the limits. Values that have not settled within them are refused.
    """
    young = _first_young(scenario)
    solution = solve(first_states(scenario, is_endless))
    steps = np.unique(np.linspace(0, scenario.steps - 1, 8).astype(int)).tolist()
    error = math.inf
    while True:
        compared = min(young // 2, scenario.steps)
        which = solution.states.younger_than(compared)
        rounding = solution.rounding(which)
        if young >= scenario.steps and not is_endless:
            return solution, 0.0  # it tells every age of an episode apart
        is_settled = error <= max(tolerance * solution.states.scenario.cost_of_a_slot, 4 * rounding)
        if is_settled or (excess := _excess(scenario, 2 * young, most_work, is_endless)):
            if not is_settled and error > _UNSETTLED * np.abs(solution.at(0)[:, which]).min():
                raise UnavailableError(
                    f"the policy tells so many ages apart that its values would need {excess}. "
                    "evaluate() estimates its score"
                )
            return solution, error + rounding
        before = [solution.at(step)[:, which] for step in steps]
        del solution  # two would take twice the memory
        young *= 2
        solution = solve(States(scenario, _ages(scenario, young, is_endless)))
        which = solution.states.younger_than(compared)
        error = float(np.abs(np.subtract([solution.at(step)[:, which] for step in steps], before)).max())


def counts_of_ages(scenario: Scenario, solver: str) -> list[int]:
    """Return ever more ages to tell apart, up to all of an episode's or as many as fit. A falling cost needs all."""
    ages = range(min(2 * _first_young(scenario), scenario.steps), scenario.steps + 1)
    most = ages[max(bisect.bisect(ages, False, key=lambda own: bool(_excess(scenario, own, 1.0, False))) - 1, 0)]
    costs = np.diff(dynamics_of(scenario).cost_integral(np.arange(scenario.steps + 1, dtype=np.float64) * scenario.dt))
    if (np.diff(costs) >= -1e-9 * costs.max()).all():
        return [*(ages[0] << times for times in range(int(math.log2(most / ages[0]) + 0.5))), most]
    if excess := _excess(scenario, scenario.steps, 1.0, False):
        raise UnavailableError(f"with a cost that falls at some age, {solver} would need {excess}")
    return [most]


def first_states(scenario: Scenario, is_endless: bool) -> States:
    return States(scenario, _ages(scenario, _first_young(scenario), is_endless))


def check_size(scenario: Scenario, most_work: float, is_endless: bool, solver: str) -> None:
    """Refuse a task whose ages could not be doubled even once."""
    if excess := _excess(scenario, 2 * _first_young(scenario), most_work, is_endless):
        raise UnavailableError(f"{solver} would need {excess}")


def _first_young(scenario: Scenario) -> int:
    probability = min(link.delivery_probability for link in dynamics_of(scenario).links)
    return scenario.grid.flight_steps + math.ceil(4 * scenario.slot / probability / scenario.dt)


def _ages(scenario: Scenario, young: int, is_endless: bool) -> Floats:
    return age_grid(max(scenario.steps, 2 * young if is_endless else 0), (young, 1), growth=_GROWTH)


def _excess(scenario: Scenario, young: int, most_work: float, is_endless: bool) -> str | None:
    """Say which limit is passed, if any."""
    ages = len(_ages(scenario, min(young, MAX_STATES), is_endless))
    states = count_all(scenario, ages)
    landed = count_states(scenario, scenario.node_capacity) * ages ** (dynamics_of(scenario).num_ages - 1)
    sizes = [("states", states, MAX_STATES)]
    if is_endless:
        sizes.append(("states × battery levels", states * landed, MAX_FACTOR_ENTRIES))
    else:
        sizes.append(("states × steps", states * scenario.steps, MAX_BACKUPS))
    if excess := first_excess(*((what, size, most_work * limit) for what, size, limit in sizes)):
        return excess
    needed = states * (_BYTES_PER_STATE + (_BYTES_PER_FACTOR_ENTRY * landed if is_endless else 0))
    return f"{needed / 1e9:.2g} GB, more memory than is free" if needed > free_memory() else None
