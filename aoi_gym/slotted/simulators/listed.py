"""The arrays that the compiled step of the user's own sources works on."""

from typing import cast

import numpy as np

from aoi_gym.core import Arrays, Floats, Ints, Observations
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.own.sort import OwnSources
from aoi_gym.slotted.simulators import listed_kernel as kernel
from aoi_gym.slotted.simulators.base import SlottedSimulator


class ListedSimulator(SlottedSimulator):
    def __init__(self, network: SlottedNetwork, size: int) -> None:
        super().__init__(network, size)
        sort, kinds = cast(OwnSources, network.sort), network.kind_numbers
        self._states, self._paid = np.zeros((size, network.sources), np.int32), np.zeros((size, network.sources))
        self._firsts, roots, self._outcomes, costs, self._starts = sort.joined
        self._shown, names = sort.shown, network.observation_names
        self._clock = names.index("time_left") if network.deadline else -1
        uses, scratch = np.array([group.uses for group in sort.groups])[kinds], np.zeros((3, network.sources), np.int64)
        self._tables = self._rules, roots, self._outcomes, costs, sort.ages, uses, scratch

    def _start(self, envs: Ints) -> None:
        self._paid[envs] = 0
        kernel.start(self._states, self._keys, envs, self._starts[self.task.kind_numbers], self._outcomes)

    def _advance(self, actions: Ints, rewards: Floats) -> int:
        return kernel.advance(
            self._states, self._paid, self._clocks, self._totals, self._keys, *self._tables, actions, rewards
        )

    def _fill(self, obs: Observations) -> None:
        kernel.observe(self._states, self._clocks, self._shown, (0,) * obs.shape[-1], self._clock, obs)

    def own_rewards(self) -> Floats:
        return self._paid / -self.task.sources

    def live_rows(self) -> Arrays:
        return {"states": self._states.T, "paid": self._paid.T, **super().live_rows()}

    def restore(self, stored: Arrays) -> None:
        """The kernel checks no bounds."""
        if (self._firsts.searchsorted(stored["states"].T, "right") - 1 != self.task.kind_numbers).any():
            raise ValueError("it has states that this network lacks")
        super().restore(stored)

    def history_row(self) -> Floats:
        return np.array([self.steps_done, self._paid.mean(axis=1)])
