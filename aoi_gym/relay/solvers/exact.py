"""Exact expectations: the best score of any causal policy, and the score of a given one.

One source whose cost is its age has tuned programs. Any other task goes to the general solver, which lists all states.
"""

import functools
from collections.abc import Callable
from typing import Protocol

from aoi_gym.core.progress import progress
from aoi_gym.mdp import AskedPolicy, PolicyMaker
from aoi_gym.relay.dynamics import area_under
from aoi_gym.relay.scenario import Scenario, as_scenario
from aoi_gym.relay.solvers.online import forward, joint, lossy, per_node
from aoi_gym.relay.solvers.online.result import OnlineOptimum
from aoi_gym.relay.solvers.scope import Scope
from aoi_gym.relay.solvers.values import general


class _Program(Protocol):
    """A module that holds a tuned dynamic program. Its functions take scenarios that its scope has admitted."""

    SCOPE: Scope

    def check_size(self, scenario: Scenario) -> None: ...

    def optimum(self, scenario: Scenario) -> OnlineOptimum: ...


def _tuned_program(scenario: Scenario) -> _Program | None:
    if scenario.sources > 1 or not scenario.cost_is_age:
        return None
    programs: dict[str, _Program] = {"joint": lossy if scenario.is_lossy else joint, "per-node": per_node}
    return programs[scenario.control]


def online_optimum(scenario: Scenario | str) -> OnlineOptimum:
    scenario = as_scenario(scenario)
    found = unchecked_optimum(scenario)
    advice = "Smaller capacities, a longer dt or a shorter horizon would do"
    found._ends.check("the online optimum", scenario.typical_cost, advice)
    return found


def unchecked_optimum(scenario: Scenario) -> OnlineOptimum:
    """However wide its `error` is, it gives a policy."""
    program = _tuned_program(scenario)
    return general.optimum(scenario) if program is None else program.optimum(program.SCOPE.admit(scenario))


def check_solvable(scenario: Scenario) -> None:
    """Raise what `online_optimum` would raise at once."""
    if program := _tuned_program(scenario):
        program.check_size(program.SCOPE.admit(scenario))
    else:
        general.check_size(scenario)


@progress("Computing the expected age")
def expected_age(policy: PolicyMaker, env: Scenario | str) -> float:
    scenario = as_scenario(env)
    solve: Callable[[AskedPolicy, Scenario], float]
    if _tuned_program(scenario) is None:
        general.check_size(scenario, "an exact score")
        solve = functools.partial(general.expectation, integral=area_under)
    else:
        forward.check_size(scenario)
        solve = forward.expected_age
    asked = policy()
    return asked.confirmed(solve(asked, scenario), of_age=True)


@progress("Computing the expected cost")
def expected_cost(policy: PolicyMaker, env: Scenario | str) -> float:
    scenario = as_scenario(env)
    if scenario.cost_is_age:
        return expected_age(policy, scenario)
    general.check_size(scenario, "an exact score")
    asked = policy()
    return asked.confirmed(general.expectation(asked, scenario, None), of_age=False)
