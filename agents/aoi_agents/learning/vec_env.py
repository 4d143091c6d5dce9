"""The native vector env behind Stable-Baselines3's own `VecEnv` interface."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices

from aoi_gym import AoIVectorEnv, Scenario
from aoi_gym.basics.arrays import Bools, Observations
from aoi_gym.basics.validation import env_or_scenario

Transition = tuple[Observations, NDArray[np.float32], Bools, list[dict[str, Any]]]


class SB3VecEnv(VecEnv):
    """`num_envs` envs for any Stable-Baselines3 algorithm, equal step for step to a `DummyVecEnv` of them.

    It takes an id or a `Scenario`, then the keywords of `gym.make`. Observations and rewards are the env's own.

    >>> SB3VecEnv("AoI/TwoHop-v0", num_envs=8, capacity=4).reset().shape
    (8, 4)
    """

    @env_or_scenario
    def __init__(self, env: Scenario | str = "AoI/TwoHop-v0", num_envs: int = 1, **fields: Any) -> None:
        self._envs = AoIVectorEnv(env, num_envs, AutoresetMode.SAME_STEP, **fields)
        self._actions: Any = None
        super().__init__(self._envs.num_envs, self._envs.single_observation_space, self._envs.single_action_space)

    def reset(self) -> Observations:
        obs, _ = self._envs.reset(seed=self._seeds)
        self._reset_seeds()
        self._reset_options()
        return obs

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> Transition:
        obs, rewards, terminated, truncated, info = self._envs.step(self._actions)
        dones = terminated | truncated
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": False} for _ in range(self.num_envs)]
        if info:
            for env in np.flatnonzero(dones):
                infos[env] = {
                    "TimeLimit.truncated": bool(truncated[env] and not terminated[env]),
                    "terminal_observation": info["final_obs"][env],
                }
            for env in np.flatnonzero(info["final_info"].get("_mean_age", ())):
                infos[env]["mean_age"] = float(info["final_info"]["mean_age"][env])
        return obs, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self._envs.close()

    def get_images(self) -> Sequence[NDArray[Any] | None]:
        return self._envs.render()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        name = f"single_{attr_name}" if attr_name in ("observation_space", "action_space") else attr_name
        return [getattr(self._envs, name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the envs share one frozen scenario. Make a new SB3VecEnv.")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"env_method offers 'action_masks' and 'render', not {method_name!r}")
        results = getattr(self._envs, method_name)(*args, **kwargs)
        return list(results) if indices is None else [results[env] for env in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
