"""All states of a small task with one agent, and one step between them, as its `Dynamics` states it."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core import Floats, InputError, Ints, Observations
from aoi_gym.relay.control import dynamics_of
from aoi_gym.relay.dynamics import Integral, State
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.ages import Between
from aoi_gym.relay.solvers.online.chain import Node, after_harvest, count_states, first_probabilities, nodes_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SLACK = 1e-3  # of a step or a packet, by which an observation may miss its state
_MOVES_AT_ONCE = 10_000


def count_flights(scenario: Scenario) -> int:
    """Return the number of states of the channel: free, or so many steps into the flight of one link's update."""
    return 1 + len(dynamics_of(scenario).links) * (scenario.grid.flight_steps - 1)


def count_all(scenario: Scenario, ages: int) -> int:
    """Return the number of states, if each age takes so many values."""
    return (
        ages ** dynamics_of(scenario).num_ages
        * count_flights(scenario)
        * count_states(scenario, scenario.node_capacity)
    )


class States:
    """They are numbered in C order over each age, the channel, and each node's battery and phase.

    Args:
        ages: those that are told apart, in steps. Any other is shared between its two neighbours.
        is_capped: whether an age past the oldest counts as that one. Otherwise the last two are extrapolated.
        is_pessimistic: whether that oldest age costs what the oldest of an episode does.

    Attributes:
        allowed: the mask[states, actions].
        choosing: the states in which an action other than a wait is allowed.
    """

    def __init__(self, scenario: Scenario, ages: Floats, is_capped: bool = False, is_pessimistic: bool = False) -> None:
        self._is_pessimistic = is_pessimistic
        self.scenario = scenario
        self.dynamics = dynamics = dynamics_of(scenario)
        self.ages = ages
        self._oldest = ages[-1] if is_capped else math.inf
        self._nodes = nodes_of(scenario, scenario.node_capacity)
        self._harvests = [node.matrix() for node in self._nodes]
        levels = [size for node in self._nodes for size in (node.capacity + 1, node.phases)]
        self._shape = (*[len(ages)] * dynamics.num_ages, count_flights(scenario), *levels)
        self.count = math.prod(self._shape)
        self.per_link = math.prod(levels)  # states that differ in their nodes alone

        digits: Any = np.indices(self._shape, np.int32).reshape(len(self._shape), -1).T
        age, flight, nodes = np.split(digits, [dynamics.num_ages, dynamics.num_ages + 1], axis=1)
        link, flown = np.divmod(flight[:, 0] - 1, max(scenario.grid.flight_steps - 1, 1))
        is_busy = flight[:, 0] > 0
        self._phases = nodes[:, 1::2]
        self._all = State(nodes[:, ::2], ages[age], is_busy * (link + 1), is_busy * (flown + 1), np.zeros((1, 0)))
        self.allowed = dynamics.allowed(self._all)
        self.choosing = np.flatnonzero(self.allowed[:, 1:].any(axis=1))

    def start(self) -> Floats:
        return np.pad(first_probabilities(self._nodes, self.scenario), (0, self.count - self.per_link))

    def younger_than(self, age: int) -> Ints:
        """Return the states whose ages are all less than so many steps. They have one order on any grid of ages."""
        return np.flatnonzero((self._all.ages < age).all(axis=1))

    def just_landed(self) -> Ints:
        """Return the states in which the first age is that of an update which has just landed."""
        return np.flatnonzero((self._all.ages[:, 0] == self.scenario.grid.flight_steps) & (self._all.sending == 0))

    def observations(self, which: Ints | slice = slice(None)) -> Observations:
        """Return what the env shows in these states. A time left is the whole horizon."""
        scenario = self.scenario
        flown = self._all.flown[which]
        entries = {
            "batteries": self._all.batteries[which],
            "age": self._all.ages[which, 0] * scenario.dt,
            "ages": self._all.ages[which] * scenario.dt,
            "in_flight": np.where(flown > 0, scenario.delay - flown * scenario.dt, 0.0),
            "sending": self._all.sending[which],
            "time_left": scenario.horizon,
            "switches": self._phases[which][:, scenario.switched_nodes],
        }
        return scenario.layout.build(len(flown), entries)

    def nearest(self, obs: ArrayLike) -> Ints:
        """Return the state of each of obs[n, k]. An old age counts as the nearest one that is told apart."""
        state, phases = self._state_of(obs)
        ages = self.ages[np.searchsorted((self.ages[1:] + self.ages[:-1]) / 2, state.ages)]
        return np.rint(self._weights(state._replace(ages=ages), phases) @ np.arange(self.count)).astype(np.int64)

    def locate(self, obs: ArrayLike) -> "csr_array":
        """Return the weights[n, states] with which obs[n, k] lie between the states around their ages."""
        return self._weights(*self._state_of(obs))

    def _state_of(self, obs: ArrayLike) -> tuple[State, Ints]:
        """Return it with the phases of the switches."""
        scenario = self.scenario
        seen = scenario.view(np.asarray(obs, np.float64))
        flown = np.where(seen.in_flight == 0, 0, (scenario.delay - seen.in_flight) / scenario.dt)
        phases = np.zeros(seen.batteries.shape, np.int64)
        if scenario.switched_nodes:
            phases[:, scenario.switched_nodes] = whole("a switch", seen.switches, 1)
        state = State(
            whole("a battery", seen.batteries, [node.capacity for node in self._nodes]),
            whole(f"the age, in steps of {scenario.dt:g},", seen.ages / scenario.dt, 2**53).astype(np.float64),
            whole("the action whose update is in flight", seen.sending, len(self.dynamics.links)),
            whole("the number of steps that an update has flown", flown, scenario.grid.flight_steps - 1),
            self._all.relayed,
        )
        return state, phases

    def _weights(self, state: State, phases: Ints) -> "csr_array":
        from scipy.sparse import csr_array

        steps = self.scenario.grid.flight_steps
        flown = state.flown % steps  # a step that is cut short may end before its landing
        flight = np.where(flown > 0, np.maximum(state.sending - 1, 0) * (steps - 1) + flown, 0)
        nodes = [column for pair in zip(state.batteries.T, phases.T, strict=True) for column in pair]
        ages = [Between.of(np.minimum(own, self._oldest), self.ages) for own in state.ages.T]
        rows = np.arange(len(flown) + 1, dtype=np.int32)
        weights = csr_array((len(flown), self.count))
        for corner in itertools.product(*((False, True) if age.share.any() else (False,) for age in ages)):
            sides = list(zip(ages, corner, strict=True))
            places = np.ravel_multi_index((*(age.below + above for age, above in sides), flight, *nodes), self._shape)
            shares = math.prod(age.share if above else 1 - age.share for age, above in sides)
            weights += csr_array((shares, np.asarray(places, np.int32), rows), shape=weights.shape)
        return weights

    def step(self, length: float | None = None, integral: Integral | None = None) -> tuple[list["csr_array"], Floats]:
        """Return each action's probabilities[states, states] up to the harvest, and the rewards[states, actions].

        The arguments are those of `Dynamics.step`.
        """
        from scipy.sparse import csr_array, diags_array

        dynamics = self.dynamics
        by_link = [dynamics.outcomes(link) for link in range(len(dynamics.links))]
        outcomes = np.array(list(itertools.zip_longest(*by_link, fillvalue=(0.0, 0.0))))  # [outcome, link, 2]
        state = self._all
        if self._is_pessimistic:
            oldest = max(self.scenario.steps - 1, self._oldest)
            state = state._replace(ages=np.where(state.ages == self._oldest, oldest, state.ages))
        moves = [csr_array((self.count, self.count)) for _ in range(self.scenario.actions.width)]
        rewards = np.zeros((self.count, self.scenario.actions.width))
        for action in range(self.scenario.actions.width):
            link = np.maximum(np.where(self._all.sending > 0, self._all.sending, action) - 1, 0)
            for outcome in outcomes:
                through, probability = outcome[link].T
                after, cost = dynamics.step(state, np.full(self.count, action), length, through, integral)
                rewards[:, action] -= probability * cost
                moves[action] += diags_array(probability) @ self._weights(after, self._phases)
        return moves, rewards

    def with_harvest(self, moves: "csr_array", negligible: float = 0.0) -> "csr_array":
        """Return the probabilities[states, states] of a whole step, without the harvests that are `negligible`."""
        from scipy.sparse import csr_array

        harvest = harvest_matrix(self._nodes, negligible)
        levels = moves.indices % self.per_link
        # Each move is replaced by the harvest's row of its batteries, among the states of its age and flight.
        ends = np.append(0, np.diff(harvest.indptr)[levels].cumsum())
        probabilities, columns = np.empty(ends[-1]), np.empty(ends[-1], np.int32)
        for first in range(0, len(levels), _MOVES_AT_ONCE):
            some = slice(first, first + _MOVES_AT_ONCE)
            rows = harvest[levels[some]]
            sizes = np.diff(rows.indptr)
            own = slice(ends[first], ends[first] + rows.nnz)
            probabilities[own] = rows.data * moves.data[some].repeat(sizes)
            columns[own] = rows.indices + (moves.indices[some] - levels[some]).repeat(sizes)
        return csr_array((probabilities, columns, ends[moves.indptr].astype(np.int32)), shape=moves.shape)

    def before_harvest(self, values: Floats) -> Floats:
        """Return the expectation of values[states] over a harvest. It is far cheaper than the whole matrix."""
        return after_harvest(values.reshape(-1, self.per_link), self._harvests).ravel()


def harvest_matrix(nodes: Sequence[Node], negligible: float = 0.0) -> "csr_array":
    """Return the probabilities of one step's harvest at all nodes. Negligible ones are shared among the rest."""
    from scipy.sparse import csr_array, diags_array, kron

    harvest = csr_array(functools.reduce(kron, (csr_array(node.matrix()) for node in nodes)))
    harvest.data[harvest.data <= negligible] = 0
    if negligible:
        harvest = diags_array(1 / harvest.sum(axis=1)) @ harvest
    harvest.eliminate_zeros()
    harvest.sort_indices()
    return harvest


def whole(name: str, values: Floats, most: ArrayLike) -> Ints:
    """Round entries of observations, and refuse those that the env cannot show."""
    nearest = np.rint(values)
    is_right = (np.abs(values - nearest) <= _SLACK + 1e-6 * nearest) & (nearest >= 0) & (nearest <= np.asarray(most))
    if not is_right.all():
        raise InputError(
            f"no state of this env has that observation: {name} cannot be {values[~is_right][0]:g}. "
            "Give observations as the env shows them, before any wrapper."
        )
    return nearest.astype(np.int64)
