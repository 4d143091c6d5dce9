"""The true action values of a policy, or of the best one."""

import numbers
import warnings

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.basics.arrays import Arrays, Floats, Ints
from aoi_gym.basics.progress import progress
from aoi_gym.errors import DataWarning, InputError, UnavailableError
from aoi_gym.scoring.checking.exact import ExactPolicy
from aoi_gym.scoring.policies import Agent, Policy
from aoi_gym.solvers.cache import cached
from aoi_gym.tasks.relay.scenario import Scenario
from aoi_gym.tasks.relay.solvers.values.bellman import Endless, Probabilities, Solution, ToDeadline, greedy_policy
from aoi_gym.tasks.relay.solvers.values.nearest import admit
from aoi_gym.tasks.relay.solvers.values.refining import MAX_BACKUPS, TOLERANCE, check_size, first_states, refined
from aoi_gym.tasks.relay.solvers.values.states import States, whole

_MOST_GAMMA = 1 - 1e-9  # of the endless task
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


def action_values(
    env: Scenario | str, policy: Policy | None = None, gamma: float = 0.99, *, deterministic: bool | None = None
) -> ActionValues:
    values = values_within(env, policy, gamma, deterministic, most_work=1.0, tolerance=TOLERANCE)
    if values.error > TOLERANCE * values._solution.states.scenario.cost_of_a_slot:
        causes = "the policy tells more ages apart than the limits allow, or gamma is so near 1 that rounding counts"
        message = f"these values may be off by {values.error:.1g}: {causes}"
        warnings.warn(message, DataWarning, stacklevel=4)
    return values


@progress("Computing the action values")
def values_within(
    env: Scenario | str,
    policy: Policy | None,
    gamma: float,
    deterministic: bool | None,
    most_work: float,
    tolerance: float,
) -> ActionValues:
    """The same with a share of the limits, and a tolerance of the caller's."""
    if isinstance(gamma, bool) or not isinstance(gamma, numbers.Real) or not 0 <= gamma <= 1:
        raise InputError(f"gamma should be a number from 0 to 1, got {gamma!r}")
    scenario = admit(env, _NAME, lambda own, share: check_size(own, share * most_work, not own.deadline, _NAME))
    if gamma > _MOST_GAMMA and not scenario.deadline:
        raise UnavailableError(
            "the endless task has no values at gamma=1, and past 1 - 1e-9 rounding would hide which action is better. "
            "Lower it, or give the scenario deadline=True."
        )
    probabilities = None
    if policy is not None:
        probabilities = ExactPolicy(policy, scenario, deterministic, keep=scenario.deadline)
    if isinstance(policy, Agent) and probabilities is not None and not scenario.deadline:
        _check_timeless(probabilities, first_states(scenario, is_endless=True))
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
        best = values_within(scenario, None, gamma, None, most_work, TOLERANCE)._solution
        if best.states.count * scenario.steps > most_work * MAX_BACKUPS:
            raise UnavailableError("an episode has too many steps for an exact score")
        return {"mean_cost": np.array(ToDeadline(best.states, 1.0, greedy_policy(best)).mean_cost())}

    return float(cached(["the score of the best policy", gamma], scenario, score)["mean_cost"])


def _check_timeless(policy: Probabilities, states: States) -> None:
    """The endless task has no clock, and an `Agent` may read one. It is asked as at step 0."""
    steps = states.scenario.steps
    obs = states.observations(states.choosing)
    first = policy(obs.copy(), 0)
    asked = np.unique(np.geomspace(1, steps, 64).astype(int) - 1).tolist()
    changes_at = next((step for step in asked if not np.array_equal(policy(obs.copy(), step), first)), None)
    remedy = "For the values of whole episodes, give the scenario deadline=True."
    if changes_at is not None and changes_at < steps / 2:
        raise UnavailableError(f"the policy depends on the step, which the endless task does not count. {remedy}")
    if changes_at is not None:
        message = f"the policy changes late in an episode; these are the values of how it begins one. {remedy}"
        warnings.warn(message, DataWarning, stacklevel=7)


def _steps_of(scenario: Scenario, obs: Floats) -> Ints:
    """Return the steps that have been taken; in the endless task, 0."""
    if not scenario.deadline:
        return np.zeros(len(scenario.view(obs).ages), np.int64)
    left = scenario.view(obs.astype(np.float64)).time_left
    taken = np.where(left == 0, scenario.steps, (scenario.horizon - left) / scenario.dt)
    slack = 1e-7 * scenario.steps  # of a float32
    taken = np.where(np.abs(taken - np.rint(taken)) <= slack, np.rint(taken), taken)
    return whole(f"the time that has passed, in steps of {scenario.dt:g},", taken, scenario.steps)
