"""The optimum and the exact scores of any small task, by backward induction over all of its states."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core import Arrays, DataWarning, Floats, Ints, Observations, UnavailableError
from aoi_gym.core.progress import progress
from aoi_gym.mdp import cached
from aoi_gym.relay.dynamics import Integral, area_under
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.result import OnlineOptimum
from aoi_gym.relay.solvers.values import refining
from aoi_gym.relay.solvers.values.bellman import Probabilities, ToDeadline
from aoi_gym.relay.solvers.values.nearest import check_listable
from aoi_gym.relay.solvers.values.states import States

_NAME = "the online optimum"
_DOUBTFUL, _WRONG = 1e-4, 1e-2  # as shares of a result: errors that get a warning, and that get a score refused
_INSTEAD = "Regret can still be bounded, by theory.priced_floor or, in the long run, theory.lower_bound"


class TabularOptimum(OnlineOptimum):
    """Its policy is a table of the best action for each step and state."""

    has_thresholds = False

    def __init__(self, scenario: Scenario, stored: Arrays) -> None:
        self._mean_cost, error = stored["numbers"].tolist()
        vars(self).update(error=error, cutoffs=scenario.node_capacity)  # past the freeze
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
            found = _expectation(lambda obs, step: one_hot(self.best_actions(obs, step)), scenario, area_under)
            return {"numbers": np.array(found)}

        mean_age, error = cached("the optimum's mean age", scenario, solve)["numbers"].tolist()
        return _if_settled("the optimum's mean age", mean_age, error)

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
    found = TabularOptimum(scenario, cached("general", scenario, lambda: _solve(scenario)))
    if found.error > _rounding(scenario):
        _warn_if_unsettled(_NAME, found.mean_cost, found.error)
    return found


@progress(f"Computing {_NAME}")
def _solve(scenario: Scenario) -> Arrays:
    best, error = refining.refined(scenario, lambda states: ToDeadline(states, 1.0, None), is_endless=False)
    actions = [best.at(step).argmax(axis=0).astype(np.uint8) for step in range(scenario.steps)]
    numbers = [best.mean_cost(), error / scenario.horizon]
    return {"numbers": np.array(numbers), "ages": best.states.ages, "actions": np.array(actions)}


def expectation(policy: Probabilities, scenario: Scenario, integral: Integral | None) -> float:
    """Return a policy's expected mean of what has this integral, or of the task's own cost."""
    return _if_settled("an exact score", *_expectation(policy, scenario, integral))


def _expectation(policy: Probabilities, scenario: Scenario, integral: Integral | None) -> tuple[float, float]:
    """Return it with how far any value moved when the ages were last refined, or with 0 if all had settled."""
    # The tolerance is in units of the task's own cost, and that of the age is slot².
    unit = scenario.slot**2 / scenario.cost_of_a_slot if integral else 1.0
    solution, error = refining.refined(
        scenario, lambda states: ToDeadline(states, 1.0, policy, integral), False, tolerance=refining.TOLERANCE * unit
    )
    error /= scenario.horizon
    return solution.mean_cost(), error if error > unit * _rounding(scenario) else 0.0


def _rounding(scenario: Scenario) -> float:
    """Return the error of a mean cost that has settled."""
    return refining.TOLERANCE * scenario.cost_of_a_slot / scenario.horizon


def _if_settled(what: str, value: float, error: float) -> float:
    if error > _WRONG * abs(value):
        raise UnavailableError(f"{_unsettled(what, error)}. evaluate() estimates it")
    _warn_if_unsettled(what, value, error)
    return value


def _warn_if_unsettled(what: str, value: float, error: float) -> None:
    if error > _DOUBTFUL * abs(value):
        warnings.warn(_unsettled(what, error), DataWarning, stacklevel=1)


def _unsettled(what: str, error: float) -> str:
    return f"{what} has not settled within the limits on states: finer ages still moved it by up to {error:.1g}"
