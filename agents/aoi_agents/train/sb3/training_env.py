"""The envs as our learners see them: episodes are staggered, and the mean reward is subtracted. They can resume."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from aoi_agents.config.settings import Centre, Settings
from aoi_agents.train.counting import Counter
from aoi_agents.train.sb3.vec_env import SB3VecEnv, Transition
from aoi_gym import Task
from aoi_gym.core import Arrays, Observations

_CENTRE_STEPS = 200  # the memory of the running mean reward


class TrainingEnv(SB3VecEnv):
    """Changes how a learner meets the problem, not which policy is best.

    Centring: with gamma near 1, values are a huge constant plus the small differences that matter. Subtracting the
    running mean reward removes the constant; episodes have a fixed length, so no policy gains by it.

    Staggering: envs that start together would all be at the same point of their episodes in every rollout. So env
    i's first episode is truncated after (i + 1) / n of the horizon.
    """

    def __init__(self, scenario: Task, settings: Settings, counter: Counter | None = None) -> None:
        super().__init__(scenario, settings.num_envs, own_rewards=settings.own_rewards)
        (counter or Counter(settings.seed)).adopt(self._envs)
        self._terms = scenario.num_agents if settings.own_rewards else 1  # of the team's reward
        self._centre = settings.rewards.centre
        self._scale = settings.rewards.factor(scenario.cost_of_a_slot / self._terms)
        self._scenario = scenario
        self._cut_after: dict[int, list[int]] = {}
        if settings.stagger:
            steps = scenario.steps
            for env in range(settings.num_envs - 1):
                self._cut_after.setdefault(steps * (env + 1) // settings.num_envs, []).append(env)
        self._steps = 0
        self._mean_reward = 0.0

    @property
    def recent_mean_cost(self) -> float:
        return -self._terms * self._mean_reward / self._scenario.dt

    @property
    def centre(self) -> Centre:
        return Centre(self._mean_reward, self._scenario.dt)

    def reset(self) -> Observations:
        # The counter has seeded the envs, so the library's seeds are left unused.
        return self._as_rows(self._envs.reset()[0])

    def step_wait(self) -> Transition:
        obs, rewards, dones, infos = super().step_wait()
        self._steps += 1
        self._mean_reward += (float(rewards.mean()) - self._mean_reward) / min(self._steps, _CENTRE_STEPS)
        if self._centre:
            rewards -= self._mean_reward
        rewards *= self._scale
        for row in np.flatnonzero(dones).tolist():
            infos[row]["episode"] = self._episode_summary(infos[row]["mean_cost"])
        if cut := self._cut_after.get(self._steps):
            costs = self._envs.batch.mean_costs() * self._scenario.horizon / (self._steps * self._scenario.dt)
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
        own = {"steps": np.array([self._steps]), "mean_reward": np.array([self._mean_reward])}
        return self._envs.batch.snapshot() | own

    def restore(self, snapshot: Arrays) -> Observations:
        self.reset()
        self._envs.batch.restore(snapshot)
        self._steps = snapshot["steps"].item()
        self._mean_reward = snapshot["mean_reward"].item()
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
