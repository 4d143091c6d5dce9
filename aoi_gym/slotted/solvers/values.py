"""For one source: a step as matrices, and the true action values."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core import Floats, InputError, Ints, UnavailableError, cost_at
from aoi_gym.core.progress import progress
from aoi_gym.mdp import AskedPolicy, PolicyMaker, check_gamma, first_excess
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.solvers.long_run import MAX_ENTRIES
from aoi_gym.slotted.solvers.states import States, advice, entries_of, model_of, sizes_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_STATES = 1_000_000
MAX_VALUES = 50_000_000  # states × steps, of the action values up to a deadline; eight bytes each
_NAME = "theory.action_values"
_SETTLED = 1e-9  # as a share of the values


class SlottedMDP:
    """One step of a network with one source, as `MDP` describes it."""

    def __init__(self, network: SlottedNetwork, ages: int) -> None:
        self._states = States(network, {0: ages})
        self._mdp = model_of(network, 0, ages).finite()
        self.observations = network.sort.observations(0, ages).reshape(-1, *network.observation_space.shape)
        self.rewards: Floats = -self._mdp.costs.T
        self.start = self._mdp.start

    @property
    def transitions(self) -> list["csr_array"]:
        return self._mdp.transitions

    def index(self, obs: ArrayLike) -> Ints:
        """Return the state[n] of a batch of observations, or that of one."""
        numbers = self._states.numbers(obs)
        return numbers[..., 0] if self._states.network.control == "joint" else numbers

    def _asked(self, policy: AskedPolicy, step: int) -> Floats:
        """Return the probabilities[actions, states] of a policy."""
        obs = self.observations.copy()
        network = self._states.network
        if network.deadline:
            network.view(obs).time_left[...] = network.horizon - step
        return policy(obs, step).reshape(len(obs), -1).T


def _model(network: SlottedNetwork, ages: int, name: str, steps: int = 1) -> SlottedMDP:
    if network.sources > 1:
        raise UnavailableError(
            f"{name} takes a network with one source. For several, use evaluate() or theory.priced_floor"
        )
    ages = 1 if network.has_own_sources else ages
    (states,) = sizes_of(network, {0: ages})
    if excess := first_excess(
        ("states", states, MAX_STATES),
        ("states × steps", states * steps, MAX_VALUES),
        ("transitions", entries_of(network, {0: ages}), 2 * MAX_ENTRIES),
    ):
        raise UnavailableError(f"{name} would need {excess}. {advice(network, False)}")
    return SlottedMDP(network, ages)


def mdp(network: SlottedNetwork) -> SlottedMDP:
    return _model(network, network.oldest_age + 1, "theory.mdp")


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
        if not np.isin(left, np.arange(network.horizon + 1)).all() or not self._are_known(obs, states, left):
            raise InputError("no episode of this network has that state, with that time left")
        q = np.zeros((*states.shape, network.actions.width))
        for own in np.unique(left[left > 0]).tolist():
            q[left == own] = self._at(network.horizon - int(own))[states[left == own]]
        return q

    def _are_known(self, obs: ArrayLike, states: Ints, left: Any) -> bool:
        """Of a source whose states go on past the horizon, only those that an episode can reach in time are."""
        network = self._model._states.network
        if not network.has_own_sources:
            return bool((network.view(obs).age <= network.oldest_age).all())
        tables = network.kinds[0].tables
        return tables.steps == np.inf or bool((states < tables.reach[network.horizon - left.astype(int)]).all())


@progress("Computing the action values")
def action_values(network: SlottedNetwork, policy: PolicyMaker | None, gamma: float) -> SlottedValues:
    check_gamma(gamma, network)
    network.sort.ages_that_matter(long_run=not network.deadline)  # refuses states without end
    steps = network.horizon if network.deadline else 1
    # The clock may be set back in an observation, so an age may outgrow the horizon, up to twice that.
    model = _model(network, min(network.max_age or 2 * network.horizon, 2 * network.horizon) + 1, _NAME, steps)
    asked = None if policy is None else policy()
    if not network.deadline:
        return _endless(network, model, asked, gamma)
    values = np.zeros((steps + 1, len(model.start)))
    for step in reversed(range(steps)):
        q = model._mdp.backed_up(values[step + 1], gamma)
        values[step] = q.min(axis=0) if asked is None else (model._asked(asked, step) * q).sum(axis=0)
    return SlottedValues(model, lambda step: -model._mdp.backed_up(values[step + 1], gamma).T, 0.0)


def _endless(network: SlottedNetwork, model: SlottedMDP, asked: AskedPolicy | None, gamma: float) -> SlottedValues:
    """Add ages until it makes no difference to those that an episode can show what the oldest one costs.

    From there on an age may rise for ever. So a pessimistic cut charges the most that a later one costs.
    """
    if asked is not None:
        asked.check_timeless(model.observations)
    while True:
        mdp, ages = model._mdp, model._states.ages[0]
        policy, age = None if asked is None else model._asked(asked, 0), np.arange(len(mdp.start)) % ages
        low = high = mdp.discounted(gamma, policy)
        if ages - 1 != network.max_age and not network.has_own_sources:
            extra = np.array([moves @ (age == ages - 1) for moves in mdp.moves]) * _later_cost(network, ages - 1, gamma)
            high = dataclasses.replace(mdp, costs=mdp.costs + extra).discounted(gamma, policy)
        is_shown = age <= network.oldest_age
        if (error := float(np.abs(high - low)[:, is_shown].max())) <= _SETTLED * np.abs(low[:, is_shown]).max():
            return SlottedValues(model, lambda step: -low.T, error)  # noqa: B023
        model = _model(network, min(2 * ages, (network.max_age or 2 * ages) + 1), _NAME)


def _later_cost(network: SlottedNetwork, age: int, gamma: float) -> float:
    """Return by how much more than this age any of the next ones costs, up to where the discount leaves nothing."""
    last = min(age + 100 / (1 - gamma), network.max_age or np.inf)
    ages = np.geomspace(age, last, 1000).round()
    costs = ages if network.cost is None else cost_at(network.cost, ages)
    return float(np.abs(costs - costs[0]).max())
