"""Three streams of episode seeds that never meet: training, validation and test.

The stream is part of the seed (its bits from 48 up), so `env.reset(seed=...)` alone replays any episode, the window
of a trace included, and every everyday seed is a training seed.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from aoi_gym.core.generators import SeedSequences

_STREAM_SHIFT = 48
_WEATHER = 2**31  # in place of a node's number, for the generator that all nodes share
LINK = _WEATHER + 1  # likewise, for the one that decides which updates are lost


class Stream(IntEnum):
    TRAINING = 0
    VALIDATION = 1
    TEST = 2


class Draw(NamedTuple):
    """One node in one episode: all that its arrivals may depend on."""

    seed: int
    episode: int  # how many resets since the seed was given
    node: int

    @property
    def stream(self) -> Stream:
        """A test or validation seed stands for one episode. What follows it is for training, like any other reset."""
        return stream_of(self.seed) if self.episode == 0 else Stream.TRAINING

    def own_generator(self) -> np.random.Generator:
        key = (self.episode, self.node)
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=key)))

    def shared_generator(self) -> np.random.Generator:
        """Return the same generator for every node, for the weather."""
        return self._replace(node=_WEATHER).own_generator()


class Draws(NamedTuple):
    """One node in many episodes."""

    sequences: SeedSequences
    node: int

    @property
    def seeds(self) -> Sequence[int]:
        return self.sequences.seeds

    def each(self) -> list[Draw]:
        pairs = zip(self.seeds, self.sequences.episodes, strict=True)
        return [Draw(seed, episode, self.node) for seed, episode in pairs]

    def own_generators(self) -> Iterator[np.random.Generator]:
        return self.sequences.generators(self.node)

    def shared_generators(self) -> Iterator[np.random.Generator]:
        return self.sequences.generators(_WEATHER)


def stream_seeds(seed: int, stream: Stream, count: int) -> tuple[int, ...]:
    """Return the first `count` seeds of a stream. A larger count extends a smaller one."""
    words = np.random.SeedSequence(seed, spawn_key=(int(stream),)).generate_state(count, np.uint64)
    # One spare bit keeps seed + i, which vector envs use, inside the stream.
    return tuple((stream << _STREAM_SHIFT) | (word >> (65 - _STREAM_SHIFT)) for word in words.tolist())


def stream_of(episode_seed: int) -> Stream:
    tag = episode_seed >> _STREAM_SHIFT
    return Stream(tag) if tag <= Stream.TEST else Stream.TRAINING


def fresh_seeds(rng: np.random.Generator, count: int) -> list[int]:
    """Draw seeds of the training stream."""
    return rng.integers(1 << _STREAM_SHIFT, size=count).tolist()
