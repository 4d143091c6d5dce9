"""The optimum and the exact scores of any small task, by backward induction over all of its states."""

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core import Arrays, Floats, Ints, Observations, UnavailableError
from aoi_gym.core.progress import progress
from aoi_gym.mdp import Interval, cached
from aoi_gym.relay.dynamics import Integral, area_under
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.result import OnlineOptimum
from aoi_gym.relay.solvers.values import refining
from aoi_gym.relay.solvers.values.bellman import Probabilities, ToDeadline
from aoi_gym.relay.solvers.values.nearest import check_listable
from aoi_gym.relay.solvers.values.states import States

_NAME = "the online optimum"
_NARROW = 1e-6  # the share of the optimum to which more ages narrow it, as long as they fit
_INSTEAD = "Regret can still be bounded, by theory.priced_floor or, in the long run, theory.lower_bound"


class TabularOptimum(OnlineOptimum):
    """Its policy is a table of the best action for each step and state."""

    has_thresholds = False

    def __init__(self, scenario: Scenario, stored: Arrays) -> None:
        ends = Interval(*stored["ends"].tolist())
        self._mean_cost = ends.high
        vars(self).update(error=ends.width, cutoffs=scenario.node_capacity)  # past the freeze
        self._states = States(scenario, stored["ages"])
        self._actions = stored["actions"]

    @property
    def mean_age(self) -> float:
        """With a cost it is worked out when it is asked for: it may need finer ages than the cost did."""
        scenario = self._states.scenario
        if scenario.cost_is_age:
            return self._mean_cost

        @progress("Computing the optimum's mean age")
        def solve() -> Arrays:
            one_hot = scenario.actions.one_hot
            found = expectation(lambda obs, step: one_hot(self.best_actions(obs, step)), scenario, area_under)
            return {"mean_age": np.array(found)}

        return float(cached("the optimum's mean age", scenario, solve)["mean_age"])

    def __repr__(self) -> str:
        return f"OnlineOptimum(mean_cost={self.mean_cost!r}, error={self.error!r}, cutoffs={self.cutoffs!r})"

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
    return TabularOptimum(scenario, cached("general", scenario, lambda: _narrowed(scenario)))


@progress(f"Computing {_NAME}")
def _narrowed(scenario: Scenario) -> Arrays:
    """The oldest age that is told apart stands for all later ones. It costs the least of them, and then the most."""

    def solve(ages: int, is_pessimistic: bool) -> ToDeadline:
        return ToDeadline(States(scenario, np.arange(ages + 1.0), True, is_pessimistic), 1.0, None)

    for ages in refining.counts_of_ages(scenario, _NAME):
        best = solve(ages, is_pessimistic=True)
        high = best.mean_cost()
        ends = Interval(high if ages >= scenario.steps else solve(ages, is_pessimistic=False).mean_cost(), high)
        if ends.is_within(_NARROW, scenario.typical_cost):
            break
    actions = [best.at(step).argmax(axis=0).astype(np.uint8) for step in range(scenario.steps)]
    return {"ends": np.array(ends), "ages": best.states.ages, "actions": np.array(actions)}


def expectation(policy: Probabilities, scenario: Scenario, integral: Integral | None) -> float:
    """Return a policy's expected mean of what has this integral, or of the task's own cost."""
    # The tolerance is in units of the task's own cost, and that of the age is slot².
    unit = scenario.slot**2 / scenario.cost_of_a_slot if integral else 1.0
    solution, _ = refining.refined(
        scenario, lambda states: ToDeadline(states, 1.0, policy, integral), False, tolerance=refining.TOLERANCE * unit
    )
    return solution.mean_cost()
