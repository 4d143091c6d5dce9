"""Episodes as a policy meets them: in one batch behind filters, or in copies of the user's env.

Whatever goes in or comes out is a list with an entry for each seat.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.basics.arrays import Bools, Floats, Observations
from aoi_gym.scenario import Scenario
from aoi_gym.scoring.layers import inner_envs, is_core, is_pettingzoo, is_sb3
from aoi_gym.scoring.rows import Rows, as_one_row, is_tensor, joined, take
from aoi_gym.scoring.wrappers.filters import Filter
from aoi_gym.scoring.wrappers.stack import Stack, cut_short
from aoi_gym.simulation.batch import Batch


class Episodes(ABC):
    """An episode for each seed. `log[steps, episodes, ...]` gets the actions that reach our env in the first ones.

    Attributes:
        layers: what a policy that refers to the user's env gets in its place.
        steps_done: by the env that is furthest behind. Behind a wrapper, one step may be several of ours.
    """

    layers: list[Any]
    steps_done: int

    def __init__(self, stack: Stack) -> None:
        self._control = stack.control

    @abstractmethod
    def reset(self) -> list[Rows]: ...

    @abstractmethod
    def step(self, actions: Sequence[Any]) -> list[Rows]: ...

    @abstractmethod
    def masks(self) -> list[Bools]: ...

    @abstractmethod
    def raw_observations(self) -> list[Observations]: ...

    @abstractmethod
    def mean_ages(self) -> Floats: ...


class OneBatch(Episodes):
    def __init__(self, stack: Stack, seeds: Sequence[int], log: Bools | None, filters: list[Filter]) -> None:
        super().__init__(stack)
        self.layers = stack.layers
        self.steps_done = 0
        self._batch = Batch(stack.scenario, len(seeds))
        self._seeds = seeds
        self._log = log
        self._filters = filters

    def reset(self) -> list[Rows]:
        return self._filtered(self._batch.start_all(self._seeds))

    def step(self, actions: Sequence[Any]) -> list[Rows]:
        together = self._control.from_seats(actions)
        if self._log is not None:
            self._log[self.steps_done] = together[: self._log.shape[1]]
        self.steps_done += 1
        return self._filtered(self._batch.step(together)[0])

    def masks(self) -> list[Bools]:
        return self._control.by_seat(self._batch.masks())

    def raw_observations(self) -> list[Observations]:
        return self._control.by_seat(self._batch.observe())

    def mean_ages(self) -> Floats:
        return self._batch.mean_ages()

    def _filtered(self, obs: Any) -> list[Rows]:
        for each in self._filters:
            obs = each(obs)
        return self._control.by_seat(obs)


class Copies(Episodes):
    """Whole copies, stepped side by side. Scores come from our envs at the bottom, whatever wrappers make of them."""

    def __init__(self, stack: Stack, seeds: Sequence[int], log: Bools | None) -> None:
        super().__init__(stack)
        self._count = len(seeds)
        self._width = stack.width
        padded = [*seeds, *[seeds[-1]] * (-len(seeds) % self._width)]
        self._copies = [
            _Copy(stack, padded[first : first + self._width], None if log is None else log[:, first:])
            for first in range(0, len(padded), self._width)
        ]
        self._batches = [batch for copy in self._copies for batch in copy.batches]
        self.layers = self._copies[0].layers
        self.generators = [generator for copy in self._copies for generator in copy.generators]
        self.steps_done = 0

    def reset(self) -> list[Rows]:
        for batch in self._batches:
            batch.rewind()
        self.steps_done = 0
        return self._joined([copy.reset() for copy in self._copies])

    def step(self, actions: Sequence[Any]) -> list[Rows]:
        padded = [np.concatenate([own, own[-1:].repeat(-self._count % self._width, axis=0)]) for own in actions]
        parts = zip(*(own.reshape(len(self._copies), self._width, *own.shape[1:]) for own in padded), strict=True)
        obs = self._joined([copy.step(part) for copy, part in zip(self._copies, parts, strict=True)])
        self.steps_done = min(batch.least_steps for batch in self._batches)
        return obs

    def masks(self) -> list[Bools]:
        return self._joined([copy.masks() for copy in self._copies])

    def raw_observations(self) -> list[Observations]:
        return self._joined([self._control.by_seat(batch.observe()) for batch in self._batches])

    def mean_ages(self) -> Floats:
        return np.concatenate([batch.scores for batch in self._batches])[: self._count]

    @property
    def are_in_step(self) -> bool:
        return all(
            batch.steps_done()[np.isnan(batch.scores)].max(initial=0) <= self.steps_done for batch in self._batches
        )

    def _joined(self, parts: list[list[Rows]]) -> list[Rows]:
        return [take(joined(own), slice(self._count)) for own in zip(*parts, strict=True)]


class _Copy:
    """One copy, with a batch's shapes for each seat, whichever library's interface it has."""

    def __init__(self, stack: Stack, seeds: list[int], log: Bools | None) -> None:
        self.batches: list[_ScoredBatch] = []
        self._seeds = seeds

        def make_batch(scenario: Scenario, size: int) -> Batch:
            first = sum(batch.size for batch in self.batches)
            own_log = None if log is None else log[:, first : first + size]
            self.batches.append(_ScoredBatch(scenario, seeds[first : first + size], own_log))
            return self.batches[-1]

        self.layers, self.generators = stack.copy([seeds[0]], make_batch)
        self._env = self.layers[0]
        self._is_single = isinstance(self._env, gym.Env)
        self._agents = list(self._env.possible_agents) if is_pettingzoo(self._env) else None
        self._seats = stack.control.seats
        self._has_node_axis = stack.has_node_axis
        self._obs: list[Rows] = []
        self._info: Any = None

    def reset(self) -> list[Rows]:
        if is_sb3(self._env):
            for layer in filter(is_sb3, self.layers):  # as its seed() would, for wrappers that draw from the env
                vars(layer)["_seeds"] = self._seeds
            obs = self._env.reset()
        else:
            takes_list = all(
                isinstance(each, gym.vector.VectorWrapper | gym.vector.SyncVectorEnv | gym.Env)
                for each in self.layers[:-1]
            )
            is_vector = isinstance(self._env, gym.vector.VectorEnv)
            obs, self._info = self._env.reset(seed=self._seeds if is_vector and takes_list else self._seeds[0])
        self._obs = self._by_seat(obs)
        return self._obs

    def step(self, actions: Sequence[Any]) -> list[Rows]:
        if not any(batch.unscored for batch in self.batches):  # behind a wrapper, other copies may need more steps
            return self._obs
        obs, _, *ends, self._info = self._env.step(self._as_given(actions))
        ends = [[*end.values()] if self._agents else end for end in ends]
        if any(ends) if self._is_single else np.any([np.asarray(end) for end in ends]):
            done = np.reshape([np.asarray(end) for end in ends], (len(ends), len(self._seeds), -1)).any(axis=(0, 2))
            if (early := done & np.isnan(np.concatenate([batch.scores for batch in self.batches]))).any():
                steps = np.concatenate([batch.steps_done() for batch in self.batches])
                raise cut_short(int(steps[early][0]), self.batches[0].scenario)
        self._obs = self._by_seat(obs)
        return self._obs

    def masks(self) -> list[Bools]:
        if self._agents and all("action_mask" in self._info.get(agent, ()) for agent in self._agents):
            masks = np.array([self._info[agent]["action_mask"] for agent in self._agents])
        else:
            masks = _masks_of(self._env)
        return list(masks.astype(np.bool_).reshape(len(self._seeds), self._seats, -1).swapaxes(0, 1))

    def _by_seat(self, obs: Any) -> list[Rows]:
        if self._agents or self._is_single:
            return [as_one_row(obs[agent]) for agent in self._agents] if self._agents else [as_one_row(obs)]
        seats = range(self._seats)
        return [take(obs, np.s_[:, seat] if self._has_node_axis else np.s_[seat :: self._seats]) for seat in seats]

    def _as_given(self, actions: Sequence[Any]) -> Any:
        if self._agents:
            return {agent: own[0] for agent, own in zip(self._agents, actions, strict=True)}
        rows: Any = actions[0] if self._seats == 1 and not self._has_node_axis else np.stack(actions, axis=1)
        if self._seats > 1 and not self._has_node_axis:
            rows = rows.reshape(-1, *rows.shape[2:])
        if is_tensor(self._obs[0]):
            rows = sys.modules["torch"].as_tensor(rows)
        return rows[0] if self._is_single else rows


def _masks_of(layer: Any) -> Any:
    """Return the masks of the outermost layer that has any, as rows."""
    if "action_masks" in vars(layer) or hasattr(type(layer), "action_masks"):
        masks = np.asarray(layer.action_masks())
    elif is_core(layer):
        masks = layer.batch.masks()
    else:
        masks = np.concatenate([_masks_of(inner) for inner in inner_envs(layer)])
    return masks.reshape(-1, masks.shape[-1])


class _ScoredBatch(Batch):
    """Starts the given episodes, whatever seeds reach it, and keeps their scores past any autoreset."""

    def __init__(self, scenario: Scenario, seeds: list[int], log: Bools | None) -> None:
        super().__init__(scenario, len(seeds))
        self._wanted = seeds
        self._log = log
        self._steps_taken = self.live_rows()["step"]
        self.rewind()

    def rewind(self) -> None:
        """Allow a reset that begins the same episodes again."""
        self.scores = np.full(self.size, np.nan)
        self.unscored = self.size
        self._steps_taken[:] = 0

    @property
    def least_steps(self) -> int:
        if self.size == 1 and self.unscored:
            return self._steps_taken.item()
        return int(self._steps_taken[np.isnan(self.scores)].min(initial=self._steps))

    def __deepcopy__(self, memo: dict[int, Any]) -> Batch:
        """A policy or a wrapper that plans on a copy of its env must not write to the log."""
        twin = Batch(self.scenario, self.size)
        twin.restore(self.snapshot())
        return twin

    def _episode_for(self, env: int, seed: int | None) -> tuple[int, int]:
        if not np.isnan(self.scores[env]):
            return super()._episode_for(env, None)
        if step := int(self._steps_taken[env]):
            raise cut_short(step, self.scenario)
        return super()._episode_for(env, self._wanted[env])

    def step(self, actions: Any) -> tuple[Observations, Floats, int]:
        if self._log is not None:
            playing = np.flatnonzero(np.isnan(self.scores[: self._log.shape[1]]))
            self._log[self._steps_taken[playing], playing] = np.asarray(actions)[playing]
        obs, rewards, ended = super().step(actions)
        if ended:
            fresh = self.ended() & np.isnan(self.scores)
            self.scores[fresh] = self.mean_ages()[fresh]
            self.unscored -= int(fresh.sum())
        return obs, rewards, ended
