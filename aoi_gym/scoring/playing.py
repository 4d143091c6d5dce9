"""The loop that plays an agent on given episodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.basics.arrays import Bools, Floats, Observations
from aoi_gym.basics.progress import progress
from aoi_gym.scoring.adapters import Adapter
from aoi_gym.scoring.policies import Agent, as_array, policy_actions
from aoi_gym.scoring.randomness import ChanceWatch, own_global_generators
from aoi_gym.scoring.wrappers.copies import Copies
from aoi_gym.scoring.wrappers.filters import Filter
from aoi_gym.scoring.wrappers.stack import Stack
from aoi_gym.simulation.batch import Batch, packets_per_env

_BATCH_ENVS = 2048
_BATCH_PACKETS = 20_000_000


@dataclass(frozen=True)
class Played:
    ages: Floats
    # [steps, episodes kept], and [..., nodes] under per-node control: enough to replay them without the policy.
    actions: Bools
    notes: list[str]


def play(agent: Agent, stack: Stack, seeds: Sequence[int], keep: int = 0) -> Played:
    """Play one episode per seed, in batches that bound the memory, and keep the actions of the first `keep`."""
    size = max(1, min(_BATCH_ENVS, int(_BATCH_PACKETS / packets_per_env(stack.scenario))))
    nodes = [stack.scenario.nodes] * stack.scenario.is_per_node
    actions = np.zeros((stack.scenario.steps, min(keep, len(seeds)), *nodes), np.bool_)
    ages = []
    with own_global_generators(seeds[0]), progress(f"Playing {len(seeds):,} episodes") as show:
        watch = ChanceWatch(agent.mode == "sampled")
        for first in range(0, len(seeds), size):
            chunk = seeds[first : first + size]
            log = actions[:, first : first + size] if first < keep else None
            filters = stack.new_filters()
            episodes = Copies(stack, chunk, log) if filters is None else _OneBatch(stack, chunk, log, filters)

            def show_share(share: float, first: int = first, count: int = len(chunk)) -> None:
                show((first + share * count) / len(seeds))

            _play_batch(agent, stack, episodes, chunk, watch, show_share)
            ages.append(episodes.mean_ages())
        notes = watch.notes() if _is_watched(agent) else []
    return Played(np.concatenate(ages), actions, notes)


def _is_watched(agent: Agent) -> bool:
    """An agent of the user's own class is told each episode's seed, so its chances are its own affair."""
    return isinstance(agent, Adapter) and agent.is_watched


def _play_batch(
    agent: Agent,
    stack: Stack,
    episodes: "Copies | _OneBatch",
    seeds: Sequence[int],
    watch: ChanceWatch,
    show: Callable[[float], None],
) -> None:
    takes_our_actions = not stack.scenario.is_per_node and stack.action_space == gym.spaces.Discrete(2)
    watching = _is_watched(agent)
    obs = episodes.reset()
    agent.start(stack.scenario, seeds)
    if isinstance(agent, Adapter):
        agent.raw_observations = episodes.raw_observations
    step = 0
    while (share := episodes.share_done) < 1:
        show(share)
        answer = agent.act(obs, step)
        actions = policy_actions(answer, len(seeds)) if takes_our_actions else as_array(answer)
        if watching:
            watch.see(step, obs, actions)
        obs = episodes.step(actions)
        step += 1


class _OneBatch:
    """Episodes in a single batch, seen through filters. It answers as `Copies` does."""

    def __init__(self, stack: Stack, seeds: Sequence[int], actions: Bools | None, filters: list[Filter]) -> None:
        self._batch = Batch(stack.scenario, len(seeds))
        self._steps = stack.scenario.steps
        self._seeds = seeds
        self._actions = actions
        self._filters = filters
        self._step = 0

    @property
    def share_done(self) -> float:
        return self._step / self._steps

    def reset(self) -> Any:
        return self._filtered(self._batch.start_all(self._seeds))

    def step(self, actions: Any) -> Any:
        if self._actions is not None:
            self._actions[self._step] = actions[: self._actions.shape[1]]
        self._step += 1
        return self._filtered(self._batch.step(actions)[0])

    def raw_observations(self) -> Observations:
        return self._batch.observe()

    def mean_ages(self) -> Floats:
        return self._batch.mean_ages()

    def _filtered(self, obs: Any) -> Any:
        for each in self._filters:
            obs = each(obs)
        return obs
