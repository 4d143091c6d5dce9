"""Episodes as a policy meets them: in one batch behind filters, or in copies of the user's env.

Whatever goes in or comes out is a list with an entry for each agent.
"""

import contextlib
import sys
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.basics.arrays import Actions, Bools, Floats, Observations
from aoi_gym.core.batch import Batch
from aoi_gym.core.task import Task
from aoi_gym.scoring.copying.layers import inner_envs, is_core, is_pettingzoo, is_sb3, way_to_masks
from aoi_gym.scoring.copying.snapshots import Copy
from aoi_gym.scoring.playing.evaluation_env import EvaluationEnv, cut_short
from aoi_gym.scoring.playing.filters import Filter
from aoi_gym.scoring.rows import Rows, as_array, as_one_row, is_tensor, joined, take

_TWO_MASKS = "the wrappers' action_masks() and info['action_mask'] differ, and the policy got the first."


class Episodes(ABC):
    """An episode for each seed. `log[steps, episodes, ...]` gets the actions that reach our env in the first ones.

    Attributes:
        obs: the latest observations.
        turn: how often it has been stepped.
        steps_done: by the env that is furthest behind. Behind a wrapper, one turn may be several steps of ours.
        first_copy: of the user's env; under filters, the one that they were made from.
    """

    obs: list[Rows]
    first_copy: Copy
    turn = steps_done = 0

    def __init__(self, env: EvaluationEnv, seeds: Sequence[int]) -> None:
        self.count = len(seeds)
        self._env = env
        self._steps = env.scenario.steps

    @property
    def is_over(self) -> bool:
        return self.steps_done >= self._steps

    @property
    def notes(self) -> list[str]:
        return []

    @abstractmethod
    def reset(self) -> None: ...

    @abstractmethod
    def step(self, actions: Sequence[Any]) -> None: ...

    @abstractmethod
    def masks(self, from_info: bool = True) -> list[Bools]:
        """Return what a loop would get from a wrapper's method, or else from `info`, or else from our env."""

    @abstractmethod
    def raw_observations(self) -> list[Observations]: ...

    @abstractmethod
    def mean_ages(self) -> Floats: ...

    @abstractmethod
    def mean_costs(self) -> Floats: ...


class OneBatch(Episodes):
    def __init__(self, env: EvaluationEnv, seeds: Sequence[int], log: Actions | None, filters: list[Filter]) -> None:
        super().__init__(env, seeds)
        self.first_copy = env.sample
        self._batch = Batch(env.scenario, len(seeds))
        self._seeds = seeds
        self._log = None if log is None else log[:, : len(seeds)]
        self._filters = filters

    def reset(self) -> None:
        self._show(self._batch.start_all(self._seeds))

    def step(self, actions: Sequence[Any]) -> None:
        together = self._env.from_agents(actions)
        if self._log is not None:
            self._log[self.turn] = together[: self._log.shape[1]]
        self.turn = self.steps_done = self.turn + 1
        self._show(self._batch.step(together)[0])

    def masks(self, from_info: bool = True) -> list[Bools]:
        return self._env.by_agent(self._batch.masks())

    def raw_observations(self) -> list[Observations]:
        return self._env.by_agent(self._batch.observe())

    def mean_ages(self) -> Floats:
        return self._batch.mean_ages()

    def mean_costs(self) -> Floats:
        return self._batch.mean_costs()

    def _show(self, obs: Any) -> None:
        for each in self._filters:
            obs = each(obs)
        self.obs = self._env.by_agent(obs)


