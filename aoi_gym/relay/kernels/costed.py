"""Any kernel, with the integral of a cost in place of the area under the age as its reward.

Updates start on the grid, so every age is whole steps as a step starts, and a table serves every cost. The rows that
`totals` gains are the COST so far, and the STEP and each age's BIRTH as they were when it was last paid.
"""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_gym.core import Arrays, Floats, Int32s, Ints, Observations, compiled, integral_at
from aoi_gym.relay.kernels import physics
from aoi_gym.relay.scenario import Scenario

_COST, _STEP, BIRTHS = range(physics.TOTALS, physics.TOTALS + 3)


class CostedKernel:
    """`birth_rows` are those of `state` in which the inner kernel keeps the birth of each age's freshest update."""

    def __init__(self, inner: Any, scenario: Scenario, birth_rows: Sequence[int]) -> None:
        self._inner, self._scenario, self._birth_rows = inner, scenario, np.array(birth_rows)
        self._weights = np.array(scenario.source_weights)
        self.rules_of, self.first_state, self.settle = inner.rules_of, inner.first_state, inner.settle

    @functools.cached_property
    def _table(self) -> Floats:
        """Return the cost of a step before the moment of landing and after it, by the age as of the step's start.

        The second half of the columns is for the last step, which the horizon may cut short.
        """
        scenario = self._scenario
        offset = (scenario.hop_grids[-1] if scenario.is_per_node else scenario.grid).landing_offset
        ages = np.tile(np.arange(scenario.steps) * scenario.dt, 2)
        lengths = np.repeat([scenario.dt, scenario.grid.last_length], scenario.steps)
        moments = np.minimum([ages, ages + lengths.clip(max=offset), ages + lengths], scenario.horizon)
        return np.diff(integral_at(scenario.cost, moments), axis=0).clip(min=0.0)

    def named_rows(self, state: Int32s, totals: Floats, nodes: int) -> Arrays:
        own: Arrays = {"cost": totals[_COST], "paid_step": totals[_STEP], "paid_births": totals[BIRTHS:]}
        return self._inner.named_rows(state, totals, nodes) | own

    def advance(
        self,
        state: Int32s,
        totals: Floats,
        arrivals: Int32s,
        rules: Floats,
        actions: Ints,
        obs: Observations,
        rewards: Floats,
    ) -> int:
        ended = self._inner.advance(state, totals, arrivals, rules, actions, obs, rewards)
        if ended >= 0:
            _pay(state, totals, self._table, self._birth_rows, self._weights, rewards)
        return ended


@compiled(_nrt=False)
def _pay(state: Int32s, totals: Floats, table: Floats, birth_rows: Ints, weights: Floats, rewards: Floats) -> None:
    """Set the rewards of the step that has just been taken."""
    steps = table.shape[1] // 2
    for at in range(len(weights)):
        row, paid, weight = np.uint64(birth_rows[at]), np.uint64(BIRTHS + at), weights[at]
        for env in range(len(rewards)):
            step, birth = state[physics.STEP, env], state[row, env]
            before, after = _column(step, np.int64(totals[paid, env]), steps), _column(step, birth, steps)
            rewards[env] = (rewards[env] if at else 0.0) - weight * (table[0, before] + table[1, after])
            totals[paid, env] = birth
    for env in range(len(rewards)):
        step = state[physics.STEP, env]
        rewards[env] = rewards[env] if step != totals[_STEP, env] else 0.0  # an episode that has ended stands still
        totals[_STEP, env] = step
        totals[_COST, env] -= rewards[env]


@compiled(inline="always")
def _column(steps_done: int, birth: np.int64, steps: int) -> np.uint64:
    """It is bounded, so that a damaged checkpoint cannot lead outside the table."""
    return min(np.uint64(steps_done - 1 - birth + steps * (steps_done == steps)), np.uint64(2 * steps - 1))
