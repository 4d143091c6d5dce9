"""The native Gymnasium vector env: one compiled call steps every env."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from aoi_gym.core import Batch, Bools, Floats, InputError, Observations, Task, as_task, suggest, whole_number
from aoi_gym.envs import rendering
from aoi_gym.envs.mixins import PlainSpec, RedrawsFuture


class AoIVectorEnv(PlainSpec, RedrawsFuture, VectorEnv[Any, Any, Any]):
    """`num_envs` copies of `AoIEnv`, equal step for step to a `SyncVectorEnv` of them.

    All three autoreset modes work, and so does `reset(options={"reset_mask": ...})`. Under the default, next-step
    autoreset, the step after an episode's end has reward 0 and belongs to no episode: take scores from
    `info["mean_age"]`, never from an average of rewards. `max_episode_steps` truncates as `TimeLimit` does, and an
    episode that it cuts short has no score.

    Examples:
        >>> envs = gym.make_vec("aoi_gym:AoI/TwoHop-v0", num_envs=64)
        >>> envs.reset(seed=0)[0].shape
        (64, 4)
    """

    metadata = rendering.METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    own_rewards = False
    _has_agent_axis = False

    def __init__(
        self,
        scenario: Task | str | None = None,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        own_rewards: bool = False,
        **fields: Any,
    ) -> None:
        self.scenario: Any = as_task(scenario, **fields)
        self.scenario.check_agents(self._has_agent_axis)
        self.own_rewards = self.scenario.checked_own_rewards(own_rewards)
        self.batch = Batch(self.scenario, num_envs)
        self.num_envs = self.batch.size
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            hint = suggest(autoreset_mode, [mode.value for mode in AutoresetMode])
            raise InputError(f"unknown autoreset_mode {autoreset_mode!r}. {hint}") from None
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self._renderer = rendering.renderer(render_mode)
        self.single_observation_space, self.single_action_space = self._single_spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        unlimited = max_episode_steps in (None, -1)  # -1 is Gymnasium's word for no limit
        self.max_episode_steps = None if unlimited else whole_number("max_episode_steps", max_episode_steps, 1)
        self._started = False
        self._waiting: Bools | None = np.ones(self.num_envs, dtype=np.bool_)  # envs that need a reset, if any do

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        seeds = self._seeds(seed)
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=np.bool_)))
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask should be {self.num_envs} booleans, got {mask.dtype} of shape {mask.shape}")
        if not self._started and not mask.all():
            raise gym.error.ResetNeeded("reset every env once before using a reset_mask")
        super().reset(seed=seeds[0])
        envs = np.flatnonzero(mask).tolist()
        self.batch.start(envs, [seeds[env] for env in envs])
        self._started = True
        if self._renderer:
            self._renderer.note(self.batch)
        ended = self.batch.ended() | self._at_time_limit()
        self._waiting = ended if ended.any() else None
        return self.batch.observe(), {}

    def step(self, actions: Any) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        waiting = self._waiting
        if waiting is not None:
            self._check_may_autoreset(waiting)
        obs, rewards, ended = self.batch.step(actions)
        if self.own_rewards:
            rewards = self.batch.simulator.own_rewards()
        if waiting is not None:
            rewards[waiting] = 0.0  # an episode that was cut short would have gone on
            obs = self.batch.start_next(waiting)
            self._waiting = None
        if self._renderer:
            self._renderer.note(self.batch)
        if not ended and (self.max_episode_steps is None or not self._at_time_limit().any()):
            return obs, rewards, np.zeros(self.num_envs, np.bool_), np.zeros(self.num_envs, np.bool_), {}

        complete = self.batch.ended()
        terminated = complete & self.scenario.deadline
        truncated = (complete & ~terminated) | self._at_time_limit()
        done = terminated | truncated
        info: dict[str, Any] = {}
        if complete.any():
            for name, scores in self.batch.scores().items():
                info |= {name: np.where(complete, scores, 0.0), f"_{name}": complete.copy()}
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = np.full(self.num_envs, None, dtype=object)
            for env in np.flatnonzero(done):
                final[env] = obs[env]
            info = {"final_obs": final, "_final_obs": done.copy(), "final_info": info, "_final_info": done.copy()}
            obs = self.batch.start_next(done)
        else:
            self._waiting = done
        return obs, rewards, terminated, truncated, info

    def action_masks(self) -> Bools:
        """Return masks[n, actions]: whether each action would have its effect now."""
        return self.batch.masks()

    def render(self) -> tuple[Any, ...]:
        return rendering.render(self._renderer, self.batch)

    def _single_spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        return self.scenario.observation_space, self.scenario.action_space

    def _at_time_limit(self) -> Bools:
        return self.batch.steps_done() >= (self.max_episode_steps or np.inf)

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, list | tuple | np.ndarray):
            first = whole_number("seed", seed, 0)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise InputError(f"seed lists {len(seed)} seeds for {self.num_envs} envs")
        return [None if each is None else whole_number("seed", each, 0) for each in seed]

    def _check_may_autoreset(self, waiting: Bools) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"env {waiting.argmax()} has ended and autoreset is disabled: reset it with a reset_mask"
            )
