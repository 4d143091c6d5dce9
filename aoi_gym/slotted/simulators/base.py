"""The arrays that every network's episodes have. Nothing is drawn in advance, so no size goes by the horizon."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_gym.core import Arrays, Floats, InputError, Int32s, Ints, Observations, SeedSequences, Simulator
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.simulators.common import AGES, COSTS, STEP, USES

MAX_BATCH_SOURCES = 20_000_000  # sources × envs
_SOURCES_AT_ONCE = 2**18


class SlottedSimulator(Simulator):
    """`common.py` describes its arrays."""

    task: SlottedNetwork

    def __init__(self, network: SlottedNetwork, size: int) -> None:
        super().__init__(network, size)
        self._clocks = np.zeros((2, size), np.int32)
        self._totals = np.zeros((3, size))
        self._keys = np.zeros(size, np.uint64)
        self._shape = (size, *network.agent_axis, *network.actions.shape, len(network.observation_names))
        channels, collides = min(network.channels, network.sources), network.overload == "collide"
        self._rules = np.array([channels, collides, network.oldest_age, network.horizon, network.deadline], np.int64)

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
        self._clocks[:, own] = self._totals[:, own] = 0
        self._start(own)

    def step(self, actions: Ints) -> tuple[Observations, Floats, int]:
        rewards = np.empty(self.size)
        ended = self._advance(np.ascontiguousarray(actions).reshape(self.size, -1), rewards)
        return self.observe(), rewards, ended

    def observe(self) -> Observations:
        obs = np.empty((self.size, self.task.sources, self._shape[-1]), np.float32)
        self._fill(obs)
        return obs.reshape(self._shape)

    def live_rows(self) -> Arrays:
        return dict(zip(("step", "load", "age", "cost", "use"), (*self._clocks, *self._totals), strict=True))

    @property
    def steps_done(self) -> Int32s:
        return self._clocks[STEP]

    def mean_ages(self) -> Floats:
        return self._totals[AGES] / self.task.horizon if self.task.has_age else np.full(self.size, np.nan)

    def mean_costs(self) -> Floats:
        return self._totals[COSTS] / self.task.horizon

    def mean_uses(self) -> Floats:
        return self._totals[USES] / self.task.horizon

    def restore(self, stored: Arrays) -> None:
        """The checkpoints of earlier releases have no use, which no training reads."""
        super().restore({"use": np.zeros(self.size)} | stored)

    def frames(self, mode: str, history: Floats) -> list[Any]:
        from aoi_gym.slotted.simulators import rendering  # it imports Pillow

        draw = rendering.text if mode == "ansi" else rendering.picture
        rows, obs = self.live_rows(), self.observe().reshape(self.size, self.task.sources, -1)
        return [
            draw(self.task, obs[env], {name: row[..., env] for name, row in rows.items()}, history[..., env])
            for env in range(self.size)
        ]

    @abstractmethod
    def _start(self, envs: Ints) -> None:
        """Draw the first states."""

    @abstractmethod
    def _advance(self, actions: Ints, rewards: Floats) -> int:
        """Return how many episodes have just ended, or -1 for an action that there is not."""

    @abstractmethod
    def _fill(self, obs: Observations) -> None:
        """Fill in obs[env, source, entry]."""
