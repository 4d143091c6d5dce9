"""Episodes behind wrappers that we know nothing of: copies of the user's env, stepped side by side."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.basics.arrays import Bools, Floats, Observations
from aoi_gym.scenario import Scenario
from aoi_gym.scoring.wrappers.layers import frozen_copy, is_sb3
from aoi_gym.scoring.wrappers.stack import Stack, cut_short
from aoi_gym.simulation.batch import Batch


class Copies:
    """Plays an episode per seed. The scores come from our envs at the bottom, whatever the wrappers make of them."""

    def __init__(self, stack: Stack, seeds: Sequence[int], actions: Bools | None) -> None:
        self._count = len(seeds)
        self._width = getattr(stack.env, "num_envs", 1)
        padded = [*seeds, *[seeds[-1]] * (-len(seeds) % self._width)]
        self._copies = [
            _Copy(stack.env, padded[first : first + self._width], None if actions is None else actions[:, first:])
            for first in range(0, len(padded), self._width)
        ]
        self._steps = stack.scenario.steps

    @property
    def share_done(self) -> float:
        unfinished = next((copy for copy in self._copies if not copy.finished), None)
        return 1.0 if unfinished is None else min(int(unfinished.steps_done.min()), self._steps - 1) / self._steps

    def reset(self) -> Any:
        return self._joined([copy.reset() for copy in self._copies])

    def step(self, actions: Any) -> Any:
        padded = np.concatenate([actions, actions[-1:].repeat(-self._count % self._width, axis=0)])
        parts = padded.reshape(len(self._copies), self._width, *padded.shape[1:])
        return self._joined([copy.step(part) for copy, part in zip(self._copies, parts, strict=True)])

    def raw_observations(self) -> Observations:
        return self._joined([batch.observe() for copy in self._copies for batch in copy.batches])

    def mean_ages(self) -> Floats:
        return self._joined([batch.scores for copy in self._copies for batch in copy.batches])

    def _joined(self, parts: list[Any]) -> Any:
        return _across(lambda leaves: _concatenated(leaves)[: self._count], parts)


class _Copy:
    """One copy, with a batch's shapes whether it is a single env, a Gymnasium vector env or a `VecEnv`."""

    def __init__(self, env: Any, seeds: list[int], actions: Bools | None) -> None:
        self.batches: list[_ScoredBatch] = []
        self._seeds = seeds

        def make_batch(scenario: Scenario, size: int) -> Batch:
            first = sum(batch.size for batch in self.batches)
            log = None if actions is None else actions[:, first : first + size]
            self.batches.append(_ScoredBatch(scenario, seeds[first : first + size], log))
            return self.batches[-1]

        self._env = frozen_copy(env, make_batch)
        self._single = isinstance(env, gym.Env)
        self._obs: Any = None

    @property
    def finished(self) -> bool:
        return not any(batch.unscored for batch in self.batches)

    @property
    def steps_done(self) -> Any:
        return np.concatenate([batch.steps_done() for batch in self.batches])

    def reset(self) -> Any:
        if is_sb3(self._env):
            self._env.unwrapped._seeds = self._seeds  # as its seed() would, for wrappers that draw from the env
            self._keep(self._env.reset())
        else:
            self._keep(self._env.reset(seed=self._seeds[0] if self._single else self._seeds)[0])
        return self._obs

    def step(self, actions: Any) -> Any:
        if self.finished:  # behind a wrapper that repeats actions, other copies may need more steps
            return self._obs
        if _is_tensor(self._obs):
            actions = sys.modules["torch"].as_tensor(actions)
        obs, _, *ends, _ = self._env.step(actions[0] if self._single else actions)
        if any(ends) if self._single else any(end.any() for end in ends):
            done = np.any([np.atleast_1d(end) for end in ends], axis=0)
            if (early := done & np.isnan(np.concatenate([batch.scores for batch in self.batches]))).any():
                raise cut_short(int(self.steps_done[early][0]), self.batches[0].scenario)
        self._keep(obs)
        return self._obs

    def _keep(self, obs: Any) -> None:
        self._obs = _across(_as_one_row, [obs]) if self._single else obs


class _ScoredBatch(Batch):
    """Starts the given episodes, whatever seeds reach it, and keeps their scores past any autoreset."""

    def __init__(self, scenario: Scenario, seeds: list[int], actions: Bools | None) -> None:
        super().__init__(scenario, len(seeds))
        self.scores = np.full(len(seeds), np.nan)
        self.unscored = len(seeds)
        self._wanted = seeds
        self._actions = actions

    def _episode_for(self, env: int, seed: int | None) -> tuple[int, int]:
        if not np.isnan(self.scores[env]):
            return super()._episode_for(env, None)
        if step := int(self.steps_done()[env]):
            raise cut_short(step, self.scenario)
        return super()._episode_for(env, self._wanted[env])

    def step(self, actions: Any) -> tuple[Observations, Floats, int]:
        if self._actions is not None:
            playing = np.flatnonzero(np.isnan(self.scores[: self._actions.shape[1]]))
            self._actions[self.steps_done()[playing], playing] = np.asarray(actions)[playing]
        obs, rewards, ended = super().step(actions)
        if ended:
            fresh = self.ended() & np.isnan(self.scores)
            self.scores[fresh] = self.mean_ages()[fresh]
            self.unscored -= int(fresh.sum())
        return obs, rewards, ended


def _across(combine: Callable[[list[Any]], Any], parts: list[Any]) -> Any:
    """Combine observations that may be dicts or tuples, entry by entry."""
    if isinstance(parts[0], dict):
        return {key: _across(combine, [part[key] for part in parts]) for key in parts[0]}
    if isinstance(parts[0], tuple):
        return tuple(_across(combine, list(entries)) for entries in zip(*parts, strict=True))
    return combine(parts)


def _is_tensor(value: object) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def _as_one_row(leaves: list[Any]) -> Any:
    return (leaves[0] if _is_tensor(leaves[0]) else np.asarray(leaves[0]))[None]


def _concatenated(leaves: list[Any]) -> Any:
    return sys.modules["torch"].cat(leaves) if _is_tensor(leaves[0]) else np.concatenate(leaves)
