"""How our learners meet a task: episodes are staggered, and rewards centred and scaled. The best policy stays the same.

Centring: with gamma near 1, values are a huge constant plus the small differences that matter. Subtracting the running
mean reward removes the constant; episodes have a fixed length, so no policy gains by it.

Staggering: envs that start together would all be at the same point of their episodes in every rollout. So env i's
first episode is truncated after (i + 1) / n of the horizon.
"""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_agents.config.settings import Settings
from aoi_gym import AoIVectorEnv, Task
from aoi_gym.core import Bools, Floats, Observations
from aoi_gym.envs import AoIParallelVectorEnv

_CENTRE_STEPS = 200  # the memory of the running mean reward


class Shaping:
    """For so many envs.

    Attributes:
        first_lengths: after how many steps each env's first episode is cut; 0 where it is not.
        terms: of the team's reward, that the agents get one each of.
    """

    def __init__(self, task: Task, settings: Settings, num_envs: int, own_rewards: bool) -> None:
        self.first_lengths = task.steps * np.arange(1, num_envs + 1) // num_envs % task.steps * settings.stagger
        self.terms = task.num_agents if own_rewards else 1
        self.steps, self.mean_reward = 0, 0.0
        self._centre, self._scale = settings.rewards.centre, settings.rewards.factor(task.cost_of_a_slot / self.terms)

    def shaped(self, rewards: NDArray[Any]) -> NDArray[Any]:
        """Take in the rewards of a step."""
        self.steps += 1
        self.mean_reward += (float(rewards.mean()) - self.mean_reward) / min(self.steps, _CENTRE_STEPS)
        return (rewards - self.mean_reward if self._centre else rewards) * self._scale


class ShapedVectorEnv(AoIVectorEnv):
    """It is no wrapper, so that the wrappers of a user's can be scored as usual."""

    def __init__(self, task: Task, settings: Settings, num_envs: int, **options: Any) -> None:
        super().__init__(task, num_envs, **options)
        self._shaping = Shaping(task, settings, self.num_envs, self.own_rewards)
        self._cuts = np.where(self._shaping.first_lengths, self._shaping.first_lengths, np.inf)
        self.max_episode_steps = self.max_episode_steps or sys.maxsize  # so that each step looks at the limits

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        is_playing = np.ones(self.num_envs, np.bool_) if self._waiting is None else ~self._waiting
        obs, rewards, terminated, truncated, info = super().step(actions)
        self._cuts[truncated] = np.inf
        if is_playing.any():
            rewards[is_playing] = self._shaping.shaped(rewards[is_playing])
        return obs, rewards, terminated, truncated, info

    def _at_time_limit(self) -> Bools:
        return super()._at_time_limit() | (self.batch.steps_done() >= self._cuts)


class ShapedParallelVectorEnv(ShapedVectorEnv, AoIParallelVectorEnv):
    """The same with an axis of agents."""
