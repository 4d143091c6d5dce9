"""The native vector env behind Stable-Baselines3's own `VecEnv` interface."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

from aoi_gym import Task
from aoi_gym.core import Bools, Observations
from aoi_gym.envs import vector_env_of

Transition = tuple[Observations, NDArray[np.float32], Bools, list[dict[str, Any]]]


class SB3VecEnv(VecEnv):
    """`num_envs` envs for any Stable-Baselines3 algorithm, equal step for step to a `DummyVecEnv` of them.

    It takes an id or a task, then the keywords of `gym.make`. Observations and rewards are the env's own.
    With several agents, each agent of each env is a row of its own, so that one network serves them all.

    Examples:
        >>> SB3VecEnv("AoI/TwoHop-v0", num_envs=8, capacity=4).reset().shape
        (8, 4)
        >>> SB3VecEnv("AoI/TwoAgent-v0", num_envs=8).reset().shape
        (16, 4)
    """

    def __init__(self, env: Task | str = "AoI/TwoHop-v0", num_envs: int = 1, **fields: Any) -> None:
        self._envs = vector_env_of(env, num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **fields)
        self._task = self._envs.scenario
        self.rows_per_env = self._task.num_agents
        self._actions: Any = None
        super().__init__(self._envs.num_envs * self.rows_per_env, self._task.observation_space, self._task.action_space)

    def reset(self) -> Observations:
        obs, _ = self._envs.reset(seed=self._seeds[: self._envs.num_envs])
        self._reset_seeds()
        self._reset_options()
        return self._as_rows(obs)

    def step_async(self, actions: NDArray[Any]) -> None:
        shape = self._task.actions.shape
        has_a_row_each = np.shape(actions) == (self.num_envs, *shape)
        self._actions = np.reshape(actions, (-1, *self._task.agent_axis, *shape)) if has_a_row_each else actions

    def step_wait(self) -> Transition:
        obs, rewards, terminated, truncated, info = self._envs.step(self._actions)
        dones = (terminated | truncated).repeat(self.rows_per_env)
        infos = self._infos_of_running_episodes()
        for row in np.flatnonzero(dones).tolist() if info else ():
            env, node = divmod(row, self.rows_per_env)
            infos[row] = {
                "TimeLimit.truncated": bool(truncated[env] and not terminated[env]),
                "terminal_observation": self._as_rows(info["final_obs"][env][None])[node],
            }
            if info["final_info"] and info["final_info"]["_mean_cost"][env]:
                infos[row] |= {name: float(own[env]) for name, own in info["final_info"].items() if name[0] != "_"}
        return self._as_rows(obs), rewards.astype(np.float32).repeat(self.num_envs // rewards.size), dones, infos

    def close(self) -> None:
        self._envs.close()

    def get_images(self) -> Sequence[NDArray[Any] | None]:
        return [frame for frame in self._envs.render() for _ in range(self.rows_per_env)]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        owner = self if attr_name in ("observation_space", "action_space") else self._envs
        return [getattr(owner, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the envs share one frozen scenario. Make a new SB3VecEnv.")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"env_method offers 'action_masks' and 'render', not {method_name!r}")
        results = self.get_images() if method_name == "render" else self._as_rows(self._envs.action_masks())
        return list(results) if indices is None else [results[env] for env in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _infos_of_running_episodes(self) -> list[dict[str, Any]]:
        return [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]

    def _as_rows(self, array: NDArray[Any]) -> NDArray[Any]:
        """Merge the axis of envs with any axis of agents."""
        return array.reshape(-1, *array.shape[1 + len(self._task.agent_axis) :])
