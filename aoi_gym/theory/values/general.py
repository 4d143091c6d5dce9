"""The optimum and the exact scores of any small task, by backward induction over all of its states."""

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.basics.arrays import Arrays, Floats, Ints, Observations
from aoi_gym.basics.progress import progress
from aoi_gym.errors import UnavailableError
from aoi_gym.scenario import Scenario
from aoi_gym.simulation.dynamics import Integral, area_under
from aoi_gym.theory.cache import cached
from aoi_gym.theory.online.result import OnlineOptimum
from aoi_gym.theory.values import refining
from aoi_gym.theory.values.bellman import Probabilities, ToDeadline, greedy_policy
from aoi_gym.theory.values.nearest import check_listable
from aoi_gym.theory.values.states import States

_NAME = "the online optimum"
_INSTEAD = "Regret can still be bounded, by theory.priced_floor or, in the long run, theory.lower_bound"


class TabularOptimum(OnlineOptimum):
    """Its policy is a table of the best action for each step and state."""

    has_thresholds = False

    def __init__(self, scenario: Scenario, stored: Arrays) -> None:
        mean_age, self._mean_cost, error = stored["numbers"].tolist()
        vars(self).update(mean_age=mean_age, error=error, cutoffs=scenario.node_capacity)  # past the freeze
        self._states = States(scenario, stored["ages"])
        self._actions = stored["actions"]

    @property
    def mean_cost(self) -> float:
        return self._mean_cost

    def threshold(self, batteries: ArrayLike, step: int, switches: ArrayLike | None = None) -> Floats:
        raise UnavailableError("this optimum is no threshold on one age; aoi_agents.Optimal plays it")

    def best_actions(self, obs: Observations, step: int) -> Ints:
        return self._actions[min(step, len(self._actions) - 1), self._states.nearest(obs)].astype(np.int64)


def check_size(scenario: Scenario, solver: str = _NAME) -> None:
    try:
        check_listable(scenario, solver, lambda own, share: refining.check_size(own, share, False, solver))
    except UnavailableError as reason:
        if solver == _NAME and scenario.sources == 1:
            raise
        raise UnavailableError(f"{reason}. {_INSTEAD if solver == _NAME else 'evaluate() estimates it'}") from None


def optimum(scenario: Scenario) -> TabularOptimum:
    check_size(scenario)
    return TabularOptimum(scenario, cached("general", scenario, lambda: _solve(scenario)))


@progress(f"Computing {_NAME}")
def _solve(scenario: Scenario) -> Arrays:
    best, error = refining.refined(scenario, lambda states: ToDeadline(states, 1.0, None), is_endless=False)
    states = best.states
    mean_cost = mean_age = best.mean_cost()
    if not states.dynamics.cost_is_age:
        mean_age = ToDeadline(states, 1.0, greedy_policy(best), area_under).mean_cost()
    actions = [best.at(step).argmax(axis=0).astype(np.uint8) for step in range(scenario.steps)]
    numbers = [mean_age, mean_cost, error / scenario.horizon]
    return {"numbers": np.array(numbers), "ages": states.ages, "actions": np.array(actions)}


def expectation(policy: Probabilities, scenario: Scenario, integral: Integral | None) -> float:
    """Return a policy's expected mean of what has this integral, or of the task's own cost."""
    solution, _ = refining.refined(scenario, lambda states: ToDeadline(states, 1.0, policy, integral), False)
    return solution.mean_cost()
