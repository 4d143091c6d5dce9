"""Scoring an `OwnLoop`: the user steps our episodes, and we only keep the books."""

from collections.abc import Sequence
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.basics.arrays import Actions, Floats, Observations
from aoi_gym.core.batch import Batch, action_log, episodes_that_fit
from aoi_gym.core.task import Task
from aoi_gym.errors import InputError
from aoi_gym.multi_agent.envs import vector_env_of
from aoi_gym.scoring.playing.evaluation_env import EvaluationEnv
from aoi_gym.scoring.policies import OwnLoop

_HOW = "An OwnLoop resets its envs, and then steps them until `terminated | truncated` is true for all."


class LoopPlayer:
    """Stands where a `FrozenPolicy` does. It has no copy, so it always plays the loop as that is now."""

    is_trusted = is_isolated = False
    exposures = None
    kind = OwnLoop

    def __init__(self, loop: OwnLoop, env: EvaluationEnv, deterministic: bool | None) -> None:
        if env.wrappers:
            raise InputError(
                f"an OwnLoop gets a bare vector env, so this env's {type(env.wrappers[0]).__name__} would be left out. "
                "Pass the id or the scenario, and wrap the envs inside the loop."
            )
        self.scenario = env.scenario
        self.deterministic = deterministic
        self.reading = "your own loop, of which nothing was copied or guessed"
        if env.scenario.num_agents > 1:
            self.reading += "; we cannot check that each of its agents acts on its own observation alone"
        self._loop = loop

    def on(self, task: Task) -> "LoopPlayer":
        return LoopPlayer(self._loop, EvaluationEnv(task), self.deterministic)

    def as_given(self) -> OwnLoop:
        return self._loop

    def play(self, seeds: Sequence[int], keep: int, one_at_a_time: bool) -> tuple[Floats, Floats, Actions]:
        """Return the mean age and the mean cost of each episode, and the actions of the first ones."""
        log = action_log(self.scenario, min(keep, len(seeds)))
        size = 1 if one_at_a_time else episodes_that_fit(self.scenario)
        scores = []
        for first in range(0, len(seeds), size):
            own = seeds[first : first + size]
            envs: Any = vector_env_of(self.scenario, len(own))
            envs.batch = batch = _PlayedOnce(self.scenario, own, log[:, first : first + size])
            gym.vector.VectorEnv.reset(envs, seed=own[0])  # for a loop or a wrapper that draws from the env
            for space in (envs.action_space, envs.single_action_space):
                space.seed(own[0])
            self._loop.play(envs)
            scores.append(batch.result())
        ages, costs = np.concatenate(scores, axis=1)
        return ages, costs, log


class _PlayedOnce(Batch):
    """Starts the given episodes, whatever seeds reach it. A loop that catches a refusal gets it again at its end."""

    def __init__(self, scenario: Task, seeds: Sequence[int], log: Actions) -> None:
        super().__init__(scenario, len(seeds))
        self._wanted = seeds
        self._log = log
        self._kept = log.shape[1]
        self._taken = 0
        self._scores: Floats | None = None
        self._refusal: str | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> Batch:
        """A loop that plans on a copy of its envs may do as it likes with that."""
        return self.plain_copy()

    def result(self) -> Floats:
        """Return the ages and the costs, [2, episodes]."""
        if self._refusal or self._scores is None:
            self._refuse(self._refusal or f"the loop stopped after {self._taken:,} of {self._steps:,} steps")
        return self._scores

    def _episode_for(self, env: int, seed: int | None) -> tuple[int, int]:
        if 0 < self._taken < self._steps:
            self._refuse(f"the loop reset its envs after {self._taken:,} of {self._steps:,} steps")
        return self._wanted[env], 0

    def redraw_future(self, rng: object) -> NoReturn:
        self._refuse("the loop changed the episodes that it is scored on")

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, int]:
        if self._scores is not None:
            self._refuse("the loop stepped its envs past the end of their episodes, which are played once")
        obs, rewards, ended = super().step(actions)
        if self._kept:
            self._log[self._taken] = np.asarray(actions)[: self._kept]
        self._taken += 1
        if ended:
            self._scores = np.array([self.mean_ages(), self.mean_costs()])
        return obs, rewards, ended

    def _refuse(self, fault: str) -> NoReturn:
        self._refusal = fault
        raise InputError(f"{fault}. {_HOW}")
