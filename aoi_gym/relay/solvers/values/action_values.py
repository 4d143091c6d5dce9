"""The true action values of a policy, or of the best one."""

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core import Arrays, Floats, Ints, UnavailableError
from aoi_gym.core.progress import progress
from aoi_gym.mdp import PolicyMaker, cached, check_gamma
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.values.bellman import Endless, Solution, ToDeadline, greedy_policy
from aoi_gym.relay.solvers.values.nearest import admit
from aoi_gym.relay.solvers.values.refining import MAX_BACKUPS, TOLERANCE, check_size, first_states, refined
from aoi_gym.relay.solvers.values.states import whole

_NAME = "theory.action_values"


class ActionValues:
    """`q(obs)` gives the expected discounted return after each action. `action_values` makes it.

    Attributes:
        error: how much the values of young ages moved when twice as many ages were told apart, plus a bound on what
            rounding may have done to them, which counts as gamma nears 1.
    """

    def __init__(self, solution: Solution, error: float) -> None:
        self._solution = solution
        self.error = error

    def __call__(self, obs: ArrayLike) -> Floats:
        """Return q[n, actions] for obs[n, k], or q[actions] for one obs[k]."""
        states = self._solution.states
        rows = np.reshape(obs, (-1, *np.shape(obs)[-1:]))
        steps = _steps_of(states.scenario, rows)
        q = np.zeros((len(rows), states.scenario.actions.width))
        for step in np.unique(steps[steps < states.scenario.steps]).tolist():
            q[steps == step] = states.locate(rows[steps == step]) @ self._solution.at(step).T
        return q.reshape(*np.shape(obs)[:-1], q.shape[1])


def action_values(env: Scenario | str, policy: PolicyMaker | None, gamma: float) -> ActionValues:
    return values_within(env, policy, gamma, most_work=1.0, tolerance=TOLERANCE)


@progress("Computing the action values")
def values_within(
    env: Scenario | str,
    policy: PolicyMaker | None,
    gamma: float,
    most_work: float,
    tolerance: float,
) -> ActionValues:
    """The same with a share of the limits, and a tolerance of the caller's."""
    scenario = admit(env, _NAME, lambda own, share: check_size(own, share * most_work, not own.deadline, _NAME))
    check_gamma(gamma, scenario)
    probabilities = None if policy is None else policy()
    if probabilities is not None and not scenario.deadline:
        states = first_states(scenario, is_endless=True)
        probabilities.check_timeless(states.observations(states.choosing))
    solver = ToDeadline if scenario.deadline else Endless
    solution, error = refined(
        scenario,
        lambda states: solver(states, float(gamma), probabilities),
        not scenario.deadline,
        most_work,
        tolerance,
    )
    return ActionValues(solution, error)


def score_of_best(scenario: Scenario, gamma: float, most_work: float) -> float:
    """Return the expected score of the best policy for this gamma."""

    def score() -> Arrays:
        best = values_within(scenario, None, gamma, most_work, TOLERANCE)._solution
        if best.states.count * scenario.steps > most_work * MAX_BACKUPS:
            raise UnavailableError("an episode has too many steps for an exact score")
        return {"mean_cost": np.array(ToDeadline(best.states, 1.0, greedy_policy(best)).mean_cost())}

    return float(cached(["the score of the best policy", gamma], scenario, score)["mean_cost"])


def _steps_of(scenario: Scenario, obs: Floats) -> Ints:
    """Return the steps that have been taken; in the endless task, 0."""
    if not scenario.deadline:
        return np.zeros(len(scenario.view(obs).ages), np.int64)
    left = scenario.view(obs.astype(np.float64)).time_left
    taken = np.where(left == 0, scenario.steps, (scenario.horizon - left) / scenario.dt)
    slack = 1e-7 * scenario.steps  # of a float32
    taken = np.where(np.abs(taken - np.rint(taken)) <= slack, np.rint(taken), taken)
    return whole(f"the time that has passed, in steps of {scenario.dt:g},", taken, scenario.steps)
