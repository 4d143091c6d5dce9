"""The envs as our learners see them: episodes are staggered, and the mean reward is subtracted. They can resume."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from aoi_agents.config.settings import Centre, Settings
from aoi_agents.train.counting import Counter
from aoi_agents.train.sb3.vec_env import SB3VecEnv, Transition
from aoi_agents.train.shaping import Shaping
from aoi_gym import Task
from aoi_gym.core import Arrays, Observations


class TrainingEnv(SB3VecEnv):
    """`shaping.py` says how it differs from the task's own envs."""

    def __init__(self, scenario: Task, settings: Settings, counter: Counter | None = None) -> None:
        super().__init__(scenario, settings.num_envs, own_rewards=settings.own_rewards)
        (counter or Counter(settings.seed)).adopt(self._envs)
        self._scenario = scenario
        self._shaping = Shaping(scenario, settings, settings.num_envs, settings.own_rewards)
        self._cut_after: dict[int, list[int]] = {}
        for env, steps in enumerate(self._shaping.first_lengths.tolist()):
            self._cut_after.setdefault(steps, []).append(env)

    @property
    def recent_mean_cost(self) -> float:
        return -self._shaping.terms * self._shaping.mean_reward / self._scenario.dt

    @property
    def centre(self) -> Centre:
        return Centre(self._shaping.mean_reward, self._scenario.dt)

    def reset(self) -> Observations:
        # The counter has seeded the envs, so the library's seeds are left unused.
        return self._as_rows(self._envs.reset()[0])

    def step_wait(self) -> Transition:
        obs, rewards, dones, infos = super().step_wait()
        rewards = self._shaping.shaped(rewards)
        for row in np.flatnonzero(dones).tolist():
            infos[row]["episode"] = self._episode_summary(infos[row]["mean_cost"])
        if cut := self._cut_after.get(self._shaping.steps):
            costs = self._envs.batch.mean_costs() * self._scenario.horizon / (self._shaping.steps * self._scenario.dt)
            for env in cut:
                episode = self._episode_summary(float(costs[env]))
                for row in range(env * self.rows_per_env, (env + 1) * self.rows_per_env):
                    infos[row] = {"TimeLimit.truncated": True, "terminal_observation": obs[row], "episode": episode}
                    dones[row] = True
            obs = self._as_rows(self._envs.reset(options={"reset_mask": dones[:: self.rows_per_env]})[0])
        return obs, rewards, dones, infos

    def _episode_summary(self, mean_cost: float) -> dict[str, float]:
        """What the library's `Monitor` would report, in the env's own rewards, for a whole episode of this score."""
        return {"r": -mean_cost * self._scenario.horizon, "l": self._scenario.steps}

    def snapshot(self) -> Arrays:
        own = {"steps": np.array([self._shaping.steps]), "mean_reward": np.array([self._shaping.mean_reward])}
        return self._envs.batch.snapshot() | own

    def restore(self, snapshot: Arrays) -> Observations:
        self.reset()
        self._envs.batch.restore(snapshot)
        self._shaping.steps = snapshot["steps"].item()
        self._shaping.mean_reward = snapshot["mean_reward"].item()
        return self._as_rows(self._envs.batch.observe())


class BareTrainingEnv(TrainingEnv):
    """For our own trainer, which puts no wrapper around it and so needs no Python object for each env and step.

    With 1,024 envs, making those objects takes a quarter of MaskablePPO's time.
    """

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name == "action_masks" and indices is None:
            return [self._as_rows(self._envs.action_masks())]  # the library stacks the list, and reshapes the result
        return super().env_method(method_name, *args, indices=indices, **kwargs)

    def _infos_of_running_episodes(self) -> list[dict[str, Any]]:
        return [{"TimeLimit.truncated": False}] * self.num_envs  # one dict for all, as nothing writes to it
