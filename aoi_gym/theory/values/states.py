"""The states of a task under joint control, and one step between them, as `law.py` states it."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.basics.arrays import Floats, Ints, Observations
from aoi_gym.errors import InputError
from aoi_gym.observations import Layout
from aoi_gym.scenario import Scenario
from aoi_gym.simulation import law
from aoi_gym.theory.online.ages import Between
from aoi_gym.theory.online.chain import Node, after_harvest, first_chances, nodes_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SLACK = 1e-3  # of a step or a packet, by which an observation may miss its state
_MOVES_AT_ONCE = 10_000


class States:
    """They are numbered in C order over the age, the steps flown, and each node's battery and phase.

    Args:
        ages: those that are told apart, in steps. Any other is shared between its two neighbours.
        is_capped: whether an age past the oldest counts as that one. Otherwise the last two are extrapolated.
    """

    def __init__(self, scenario: Scenario, ages: Floats, is_capped: bool = False) -> None:
        self.scenario = scenario
        self.ages = ages
        self._oldest = ages[-1] if is_capped else math.inf
        self._nodes = nodes_of(scenario, scenario.node_capacity)
        self._harvests = [node.matrix() for node in self._nodes]
        levels = [size for node in self._nodes for size in (node.capacity + 1, node.phases)]
        self._shape = (len(ages), scenario.grid.flight_steps, *levels)
        self.count = math.prod(self._shape)
        self.per_age = self.count // len(ages)
        self.per_link = math.prod(levels)  # states that differ in their nodes alone

        age, flown, *nodes = np.indices(self._shape).reshape(len(self._shape), -1)
        self._phases = np.transpose(nodes[1::2])
        self._all = law.State(
            batteries=np.transpose(nodes[::2]),
            held=np.column_stack([np.zeros(self.count), ages[age]]),
            sent=flown[:, None].astype(np.float64),
            sender=np.where(flown > 0, 0, law.NOBODY),
            flown=flown,
        )
        self.choosing = np.flatnonzero(law.can_send(scenario, self._all))  # elsewhere a transmit is a wait

    def start(self) -> Floats:
        return np.pad(first_chances(self._nodes, self.scenario), (0, self.count - self.per_link))

    def observations(self, which: Ints | slice = slice(None)) -> Observations:
        """Return what the env shows in these states. A time left is the whole horizon."""
        scenario = self.scenario
        flown = self._all.flown[which]
        entries = {
            "batteries": self._all.batteries[which],
            "age": self._all.age[which] * scenario.dt,
            "in_flight": np.where(flown > 0, scenario.delay - flown * scenario.dt, 0.0),
            "time_left": scenario.horizon,
            "switches": self._phases[which][:, scenario.switched_nodes],
        }
        return Layout(scenario.observation_names).build(len(flown), entries)

    def locate(self, obs: ArrayLike) -> Between:
        """Return the state at or below the age of each of obs[n, k], and its share of the way to the next age."""
        scenario = self.scenario
        seen = scenario.view(np.asarray(obs, np.float64))
        flown = np.where(seen.in_flight == 0, 0, (scenario.delay - seen.in_flight) / scenario.dt)
        phases = np.zeros(seen.batteries.shape, np.int64)
        if scenario.switched_nodes:
            phases[:, scenario.switched_nodes] = whole("a switch", seen.switches, 1)
        return self._numbers(
            whole(f"the age, in steps of {scenario.dt:g},", seen.age / scenario.dt, 2**53),
            whole("the number of steps that an update has flown", flown, self._shape[1] - 1),
            whole("a battery", seen.batteries, [node.capacity for node in self._nodes]),
            phases,
        )

    def _numbers(self, ages: Floats | Ints, flown: Ints, batteries: Ints, phases: Ints) -> Between:
        age = Between.of(np.minimum(ages, self._oldest), self.ages)
        nodes = (column for pair in zip(batteries.T, phases.T, strict=True) for column in pair)
        return Between(np.asarray(np.ravel_multi_index((age.below, flown, *nodes), self._shape)), age.share)

    def step(self, length: float | None = None) -> tuple[list["csr_array"], Floats]:
        """Return each action's chances[states, states] up to the harvest, and the expected rewards[states, 2]."""
        from scipy.sparse import csr_array

        moves = [csr_array((self.count, self.count)) for _ in range(2)]
        rewards = np.zeros((self.count, 2))
        rows = np.arange(self.count + 1, dtype=np.int32)
        for action in range(2):
            wants = np.full((self.count, 1), bool(action))
            for through, chance in law.outcomes(self.scenario):
                after, area = law.step(self.scenario, self._all, wants, length, through)
                rewards[:, action] -= chance * area
                flown = after.flown % self._shape[1]  # a step that is cut short may end before its landing
                below, share = self._numbers(after.age, flown, after.batteries, self._phases)
                for to, weight in ((below, 1 - share), (below + self.per_age, share)):
                    moves[action] += csr_array((chance * weight, to.astype(np.int32), rows), shape=moves[0].shape)
        return moves, rewards

    def with_harvest(self, moves: "csr_array", negligible: float = 0.0) -> "csr_array":
        """Return the chances[states, states] of a whole step, without the harvests that are `negligible`."""
        from scipy.sparse import csr_array

        harvest = harvest_matrix(self._nodes, negligible)
        levels = moves.indices % self.per_link
        # Each move is replaced by the harvest's row of its batteries, among the states of its age and flight.
        ends = np.append(0, np.diff(harvest.indptr)[levels].cumsum())
        chances, columns = np.empty(ends[-1]), np.empty(ends[-1], np.int32)
        for first in range(0, len(levels), _MOVES_AT_ONCE):
            some = slice(first, first + _MOVES_AT_ONCE)
            rows = harvest[levels[some]]
            sizes = np.diff(rows.indptr)
            own = slice(ends[first], ends[first] + rows.nnz)
            chances[own] = rows.data * moves.data[some].repeat(sizes)
            columns[own] = rows.indices + (moves.indices[some] - levels[some]).repeat(sizes)
        return csr_array((chances, columns, ends[moves.indptr].astype(np.int32)), shape=moves.shape)

    def before_harvest(self, values: Floats) -> Floats:
        """Return the expectation of values[states] over a harvest. It is far cheaper than the whole matrix."""
        return after_harvest(values.reshape(-1, self.per_link), self._harvests).ravel()


def harvest_matrix(nodes: Sequence[Node], negligible: float = 0.0) -> "csr_array":
    """Return the chances of one step's harvest at all nodes. The other entries of a row make up for negligible ones."""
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