class EnvCopies(Episodes):
    """Whole copies, stepped side by side. Scores come from our envs at the bottom, whatever wrappers make of them.

    The spare rows of a vector env repeat the last episode.
    """

    def __init__(self, env: EvaluationEnv, seeds: Sequence[int], log: Actions | None) -> None:
        super().__init__(env, seeds)
        self._width = env.width
        padded = [*seeds, *[seeds[-1]] * (-len(seeds) % self._width)]
        self._copies = [
            _EnvCopy(env, padded[first : first + self._width], None if log is None else log[:, first : len(seeds)])
            for first in range(0, len(padded), self._width)
        ]
        self._batches = [batch for copy in self._copies for batch in copy.batches]
        self.first_copy = self._copies[0].copy
        self.generators = [generator for each in self._copies for generator in each.copy.generators]

    def reset(self) -> None:
        for batch in self._batches:
            batch.rewind()
        self.turn = self.steps_done = 0
        self.obs = self._joined([copy.reset() for copy in self._copies])

    def step(self, actions: Sequence[Any]) -> None:
        padded = [np.concatenate([own, own[-1:].repeat(-self.count % self._width, axis=0)]) for own in actions]
        parts = zip(*(own.reshape(len(self._copies), self._width, *own.shape[1:]) for own in padded), strict=True)
        self.obs = self._joined([copy.step(part) for copy, part in zip(self._copies, parts, strict=True)])
        self.turn += 1
        self.steps_done = min(batch.least_steps for batch in self._batches)

    def first_rewards(self) -> tuple[float, float]:
        """Return the first episode's reward of the last step through the wrappers, and our own sum of them so far."""
        given = self._copies[0].rewards
        given = list(given.values()) if isinstance(given, Mapping) else given
        terms = self._env.scenario.num_agents if getattr(self._copies[0].layers[-1], "own_rewards", False) else 1
        batch = self._batches[0]
        return float(as_array(given).flat[:terms].sum()), -float(batch.mean_costs()[0]) * batch.scenario.horizon

    def masks(self, from_info: bool = True) -> list[Bools]:
        return self._joined([copy.masks(from_info) for copy in self._copies])

    @property
    def notes(self) -> list[str]:
        return [_TWO_MASKS] * any(copy.had_two_masks for copy in self._copies)

    def raw_observations(self) -> list[Observations]:
        return self._joined([self._env.by_agent(batch.observe()) for batch in self._batches])

    def mean_ages(self) -> Floats:
        return np.concatenate([batch.ages for batch in self._batches])[: self.count]

    def mean_costs(self) -> Floats:
        return np.concatenate([batch.costs for batch in self._batches])[: self.count]

    @property
    def are_in_step(self) -> bool:
        return all(
            batch.steps_done()[np.isnan(batch.ages)].max(initial=0) <= self.steps_done for batch in self._batches
        )

    def _joined(self, parts: list[list[Rows]]) -> list[Rows]:
        return [take(joined(own), slice(self.count)) for own in zip(*parts, strict=True)]


class _EnvCopy:
    """One copy, with a batch's shapes for each agent, whichever library's interface it has."""

    def __init__(self, env: EvaluationEnv, seeds: list[int], log: Actions | None) -> None:
        self.batches: list[_ScoredBatch] = []
        self._seeds = seeds

        def make_batch(scenario: Task, size: int) -> Batch:
            first = sum(batch.size for batch in self.batches)
            own_log = None if log is None else log[:, first : first + size]
            self.batches.append(_ScoredBatch(scenario, seeds[first : first + size], own_log))
            return self.batches[-1]

        self.copy = env.copy([seeds[0]], make_batch)
        self.layers = self.copy.value
        self._env = self.layers[0]
        self._is_single = isinstance(self._env, gym.Env)
        self._agent_names = list(self._env.possible_agents) if is_pettingzoo(self._env) else None
        self._num_agents = env.scenario.num_agents
        self._has_node_axis = env.has_node_axis
        self._has_own_masks = env.has_own_masks
        self.had_two_masks = False
        self._obs: list[Rows] = []
        self._info: Any = None
        self.rewards: Any = None  # of the last step, as the outermost layer gave them

    def reset(self) -> list[Rows]:
        if is_sb3(self._env):
            for layer in filter(is_sb3, self.layers):  # as its seed() would, for wrappers that draw from the env
                vars(layer)["_seeds"] = self._seeds
            obs = self._env.reset()
            resets = [layer.reset_infos for layer in self.layers if any(vars(layer).get("reset_infos", ()))]
            self._info = resets[0] if resets else {}
        else:
            takes_list = all(
                isinstance(each, gym.vector.VectorWrapper | gym.vector.SyncVectorEnv | gym.Env)
                for each in self.layers[:-1]
            )
            is_vector = isinstance(self._env, gym.vector.VectorEnv)
            obs, self._info = self._env.reset(seed=self._seeds if is_vector and takes_list else self._seeds[0])
        self._obs = self._by_agent(obs)
        return self._obs

    def step(self, actions: Sequence[Any]) -> list[Rows]:
        if not any(batch.unscored for batch in self.batches):  # behind a wrapper, other copies may need more steps
            return self._obs
        obs, self.rewards, *ends, self._info = self._env.step(self._as_given(actions))
        ends = [[*end.values()] if self._agent_names else end for end in ends]
        if any(ends) if self._is_single else np.any([np.asarray(end) for end in ends]):
            done = np.reshape([np.asarray(end) for end in ends], (len(ends), len(self._seeds), -1)).any(axis=(0, 2))
            if (early := done & np.isnan(np.concatenate([batch.ages for batch in self.batches]))).any():
                steps = np.concatenate([batch.steps_done() for batch in self.batches])
                raise cut_short(int(steps[early][0]), self.batches[0].scenario)
        self._obs = self._by_agent(obs)
        return self._obs

    def masks(self, from_info: bool) -> list[Bools]:
        masks = self._by_episode(_masks_of(self._env))
        if from_info and (told := self._masks_in_info()) is not None:
            if self._agent_names or not self._has_own_masks:
                masks = told
            self.had_two_masks |= not np.array_equal(masks, told)
        return list(masks.swapaxes(0, 1))

    def _masks_in_info(self) -> Bools | None:
        infos = [self._info.get(agent, {}) for agent in self._agent_names] if self._agent_names else self._info
        infos = [infos] if isinstance(infos, Mapping) else infos
        if not all("action_mask" in info for info in infos):
            return None
        return self._by_episode([as_array(info["action_mask"]).tolist() for info in infos])

    def _by_episode(self, masks: Any) -> Bools:
        return np.array(masks, np.bool_).reshape(len(self._seeds), self._num_agents, -1)

    def _by_agent(self, obs: Any) -> list[Rows]:
        if self._agent_names or self._is_single:
            return [as_one_row(obs[agent]) for agent in self._agent_names] if self._agent_names else [as_one_row(obs)]
        agents = range(self._num_agents)
        return [
            take(obs, np.s_[:, agent] if self._has_node_axis else np.s_[agent :: self._num_agents]) for agent in agents
        ]

    def _as_given(self, actions: Sequence[Any]) -> Any:
        if self._agent_names:
            return {agent: own[0] for agent, own in zip(self._agent_names, actions, strict=True)}
        rows: Any = actions[0] if self._num_agents == 1 and not self._has_node_axis else np.stack(actions, axis=1)
        if self._num_agents > 1 and not self._has_node_axis:
            rows = rows.reshape(-1, *rows.shape[2:])
        if is_tensor(self._obs[0]):
            rows = sys.modules["torch"].as_tensor(rows)
        return rows[0] if self._is_single else rows


