"""The arrays that the compiled step works on, where the sources are given as dicts."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from aoi_gym.core import Arrays, Floats, Ints, Observations
from aoi_gym.slotted.batteries.sort import Batteries
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.simulators import battery_kernel as kernel
from aoi_gym.slotted.simulators.base import SlottedSimulator
from aoi_gym.slotted.simulators.common import DRAWS


class BatterySimulator(SlottedSimulator):
    def __init__(self, network: SlottedNetwork, size: int) -> None:
        super().__init__(network, size)
        sort = cast(Batteries, network.sort)
        self._state, self._shown = np.zeros((3, size, network.sources), np.int32), sort.rows

        sources, numbers = sort.groups, sort.numbers
        facts = [(each.kind.conditions, each.kind.capacity, each.kind.initial_energy) for each in sources]
        conditions, capacities, initial_energy = np.array(facts).T
        self._conditions, self._initial_energy = conditions[numbers], initial_energy[numbers]
        self._first_rows = (conditions.cumsum() - conditions)[numbers]
        self._shares = _thresholds([each.kind.shares for each in sources for _ in each.moves])
        self._weights = np.array([each.weight for each in sources])[numbers]
        self._costs = np.zeros(0) if network.cost is None else network.costs_up_to(network.oldest_age + 1)
        deliveries = np.pad(np.concatenate([each.deliveries for each in sources]), ((0, 0), (1, 0)))
        self._tables = (
            self._rules,
            np.array([0, *network.powers]),
            self._costs,
            self._weights,
            self._first_rows,
            capacities[numbers],
            _thresholds([law for each in sources for law in each.laws]),
            _thresholds([row for each in sources for row in each.moves]),
            np.rint(deliveries * DRAWS).astype(np.int64),
            np.zeros(network.sources, np.int64),
        )

    def _start(self, envs: Ints) -> None:
        self._state[kernel.BATTERY, envs], self._state[kernel.AGE, envs] = self._initial_energy, 0
        kernel.draw_conditions(self._state, self._keys, envs, self._first_rows, self._shares)

    def _advance(self, actions: Ints, rewards: Floats) -> int:
        return kernel.advance(self._state, self._clocks, self._totals, self._keys, *self._tables, actions, rewards)

    def _fill(self, obs: Observations) -> None:
        kernel.observe(self._state, self._clocks, self._rules, self._first_rows, self._shown, obs)

    def own_rewards(self) -> Floats:
        ages = self._state[kernel.AGE]
        return -self._weights * (self._costs[ages] if len(self._costs) else ages)

    def live_rows(self) -> Arrays:
        own = zip(("batteries", "ages", "conditions"), self._state.swapaxes(1, 2), strict=True)
        return dict(own) | super().live_rows()

    def restore(self, stored: Arrays) -> None:
        """The kernel checks no bounds."""
        for name, end in (("conditions", self._conditions), ("ages", self.task.oldest_age + 1)):
            if not ((stored[name] >= 0) & (end > stored[name].T).T).all():
                raise ValueError(f"it has {name} that this network lacks")
        super().restore(stored)

    def history_row(self) -> Floats:
        return np.array([self.steps_done, self._state[kernel.AGE] @ self._weights])


def _thresholds(laws: Sequence[Floats]) -> Ints:
    """Return each law's running sums, for a draw of 32 bits. A row ends with some that no draw reaches."""
    table = np.full((len(laws), max(*map(len, laws), kernel.HARVESTS_UNROLLED + 1)), DRAWS)
    for row, law in zip(table, laws, strict=True):
        row[: len(law) - 1] = np.rint(law.cumsum()[:-1] * DRAWS)
    return table
