"""For one source: a step as matrices, the true action values, and the exact score of a policy."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core import DataWarning, Floats, InputError, Ints, UnavailableError
from aoi_gym.core.progress import progress
from aoi_gym.mdp import AskedPolicy, PolicyMaker, check_gamma
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.solvers.states import Matrices, States, sizes_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_STATES = 1_000_000
MAX_VALUES = 50_000_000  # states × steps, of the action values up to a deadline; eight bytes each
MAX_STEPS = 100_000
_NAME = "theory.action_values"
_FIRST_AGES = 32
_NEGLIGIBLE = 1e-15  # a state's probability
_SETTLED = 1e-9  # as a share of the values


class SlottedMDP:
    """One step of a network with one source, as `MDP` describes it."""

    def __init__(self, network: SlottedNetwork, ages: int) -> None:
        self._states = States(network, {0: ages})
        self._matrices = matrices = Matrices(network.distinct_sources[0], ages)
        self.observations = self._states.observations(0).reshape(-1, *network.observation_space.shape)
        self.transitions: list[csr_array] = [each @ matrices.by_nature for each in matrices.by_action]
        costs = network.costs_up_to(ages)[matrices.ages]
        self.rewards: Floats = -np.column_stack([each @ costs for each in matrices.by_action])
        self.start = matrices.start

    def index(self, obs: ArrayLike) -> Ints:
        """Return the state[n] of a batch of observations, or that of one."""
        numbers = self._states.numbers(obs)
        return numbers[..., 0] if self._states.network.control == "joint" else numbers

    def _asked(self, policy: AskedPolicy, step: int, which: Any = slice(None)) -> Floats:
        """Return the probabilities[states, actions] of a policy in some states."""
        obs = self.observations[which].copy()
        network = self._states.network
        if network.deadline:
            network.view(obs).time_left[...] = network.horizon - step
        return policy(obs, step).reshape(len(obs), -1)

    def _backed_up(self, values: Floats, gamma: float) -> Floats:
        return self.rewards + gamma * np.column_stack([each @ values for each in self.transitions])


def _model(network: SlottedNetwork, ages: int, name: str, steps: int = 1) -> SlottedMDP:
    if network.sources > 1:
        raise UnavailableError(
            f"{name} takes a network with one source. For several, use evaluate() or theory.priced_floor"
        )
    (states,) = sizes_of(network, {0: ages})
    if states > MAX_STATES or states * steps > MAX_VALUES:
        raise UnavailableError(
            f"{name} would need {states:,} states at {steps:,} steps, and takes {MAX_STATES:,} states and "
            f"{MAX_VALUES:,} states × steps. Give a max_age, or shorten the horizon"
        )
    return SlottedMDP(network, ages)


def mdp(network: SlottedNetwork) -> SlottedMDP:
    return _model(network, network.oldest_age + 1, "theory.mdp")


def expected_age(policy: PolicyMaker, network: SlottedNetwork) -> float:
    return _expectation(policy, network, of_age=True)


def expected_cost(policy: PolicyMaker, network: SlottedNetwork) -> float:
    return _expectation(policy, network, of_age=False)


@progress("Computing the expected score")
def _expectation(policy: PolicyMaker, network: SlottedNetwork, of_age: bool) -> float:
    """Follow the probability of each state through an episode. Older ages are added as they are reached."""
    if network.horizon > MAX_STEPS:
        raise UnavailableError(f"an exact score takes at most {MAX_STEPS:,} steps. evaluate() estimates it")
    scored = network.model_copy(update={"cost": None}) if of_age else network
    ages = min(_FIRST_AGES, network.oldest_age + 1)
    model = _model(scored, ages, "an exact score")
    asked = policy()
    mass, total = model.start, 0.0
    for step in range(network.horizon):
        if ages <= network.oldest_age and mass[ages - 1 :: ages].max() > _NEGLIGIBLE:
            more = min(2 * ages, network.oldest_age + 1)
            mass = np.pad(mass.reshape(-1, ages), ((0, 0), (0, more - ages))).ravel()
            ages, model = more, _model(scored, more, "an exact score")
        reached = np.flatnonzero(mass > _NEGLIGIBLE)
        by_action = np.zeros(model.rewards.shape)
        by_action[reached] = mass[reached, None] * model._asked(asked, step, reached)
        total -= float((by_action * model.rewards).sum())
        mass = np.sum([own @ matrix for own, matrix in zip(by_action.T, model.transitions, strict=True)], axis=0)
    return asked.confirmed(total / network.horizon, of_age)


class SlottedValues:
    """The `ActionValues` of a network with one source."""

    def __init__(self, model: SlottedMDP, at: Callable[[int], Floats], error: float) -> None:
        self._model = model
        self._at = at
        self.error = error

    def __call__(self, obs: ArrayLike) -> Floats:
        """Return q[n, actions] for a batch of observations, or q[actions] for one."""
        network, states = self._model._states.network, self._model.index(obs)
        seen = network.view(obs)
        left = seen.time_left.reshape(states.shape) if network.deadline else np.full(states.shape, network.horizon)
        if (seen.age > network.oldest_age).any() or not np.isin(left, np.arange(network.horizon + 1)).all():
            raise InputError("no episode of this network has that age, or that time left")
        q = np.zeros((*states.shape, network.actions.width))
        for own in np.unique(left[left > 0]).tolist():
            q[left == own] = self._at(network.horizon - int(own))[states[left == own]]
        return q


@progress("Computing the action values")
def action_values(network: SlottedNetwork, policy: PolicyMaker | None, gamma: float) -> SlottedValues:
    check_gamma(gamma, network)
    steps = network.horizon if network.deadline else 1
    # The clock may be set back in an observation, so an age may outgrow the horizon, up to twice that.
    model = _model(network, min(network.max_age or 2 * network.horizon, 2 * network.horizon) + 1, _NAME, steps)
    asked = None if policy is None else policy()
    if not network.deadline:
        return _endless(network, model, asked, gamma)
    values = np.zeros((steps + 1, len(model.start)))
    for step in reversed(range(steps)):
        q = model._backed_up(values[step + 1], gamma)
        values[step] = q.max(axis=1) if asked is None else (model._asked(asked, step) * q).sum(axis=1)
    return SlottedValues(model, lambda step: model._backed_up(values[step + 1], gamma), 0.0)


def _endless(network: SlottedNetwork, model: SlottedMDP, asked: AskedPolicy | None, gamma: float) -> SlottedValues:
    """Double the ages until the values of those that an episode can show have settled."""

    def shown(model: SlottedMDP, q: Floats) -> Floats:
        return q[model._matrices.ages <= network.oldest_age]

    if asked is not None:
        asked.check_timeless(model.observations)
    ages, q, error = model._states.ages[0], _solved(model, asked, gamma), np.inf
    while ages - 1 != network.max_age and error > _SETTLED * np.abs(shown(model, q)).max():
        if 2 * len(q) > MAX_STATES:
            warnings.warn(f"these values may be off by {error:.1g}, as ages were cut off", DataWarning, stacklevel=1)
            break
        before, ages = shown(model, q), min(2 * ages, (network.max_age or 2 * ages) + 1)
        model = _model(network, ages, _NAME)
        q = _solved(model, asked, gamma)
        error = float(np.abs(shown(model, q) - before).max())
    return SlottedValues(model, lambda step: q, 0.0 if ages - 1 == network.max_age else error)


def _solved(model: SlottedMDP, asked: AskedPolicy | None, gamma: float) -> Floats:
    """Return q[states, actions]: by one linear solve for a given policy, and by policy iteration for the best."""
    from scipy.sparse import diags_array, eye_array
    from scipy.sparse.linalg import spsolve

    one_hot = np.eye(model.rewards.shape[1])
    policy = one_hot[model.rewards.argmax(axis=1)] if asked is None else model._asked(asked, 0)
    while True:
        moves = sum(diags_array(own) @ matrix for own, matrix in zip(policy.T, model.transitions, strict=True))
        values = spsolve((eye_array(len(policy)) - gamma * moves).tocsc(), (policy * model.rewards).sum(axis=1))
        q = model._backed_up(values, gamma)
        is_better = q.max(axis=1) - (policy * q).sum(axis=1) > 1e-13 * np.abs(values)
        if asked is not None or not is_better.any():
            return q
        policy[is_better] = one_hot[q.argmax(axis=1)[is_better]]