def _masks_of(layer: Any) -> Any:
    """Return the masks of the outermost layer that has any, in one row."""
    if way := way_to_masks(layer):
        with contextlib.suppress(NotImplementedError):  # as the env_method of a simple VecEnv raises
            return as_array(way()).ravel()
    if is_core(layer):
        return layer.batch.masks().ravel()
    return np.concatenate([_masks_of(inner) for inner in inner_envs(layer)])


class _ScoredBatch(Batch):
    """Starts the given episodes, whatever seeds reach it, and keeps their scores past any autoreset."""

    def __init__(self, scenario: Task, seeds: list[int], log: Actions | None) -> None:
        super().__init__(scenario, len(seeds))
        self._wanted = seeds
        self._log = log
        self._steps_taken = self.simulator.steps_done
        self.rewind()

    def rewind(self) -> None:
        """Allow a reset that begins the same episodes again."""
        self.ages, self.costs = np.full((2, self.size), np.nan)
        self.unscored = self.size
        self._steps_taken[:] = 0

    @property
    def least_steps(self) -> int:
        if self.size == 1 and self.unscored:
            return self._steps_taken.item()
        return int(self._steps_taken[np.isnan(self.ages)].min(initial=self._steps))

    def __deepcopy__(self, memo: dict[int, Any]) -> Batch:
        """A policy or a wrapper that plans on a copy of its env must not write to the log."""
        return self.plain_copy()

    def _episode_for(self, env: int, seed: int | None) -> tuple[int, int]:
        if not np.isnan(self.ages[env]):
            return super()._episode_for(env, None)
        if step := int(self._steps_taken[env]):
            raise cut_short(step, self.scenario)
        return super()._episode_for(env, self._wanted[env])

    def step(self, actions: Any) -> tuple[Observations, Floats, int]:
        if self._log is not None:
            playing = np.flatnonzero(np.isnan(self.ages[: self._log.shape[1]]))
            self._log[self._steps_taken[playing], playing] = np.asarray(actions)[playing]
        obs, rewards, ended = super().step(actions)
        if ended:
            fresh = self.ended() & np.isnan(self.ages)
            self.ages[fresh] = self.mean_ages()[fresh]
            self.costs[fresh] = self.mean_costs()[fresh]
            self.unscored -= int(fresh.sum())
        return obs, rewards, ended
