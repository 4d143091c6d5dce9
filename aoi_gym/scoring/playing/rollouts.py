"""The plain loop, which defines a score, and the batched loop, which is its speed-up."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_gym.basics.arrays import Actions, Floats
from aoi_gym.basics.progress import progress
from aoi_gym.core.batch import action_log, batch_size
from aoi_gym.errors import InputError
from aoi_gym.scoring.copying.snapshots import contents_of
from aoi_gym.scoring.playing.actors import Actor
from aoi_gym.scoring.playing.episodes import EnvCopies, Episodes
from aoi_gym.scoring.playing.frozen import FrozenPolicy, RolloutMode
from aoi_gym.scoring.policies import Mode
from aoi_gym.scoring.randomness import generator_states, seed_global_generators
from aoi_gym.scoring.rows import Rows, joined


def play_plainly(policy: FrozenPolicy, seeds: Sequence[int], keep: int = 0, record: bool = False) -> "Rollout":
    """Play one episode at a time, each with a fresh copy of the env and the policy, and with noise of its own.

    In those copies networks are in evaluation mode, and normalisers are frozen.
    """
    rollout = Rollout(policy, seeds, keep)
    with progress(f"Playing {len(seeds):,} episodes, one at a time", in_logs=len(seeds) > 100) as show:
        for number, seed in enumerate(seeds):
            seed_global_generators(seed)
            with policy.playing([seed], RolloutMode.PLAIN, rollout.log_from(number)) as (env, actors):
                if record:
                    rollout.record(actors)
                env.reset()
                while not env.is_over:
                    env.step(actions_of(actors, env))
            rollout.add(env, actors)
            show((number + 1) / len(seeds))
    return rollout


def play_in_batches(policy: FrozenPolicy, seeds: Sequence[int], mode: RolloutMode, keep: int = 0) -> "Rollout":
    """Play many episodes at once with one copy of the policy, in batches that bound the memory."""
    size, steps = batch_size(policy.scenario), policy.scenario.steps
    rollout = Rollout(policy, seeds, keep)
    seed_global_generators(seeds[0])
    with progress(f"Playing {len(seeds):,} episodes", in_logs=False) as show:
        for first in range(0, len(seeds), size):
            batch = seeds[first : first + size]
            with policy.playing(batch, mode, rollout.log_from(first)) as (env, actors):
                env.reset()
                while not env.is_over:
                    show((first + len(batch) * env.steps_done / steps) / len(seeds))
                    env.step(actions_of(actors, env))
            rollout.add(env, actors)
    return rollout


class OutOfStepError(InputError):
    """An `Agent` is told one step for all its rows."""


def actions_of(actors: Sequence[Actor], env: Episodes) -> list[Any]:
    """Ask the policy of every agent."""
    actions: list[Any] = [None] * len(env.obs)
    for actor in actors:
        seen, step = env.obs, env.turn
        if actor.reads_past_wrappers:
            if isinstance(env, EnvCopies) and not env.are_in_step:
                raise OutOfStepError("behind these wrappers the episodes reach different steps. Pass a single env.")
            seen, step = env.raw_observations(), env.steps_done
        agents = actor.agents
        masks = _rows_of(agents, env.masks(actor.reads_info)) if actor.mask_name else None
        answer = actor.ask(_rows_of(agents, seen), masks, step, env.count * len(agents), env.steps_done)
        for at, agent in enumerate(agents):
            actions[agent] = answer[at * env.count : (at + 1) * env.count]
    return actions


def _rows_of(agents: list[int], by_agent: list[Rows]) -> Rows:
    return by_agent[agents[0]] if len(agents) == 1 else joined([by_agent[agent] for agent in agents])


class Rollout:
    """The scores of some episodes, as they come in.

    Attributes:
        actions: [steps, episodes kept], and any axis of agents: enough to replay them without the policy.
        recorded: for each episode that was recorded, its actors, with their trajectories.
        is_random: whether anything drew from a generator during a recorded episode.
        reading: what we have taken the policy and its wrappers for.
        notes: what is doubtful about that.
    """

    def __init__(self, policy: FrozenPolicy, seeds: Sequence[int], keep: int) -> None:
        self.actions = action_log(policy.scenario, min(keep, len(seeds)))
        self.recorded: list[list[Actor]] = []
        self.is_random = self.may_hide_a_mask = False
        self.mode: Mode | None = None
        self.reading = ""
        self.notes: list[str] = []
        self._policy = policy
        self._scores: list[tuple[Floats, Floats]] = []
        self._generators: list[Any] = []
        self._states_at_start: list[bytes] = []

    @property
    def ages(self) -> Floats:
        return np.concatenate([ages for ages, _ in self._scores])

    @property
    def costs(self) -> Floats | None:
        """None where the cost is the age."""
        if self._policy.env.scenario.cost_is_age:
            return None
        return np.concatenate([costs for _, costs in self._scores])

    def log_from(self, episode: int) -> Actions | None:
        return self.actions[:, episode:] if episode < self.actions.shape[1] else None

    def record(self, actors: list[Actor]) -> None:
        self.recorded.append(actors)
        self._generators = [each for actor in actors for each in actor.copy.generators]
        for actor in actors:
            actor.trajectory = []
            if actor.is_agent and not self._policy.is_trusted:  # it may have made generators in start()
                self._generators += contents_of(actor.copy).generators
        self._states_at_start = generator_states(self._generators)

    def add(self, env: Episodes, actors: list[Actor]) -> None:
        self._scores.append((env.mean_ages(), env.mean_costs()))
        if self.recorded:
            self.is_random |= generator_states(self._generators) != self._states_at_start
        modes = {actor.mode for actor in actors}
        self.mode = "sampled" if "sampled" in modes else "argmax" if "argmax" in modes else None
        if not self._policy.is_trusted:
            self.reading = _reading(self._policy, env, actors)
            self.may_hide_a_mask = any(actor.may_hide_a_mask for actor in actors)
            found = [*env.notes, *(note for actor in actors for note in actor.notes)]
            self.notes = list(dict.fromkeys([*self.notes, *found]))


def _reading(policy: FrozenPolicy, env: Episodes, actors: Sequence[Actor]) -> str:
    parts = list(dict.fromkeys(actor.reading for actor in actors))
    if len(parts) > 1:
        parts = [f"{actor.label}{actor.reading}" for actor in actors]
    wrappers = ", ".join(f"`{type(each).__name__}`" for each in reversed(policy.env.wrappers))
    is_wrapped = wrappers and not all(actor.reads_past_wrappers for actor in actors)
    parts.append(f"observations through {wrappers}" if is_wrapped else "raw observations")
    copies = [env.first_copy, *(actor.copy for actor in actors)]
    if frozen := dict.fromkeys(name for copy in copies for name in copy.frozen_statistics):
        parts.append(f"{', '.join(f'`{name}`' for name in frozen)} frozen")
    return "; ".join(parts)
