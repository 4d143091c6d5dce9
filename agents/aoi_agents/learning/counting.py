"""Envs for a learner: their steps are counted, and their episodes come from the run's seed."""

import os
from typing import Any

import numpy as np

from aoi_gym import InputError
from aoi_gym.basics.arrays import Floats, Observations
from aoi_gym.basics.validation import whole_number
from aoi_gym.simulation.batch import Batch
from aoi_gym.simulation.seeds import Stream, stream_seeds

_CANNOT_COUNT = (
    "a trial cannot count the steps of envs in other processes. Use trial.make_vec(n): it is also far faster."
)


class Counter:
    """Counts transitions over all the envs that it has adopted."""

    def __init__(self, seed: int) -> None:
        self.steps = 0
        self._seed = seed
        self._seeds_drawn = 0
        self._process = os.getpid()

    def adopt(self, env: Any) -> None:
        """Take over any env of ours that has not been reset yet."""
        if os.getpid() != self._process:
            raise InputError(_CANNOT_COUNT)
        self._seeds_drawn += env.batch.size
        first_seeds = stream_seeds(self._seed, Stream.TRAINING, self._seeds_drawn)[-env.batch.size :]
        env.batch = _CountedBatch(env.batch, self, first_seeds)

    def training_seed(self, wanted: int) -> int:
        """Mix a learner's seed with the run's. Libraries seed env i with seed + i, so runs 0 and 1 would share envs."""
        mixed = np.random.SeedSequence([self._seed, whole_number("seed", wanted, 0)]).generate_state(1, np.uint64)
        return stream_seeds(int(mixed[0]), Stream.TRAINING, 1)[0]

    def __deepcopy__(self, memo: object) -> "Counter":
        return self  # the steps of a copied env count too

    def __getstate__(self) -> None:
        raise InputError(_CANNOT_COUNT)


class _CountedBatch(Batch):
    def __init__(self, like: Batch, counter: Counter, first_seeds: tuple[int, ...]) -> None:
        super().__init__(like.scenario, like.size)
        self._counter = counter
        self._first_seeds = first_seeds

    def _episode_for(self, env: int, seed: int | None) -> tuple[int, int]:
        if seed is None and self._seeds[env] is None:
            seed = self._first_seeds[env]
        elif seed is not None:
            seed = self._counter.training_seed(seed)
        return super()._episode_for(env, seed)

    def step(self, actions: object) -> tuple[Observations, Floats, int]:
        result = super().step(actions)
        self._counter.steps += self.size
        return result
