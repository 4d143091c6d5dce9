"""The arrays that the compiled kernel steps. Nothing is drawn in advance, so their size does not go by the horizon."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_gym.core import Arrays, Floats, InputError, Int32s, Ints, Observations, SeedSequences, Simulator
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.simulators import battery_kernel as kernel

MAX_BATCH_SOURCES = 20_000_000  # sources × envs
_SOURCES_AT_ONCE = 2**18


class SlottedSimulator(Simulator):
    task: SlottedNetwork

    def __init__(self, network: SlottedNetwork, size: int) -> None:
        super().__init__(network, size)
        self._state = np.zeros((3, size, network.sources), np.int32)
        self._clocks = np.zeros((2, size), np.int32)
        self._totals = np.zeros((2, size))
        self._keys = np.zeros(size, np.uint64)
        self._shape = (size, *network.agent_axis, *network.actions.shape, len(network.observation_names))
        self._shown = network.rows

        sources, numbers = network.distinct_sources, network.kind_numbers
        facts = [(each.kind.conditions, each.kind.capacity, each.kind.initial_energy) for each in sources]
        conditions, capacities, initial_energy = np.array(facts).T
        self._conditions, self._initial_energy = conditions[numbers], initial_energy[numbers]
        self._first_rows = (conditions.cumsum() - conditions)[numbers]
        self._shares = _thresholds([each.kind.shares for each in sources for _ in each.moves])
        self._weights = np.array([each.weight for each in sources])[numbers]
        self._costs = np.zeros(0) if network.cost is None else network.costs_up_to(network.oldest_age + 1)
        channels, collides = min(network.channels, network.sources), network.overload == "collide"
        self._rules = np.array([channels, collides, network.oldest_age, network.horizon, network.deadline], np.int64)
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
            np.rint(deliveries * kernel.DRAWS).astype(np.int64),
            np.zeros(network.sources, np.int64),
        )

    @classmethod
    def episodes_that_fit(cls, task: SlottedNetwork) -> int:
        return _SOURCES_AT_ONCE // task.sources

    @classmethod
    def check_size(cls, task: SlottedNetwork, size: int) -> None:
        if size * task.sources > MAX_BATCH_SOURCES:
            raise InputError(f"sources × num_envs is {size * task.sources:,}, past the limit of {MAX_BATCH_SOURCES:,}")

    def load(self, envs: Sequence[int] | Ints, seeds: Sequence[int], numbers: Sequence[int]) -> None:
        own = np.array(envs, np.int64)
        self._keys[own] = SeedSequences(seeds, numbers).states(0)[:, 0]
        self._state[kernel.BATTERY, own] = self._initial_energy
        self._state[kernel.AGE, own] = self._clocks[:, own] = self._totals[:, own] = 0
        kernel.draw_conditions(self._state, self._keys, own, self._first_rows, self._shares)

    def step(self, actions: Ints) -> tuple[Observations, Floats, int]:
        rewards = np.empty(self.size)
        by_source = np.ascontiguousarray(actions).reshape(self.size, -1)
        ended = kernel.advance(self._state, self._clocks, self._totals, self._keys, *self._tables, by_source, rewards)
        return self.observe(), rewards, ended

    def observe(self) -> Observations:
        obs = np.empty((*self._state.shape[1:], self._shape[-1]), np.float32)
        kernel.observe(self._state, self._clocks, self._rules, self._first_rows, self._shown, obs)
        return obs.reshape(self._shape)

    def own_rewards(self) -> Floats:
        ages = self._state[kernel.AGE]
        return -self._weights * (self._costs[ages] if len(self._costs) else ages)

    def live_rows(self) -> Arrays:
        names = ("batteries", "ages", "conditions", "step", "load", "age", "cost")
        return dict(zip(names, (*self._state.swapaxes(1, 2), *self._clocks, *self._totals), strict=True))

    @property
    def steps_done(self) -> Int32s:
        return self._clocks[kernel.STEP]

    def mean_ages(self) -> Floats:
        return self._totals[0] / self.task.horizon

    def mean_costs(self) -> Floats:
        return self._totals[1] / self.task.horizon

    def restore(self, stored: Arrays) -> None:
        """The kernel checks no bounds."""
        for name, end in (("conditions", self._conditions), ("ages", self.task.oldest_age + 1)):
            if not ((stored[name] >= 0) & (end > stored[name].T).T).all():
                raise ValueError(f"it has {name} that this network lacks")
        super().restore(stored)

    def history_row(self) -> Floats:
        return np.array([self.steps_done, self._state[kernel.AGE] @ self._weights])

    def frames(self, mode: str, history: Floats) -> list[Any]:
        from aoi_gym.slotted.simulators import rendering

        draw = rendering.text if mode == "ansi" else rendering.picture
        rows = self.live_rows()
        return [
            draw(self.task, {name: row[..., env] for name, row in rows.items()}, history[..., env])
            for env in range(self.size)
        ]


def _thresholds(laws: Sequence[Floats]) -> Ints:
    """Return each law's running sums, for a draw of 32 bits. A row ends with some that no draw reaches."""
    table = np.full((len(laws), max(*map(len, laws), kernel.HARVESTS_UNROLLED + 1)), kernel.DRAWS)
    for row, law in zip(table, laws, strict=True):
        row[: len(law) - 1] = np.rint(law.cumsum()[:-1] * kernel.DRAWS)
    return table
