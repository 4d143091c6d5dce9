"""The episodes that are scored, and the three loops that step them: the user's own, ours, and ours through wrappers."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym.core import Actions, Batch, Bools, Floats, InputError, Observations, Task
from aoi_gym.envs import vector_env_of
from aoi_gym.scoring.networks import across, as_array
from aoi_gym.scoring.policies import OwnLoop
from aoi_gym.scoring.wrappers import Filter, unwrapped

Act = Callable[[Any, Bools | None, int], NDArray[Any]]  # from observations, masks and the step to actions

_WHOLE = "A score needs each episode whole, and once: from a reset until `terminated | truncated`."


class Episodes(Batch):
    """Plays the given episodes once, whatever seeds reach it. A loop that catches a refusal gets it again at its end.

    Args:
        log: gets the actions[steps, episodes, ...] of as many of the first episodes as it has room for.
        show: is told now and then how many episodes' worth of steps are done.
    """

    def __init__(self, task: Task, seeds: Sequence[int], log: Actions, show: Callable[[float], None]) -> None:
        super().__init__(task, len(seeds))
        self.seeds = seeds
        self.taken = 0
        self.scored: Floats | None = None
        self._log = log
        self._show = show
        self._kept = log.shape[1]
        self._refusal: str | None = None
        self._other_futures = np.random.default_rng([seeds[0], 1])

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has this present and a future of its own, so that a planner cannot see the luck of its test."""
        twin = self.plain_copy()
        twin.redraw_future(self._other_futures)
        return copy.copy, (twin,)

    def result(self) -> Floats:
        """Return the ages, the costs and the uses, [3, episodes]."""
        if self._refusal or self.scored is None:
            self._refuse(self._refusal or f"the episodes stopped after {self.taken:,} of their {self._steps:,} steps")
        return self.scored

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, int]:
        if self.scored is not None:
            self._refuse("the envs were stepped past the end of their episodes")
        result = super().step(actions)
        if self._kept:
            self._log[self.taken] = np.asarray(actions)[: self._kept]
        self.taken += 1
        if self.taken % 16 == 0:
            self._show(self.size * self.taken / self._steps)
        if result[2]:
            self.scored = np.array([self.mean_ages(), self.mean_costs(), self.simulator.mean_uses()])
        return result

    def redraw_future(self, rng: object) -> NoReturn:
        self._refuse("the episodes that are scored were given another future")

    def _episode_for(self, env: int, seed: int | None) -> tuple[int, int]:
        if 0 < self.taken < self._steps:
            self._refuse(f"the envs were reset after {self.taken:,} of their {self._steps:,} steps")
        return self.seeds[env], 0

    def _refuse(self, fault: str) -> NoReturn:
        self._refusal = fault
        raise InputError(f"{fault}. {_WHOLE}")


def play_own_loop(loop: OwnLoop, episodes: Episodes) -> None:
    envs: Any = vector_env_of(episodes.scenario, episodes.size)
    envs.batch = episodes
    gym.vector.VectorEnv.reset(envs, seed=episodes.seeds[0])  # for a loop or a wrapper that draws from the env
    for space in (envs.action_space, envs.single_action_space):
        space.seed(episodes.seeds[0])
    loop.play(envs)


def play_batch(act: Act, episodes: Episodes, see: Filter, needs_masks: bool) -> None:
    task = episodes.scenario
    obs = episodes.start_all(episodes.seeds)
    for step in range(task.steps):
        masks = task.masks(obs) if needs_masks else None
        obs = episodes.step(act(see(obs), masks, step))[0]


def play_single(act: Act, episodes: Episodes, see: Filter, env: Any, masks_from: Callable[[Any], Any] | None) -> None:
    """Play one episode in our copy of the user's env. `masks_from` is given each step's info."""
    task, core = episodes.scenario, unwrapped(env)[1][-1]
    core.batch, core.scenario = episodes, task
    obs, info = env.reset(seed=episodes.seeds[0])
    step, has_ended = 0, False
    while episodes.scored is None and not has_ended:
        if task.agent_axis:
            obs = across(lambda *of_agents: np.stack(of_agents), *(obs[agent] for agent in task.agents))
        masks = masks_from and np.array(masks_from(info), np.bool_).reshape(1, *task.agent_axis, -1)
        action = act(see(across(lambda array: np.array(as_array(array))[None], obs)), masks, step)[0]
        obs, _, *ends, info = env.step(dict(zip(task.agents, action, strict=True)) if task.agent_axis else action)
        has_ended = any(any(end.values()) if task.agent_axis else end for end in ends)
        step += 1


def mask_source(env: Any, reads_info: bool) -> Callable[[Any], Any]:
    """Return where a loop gets its masks: from a wrapper's `action_masks()`, else from `info`, else from our env."""
    task, layers = unwrapped(env)
    if task.agent_axis:
        return lambda infos: [infos[agent]["action_mask"] for agent in task.agents]
    owner = next(layer for layer in layers if "action_masks" in vars(layer) or hasattr(type(layer), "action_masks"))
    if reads_info and owner is layers[-1]:
        return lambda info: info["action_mask"] if "action_mask" in info else owner.action_masks()
    return lambda info: owner.action_masks()
