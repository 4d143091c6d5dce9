"""What a kind of task must be able to do with n episodes in progress. A `Batch` holds one, and decides which."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from aoi_gym.core.arrays import Arrays, Floats, Int32s, Ints, Observations
from aoi_gym.core.seeds import fresh_seeds
from aoi_gym.core.task import Task


class Simulator(ABC):
    """Every array that it returns is new, unless it is called live."""

    def __init__(self, task: Task, size: int) -> None:
        self.task = task
        self.size = size

    @classmethod
    def episodes_that_fit(cls, task: Any) -> int:
        """Return how many may be played at once, so that their memory is bounded."""
        return 10_000

    @classmethod  # noqa: B027
    def check_size(cls, task: Any, size: int) -> None:
        """Refuse a number of envs that cannot fit."""

    @abstractmethod
    def load(self, envs: Sequence[int] | Ints, seeds: Sequence[int], numbers: Sequence[int]) -> None:
        """In each of these envs, begin the episode with this number that this seed gives."""

    @abstractmethod
    def step(self, actions: Ints) -> tuple[Observations, Floats, int]:
        """Return obs[n, ...], rewards[n] and how many episodes have just ended. An ended one stands still.

        The actions have the right shape. If one is outside the action space, nothing changes, and the count is -1.
        """

    @abstractmethod
    def observe(self) -> Observations: ...

    @abstractmethod
    def live_rows(self) -> Arrays:
        """Return all that changes in an episode, by name and with the envs along the last axis. `step` counts steps."""

    @property
    def steps_done(self) -> Int32s:
        """Live, as its row is."""
        return self.live_rows()["step"]

    @abstractmethod
    def mean_ages(self) -> Floats:
        """Of each episode that has ended."""

    def mean_costs(self) -> Floats:
        return self.mean_ages()

    def mean_uses(self) -> Floats:
        """Of a budget, in a step. NaN where the task has no such thing."""
        return np.full(self.size, np.nan)

    def own_rewards(self) -> Floats:
        """Return each agent's own term of the last step's reward, [n, agents], if its task `has_own_rewards`."""
        raise NotImplementedError

    def restore(self, stored: Arrays) -> None:
        """Take up what `live_rows` held, once its episodes have been loaded."""
        for name, rows in self.live_rows().items():
            rows[:] = stored[name].reshape(rows.shape)

    def load_other_future(self, now: Arrays, rng: np.random.Generator) -> list[int]:
        """Keep the present, which is a batch's snapshot, and draw all that is still to come. Return the new seeds."""
        seeds = fresh_seeds(rng, self.size)
        self.load(range(self.size), seeds, [0] * self.size)
        self.restore(now)
        return seeds

    @property
    def state_space(self) -> "Box[np.float32]":
        """Where there are several agents, that of `whole_state`."""
        space, agents = self.task.observation_space, self.task.num_agents
        return Box(np.tile(space.low.ravel(), agents), np.tile(space.high.ravel(), agents), dtype=np.float32)

    def whole_state(self) -> Observations:
        """Return state[n, m], for a central critic."""
        return self.observe().reshape(self.size, -1)

    def history_row(self) -> Floats:
        """Return what a frame needs to remember of this step, with the envs along the last axis."""
        return self.steps_done[None].astype(np.float64)

    @abstractmethod
    def frames(self, mode: str, history: Floats) -> list[Any]:
        """Return a picture or a line of text for each env, given the rows of the last steps and of this one."""
