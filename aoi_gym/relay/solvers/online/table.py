"""The values of all states at one step, and how they go back by a step.

Ages need no cut-off. Waiting gets worse with a while transmitting does not, so from some a on, the best policy
transmits as soon as it can. There the value is on its tail, base + a × slope, with the expected wait for energy as its
slope. Three things keep the table small:

- A row of age a is spelled out only as far as some state still prefers to wait. Those are the poor states, so the row
  holds the first `explicit[a]` battery levels, and the others are on their tails.
- If the last two nodes are all there are, and are equal, only the states in which the last is the richer are kept.
- Early in an episode few levels can have been reached, and late in it few can still be spent.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_gym.core import Floats, Int32s, Ints, UnavailableError
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online import lookups, sweeps
from aoi_gym.relay.solvers.online.chain import Node, expected_rows, laws_of, nodes_of, step_shares
from aoi_gym.relay.solvers.online.cuts import OptimisticCut
from aoi_gym.relay.solvers.online.numbering import Numbering, is_symmetric
from aoi_gym.relay.solvers.online.sweeps import BASE, LANES, SEND, SLOPE, TAPS, Shape

_MAX_BYTES = 4e9  # of address space: rows are written only as far as they are explicit
# Stands in for a second node where there is just one. A packet comes with every step, so it never holds anything up.
_ALWAYS_CHARGED = Node(1, np.array([[[0.0, 1.0]]]), (1.0,))


class ValueTable:
    """Starts at the end of the episode, where all values are 0.

    `limits[step, node]` may cut batteries off below their capacities. What overflows is then lost, which errs high,
    unless an optimistic `cut` is given. An `endless` table is for the long run.
    """

    def __init__(
        self,
        scenario: Scenario,
        capacities: Sequence[Any],
        what: str,
        limits: Ints | None = None,
        endless: bool = False,
        cut: OptimisticCut | None = None,
    ) -> None:
        self._scenario = scenario
        self._what = what
        self.nodes = nodes_of(scenario, capacities)
        self._all = [_ALWAYS_CHARGED, *self.nodes] if len(self.nodes) == 1 else self.nodes
        self.shares = step_shares(scenario)
        self._flight_steps = scenario.grid.flight_steps
        *outer, line, column = self._all
        self._probabilities = _stacked(self._all)
        self._outer_probabilities = [_stacked([node]) for node in outer]
        room = column.capacity + 1 + (LANES if column.capacity >= LANES // 2 - 1 else 0)
        self._outer_shape = [size for node in outer for size in (node.capacity + 1, node.phases)]
        plane = (math.prod(self._outer_shape), (line.capacity + 1) * line.phases, column.phases, room)

        tops = np.array([node.capacity for node in self._all])[None] if endless else self._tops_by_step(limits)
        symmetric = not endless and is_symmetric(scenario, capacities)
        self.numbering = Numbering.of(self._all, room, symmetric, tops)
        self._old_tops = tops[-1]
        self._shape = tuple(  # Numba takes a plain tuple far faster than a named one
            Shape(
                plane=math.prod(plane),
                block=math.prod(plane[1:]),
                line=math.prod(plane[2:]),
                columns=room,
                line_phases=line.phases,
                column_phases=column.phases,
                flight_steps=self._flight_steps,
                symmetric=int(symmetric),
            )
        )
        self._values = self._rows(expected_rows(scenario) + 2, plane)
        self._explicit = np.zeros(len(self._values), np.int64)
        self._tails = np.zeros((3, *plane))
        self._old_tails = np.zeros((3, *plane))
        self._thresholds = np.zeros(plane, np.int32)
        self._scratch = np.zeros(2 * (math.prod(plane) * bool(outer) + 2 * room + self._probabilities.shape[3]))
        self._cut, self._first_real = cut, len(self._all) - len(self.nodes)
        self._stays_at_top = np.zeros(tops.shape, np.int64)
        if cut is not None:
            self._stays_at_top[:, self._first_real :] = cut.is_cut[: len(tops)]
            self._values_at_top = cut.values_at_top(tops[:, self._first_real :])
        self._outer_after_send = self._outer_states_after_send()

    def back_up(self, step: int) -> Int32s:
        """Go back from step + 1 to `step`. Return thresholds[state], the least a that transmits, as a view."""
        tops, share = self.numbering.tops_at(step), self.shares[step] if step >= 0 else 1.0
        facts = (step, *tops[-2:].tolist(), *self._old_tops[-2:].tolist(), *self._stays_at_top[step, -2:].tolist())
        self._tails, self._old_tails = self._old_tails, self._tails
        self._expect_outer()
        planes = (self._old_tails.reshape(-1), self._tails.reshape(-1), self._thresholds.reshape(-1))
        shared = (*planes, self._probabilities[-2:], self._scratch, self._shape, facts, share)
        sweeps.begin(self._values.reshape(-1), self._explicit, *shared, self._outer_after_send)
        age, active = sweeps.sweep(self._values.reshape(-1), self._explicit, *shared, 1, int(tops[-2]) + 1)
        while active:
            self._grow()
            age, active = sweeps.sweep(self._values.reshape(-1), self._explicit, *shared, age, active)
        if 0 < step < self._flight_steps:
            self._thresholds[self._values[step] == self._tails[SEND]] = step
        if self._cut is not None and not np.isnan(self._values_at_top[step]):
            self._set_at_top(self._cut.scarcest, tops, self._values_at_top[step])
        self._old_tops = tops
        return self._thresholds.reshape(-1)

    def first_value(self) -> float:
        """Return the expected value at time 0, once the table has gone back that far."""
        total = 0.0
        for phases in np.ndindex(*(node.phases for node in self.nodes)):
            chance = math.prod(node.shares[phase] for node, phase in zip(self.nodes, phases, strict=True))
            state = self.numbering.states(np.array([self._scenario.node_initial_energy]), np.array([phases]), 0)
            total += chance * float(self._values[0].flat[state[0]])
        return total

    def cost_of_waiting(self, step: int, ages: Ints, batteries: Ints, phases: Ints) -> Floats:
        """Return Q(state, wait)[n] at `step`. Ask before going back to that step."""
        return ages * self.shares[step] + self._expected(ages + 1, batteries, phases)

    def cost_of_sending(self, batteries: Ints, phases: Ints) -> Floats:
        """The same for a transmit, whose cost does not depend on the age."""
        return self._expected(np.ones(len(batteries), np.int64), batteries - 1, phases)

    def _expected(self, ages: Ints, batteries: Ints, phases: Ints) -> Floats:
        numbering = self.numbering
        batteries, phases = numbering.completed(batteries, phases)
        return lookups.expected_values(
            self._values.reshape(len(self._values), -1),
            self._explicit,
            self._tails.reshape(3, -1),
            self._probabilities,
            self._old_tops,
            numbering.level_strides,
            numbering.phase_strides,
            numbering.symmetric,
            ages,
            np.ascontiguousarray(batteries),
            np.ascontiguousarray(phases),
        )

    def whole(self, rows: int = 0) -> tuple[Floats, Floats]:
        """Return copies of values[a, state], up to a row on the tails, and of slopes[state]. For an endless table."""
        explicit = int(np.count_nonzero(self._explicit))
        ages = np.arange(explicit, max(rows, explicit + 1)).reshape(-1, 1, 1, 1, 1)
        values = np.concatenate([self._values[:explicit], self._tails[BASE] + ages * self._tails[SLOPE]])
        columns = self._all[-1].capacity + 1
        return values[..., :columns], self._tails[SLOPE, ..., :columns].copy()

    def set_whole(self, values: Floats) -> None:
        """The reverse of `whole`, with the slopes as they are."""
        while len(self._values) < len(values) + 2:
            self._grow()
        last = len(values) - 1
        columns = values.shape[-1]
        self._values[:last, ..., :columns] = values[:last]
        self._explicit[:last] = self._all[-2].capacity + 1
        self._tails[BASE, ..., :columns] = values[last] - last * self._tails[SLOPE, ..., :columns]

    def _set_at_top(self, nodes: Sequence[int], tops: Ints, value: float) -> None:
        """Give one value, at every age, to the states in which these nodes are all at their tops."""
        levels: list[Any] = [slice(None)] * len(self._all)
        for node in np.add(nodes, self._first_real):
            levels[node] = tops[node]
        *others, column = levels
        states = (*(index for level in others for index in (level, slice(None))), slice(None), column)
        shape = (-1, *self._outer_shape, self._all[-2].capacity + 1, self._all[-2].phases, *self._tails.shape[-2:])
        self._values.reshape(shape)[: np.count_nonzero(self._explicit), *states] = value
        tails = self._tails.reshape(shape)
        tails[BASE, *states], tails[SLOPE, *states] = value, 0.0

    def _tops_by_step(self, limits: Ints | None) -> Ints:
        """Return tops[step, node]. A battery above its top is as good as one at it, or has a chance under 1e-12."""
        steps = np.arange(len(self.shares) + 1)
        spendable = np.maximum(-((steps - len(self.shares)) // self._flight_steps), 1)
        tops = np.tile([node.capacity for node in self._all], (len(steps), 1))
        for node, law in zip((-1, -2), reversed(laws_of(self._scenario)), strict=False):
            mean = max(law.rates) * self._scenario.dt * steps
            reachable = max(self._scenario.node_initial_energy) + np.ceil(mean + 7.5 * np.sqrt(mean) + 12)
            tops[:, node] = np.minimum(tops[:, node], np.minimum(reachable, spendable))
            if limits is not None:
                tops[:, node] = np.minimum(tops[:, node], limits[: len(steps), node])
        return tops

    def _outer_states_after_send(self) -> Ints:
        """For each state of the outer nodes, the one with a packet less at each; -1 if one of them is empty."""
        states = np.arange(math.prod(self._outer_shape)).reshape(self._outer_shape)
        after = np.full_like(states, -1)
        pairs = len(self._outer_shape) // 2
        after[(slice(1, None), slice(None)) * pairs] = states[(slice(None, -1), slice(None)) * pairs]
        for node in np.flatnonzero(self._stays_at_top[-1, :pairs]):
            at_top = after[(slice(None),) * 2 * node + (-1,)]
            at_top[at_top >= 0] += math.prod(self._outer_shape[2 * node + 1 :])
        return after.reshape(-1)

    def _expect_outer(self) -> None:
        """Take the expectation over the arrivals at all nodes but the last two, in every old row and tail."""
        plane = rest = self._thresholds.size
        for node, probabilities in zip(self._all, self._outer_probabilities, strict=False):
            rest //= (node.capacity + 1) * node.phases
            shared = (node.capacity + 1, rest, probabilities, self._scratch)
            sweeps.expect_outer(self._values.reshape(-1), plane, plane * int(np.count_nonzero(self._explicit)), *shared)
            sweeps.expect_outer(self._old_tails.reshape(-1), 0, SEND * plane, *shared)

    def _grow(self) -> None:
        larger = self._rows(len(self._values) * 3 // 2 + 1, self._thresholds.shape)
        for age, levels in enumerate(self._explicit.tolist()):
            lines = levels * self._all[-2].phases
            larger[age, :, :lines] = self._values[age, :, :lines]
        self._explicit = np.pad(self._explicit, (0, len(larger) - len(self._values)))
        self._values = larger

    def _rows(self, count: int, plane: tuple[int, ...]) -> Floats:
        if 8 * count * math.prod(plane) > _MAX_BYTES:
            raise UnavailableError(f"the state is too large for {self._what}: its values would take over 4 GB")
        return np.zeros((count, *plane))


def _stacked(nodes: Sequence[Node]) -> Floats:
    """Return probabilities[node, phase, next phase, count], padded with zeros."""
    phases = max(node.phases for node in nodes)
    counts = math.ceil(max(node.probabilities.shape[2] for node in nodes) / TAPS) * TAPS
    stacked = np.zeros((len(nodes), phases, phases, counts))
    for padded, node in zip(stacked, nodes, strict=True):
        padded[: node.phases, : node.phases, : node.probabilities.shape[2]] = node.probabilities
    return stacked
