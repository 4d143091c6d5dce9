"""Envs for a learner: their steps are counted, and their episodes come from the run's seed."""

import multiprocessing.context
import os
import uuid
import weakref
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym import InputError
from aoi_gym.core import Batch, Floats, Observations, Stream, stream_seeds, whole_number

_CANNOT_COUNT = (
    "a trial cannot count the steps of envs in other processes. Use trial.make_vec(n): it is also far faster."
)


class _HoldsBatch(Protocol):
    batch: Batch


class Counter:
    """Counts transitions over all the envs that it has adopted, and over their copies in this process."""

    def __init__(self, seed: int) -> None:
        self.steps = 0
        self.saw_own_rewards = False
        self._seed = seed
        self._seeds_drawn = 0
        self._copies_seeded = 0
        self._process = os.getpid()
        self._token = uuid.uuid4().hex
        _COUNTERS[self._token] = self

    def adopt(self, env: _HoldsBatch) -> None:
        """Take over any env of ours that has not been reset yet."""
        self.check_process()
        self.saw_own_rewards |= getattr(env, "own_rewards", False)
        self._seeds_drawn += env.batch.size
        first_seeds = stream_seeds(self._seed, Stream.TRAINING, self._seeds_drawn)[-env.batch.size :]
        env.batch = _CountedBatch(env.batch, self, first_seeds)

    def check_process(self) -> None:
        if os.getpid() != self._process:
            raise InputError(_CANNOT_COUNT)

    def training_seed(self, wanted: int, *more: int) -> int:
        """Mix a learner's seed with the run's. Libraries seed env i with seed + i, so runs 0 and 1 would share envs."""
        entropy = [self._seed, whole_number("seed", wanted, 0), *more]
        return stream_seeds(int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0]), Stream.TRAINING, 1)[0]

    def seed_for_a_copy(self) -> int:
        self._copies_seeded += 1
        return self.training_seed(self._copies_seeded, 0, 1)

    def __reduce__(self) -> tuple[Any, ...]:
        if multiprocessing.context.get_spawning_popen() is not None:  # it is on its way to a new process
            raise InputError(_CANNOT_COUNT)
        return _counter_of, (self._token,)


_COUNTERS: weakref.WeakValueDictionary[str, Counter] = weakref.WeakValueDictionary()


def _counter_of(token: str) -> Counter:
    if token not in _COUNTERS:
        raise InputError(_CANNOT_COUNT)
    return _COUNTERS[token]


class _CountedBatch(Batch):
    """A copy goes on with the episode that is under way. Its next ones are its own, unless it is given a seed."""

    def __init__(self, like: Batch, counter: Counter, first_seeds: tuple[int, ...]) -> None:
        super().__init__(like.scenario, like.size)
        self._counter = counter
        self._first_seeds: dict[int, int | None] = dict(enumerate(first_seeds))  # of the envs that have had no reset

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _first_seeds=dict.fromkeys(range(state["size"])))

    def _episode_for(self, env: int, seed: int | None) -> tuple[int, int]:
        self._counter.check_process()
        if seed is not None:
            seed = self._counter.training_seed(seed)
        elif env in self._first_seeds:
            first = self._first_seeds[env]
            seed = self._counter.seed_for_a_copy() if first is None else first
        self._first_seeds.pop(env, None)
        return super()._episode_for(env, seed)

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, int]:
        result = super().step(actions)
        self._counter.steps += self.size
        return result
