"""NumPy's seeded generators, many at a time. A `SeedSequence` for each would be most of a reset's cost."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

from aoi_gym.core.arrays import Ints
from aoi_gym.core.compiling import compiled

_WORD = 2**32 - 1
_POOL = 4  # words


class SeedSequences:
    """`SeedSequence(seed, spawn_key=(episode, key))` for each of many episodes, and any key."""

    def __init__(self, seeds: Sequence[int], episodes: Sequence[int]) -> None:
        self.seeds, self.episodes = seeds, episodes
        fit_in_words = not max(seeds) >> 63 and max(episodes) <= _WORD
        self._arrays = (np.array(seeds, np.int64), np.array(episodes, np.int64)) if fit_in_words else None

    def states(self, key: int) -> NDArray[np.uint64]:
        """Return states[n, 4], from which each sequence would seed a PCG64."""
        if self._arrays is not None:
            return _states(*self._arrays, key)
        pairs = zip(self.seeds, self.episodes, strict=True)
        sequences = (np.random.SeedSequence(seed, spawn_key=(episode, key)) for seed, episode in pairs)
        return np.array([sequence.generate_state(_POOL, np.uint64) for sequence in sequences])

    def generators(self, key: int) -> Iterator[np.random.Generator]:
        """Yield the `default_rng` of each, except that none can spawn."""
        worked_out = _WorkedOut()
        for worked_out.state in self.states(key):
            yield np.random.Generator(np.random.PCG64(worked_out))  # type: ignore[arg-type]


class _WorkedOut(ISeedSequence):
    state: NDArray[np.uint64]

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self.state


@compiled()
def _states(seeds: Ints, episodes: Ints, key: int) -> NDArray[np.uint64]:
    """Return states[n, 4] by the hash of `SeedSequence`, which is Melissa O'Neill's, and which NumPy keeps stable."""
    states = np.empty((len(seeds), 2 * _POOL), np.uint32)
    pool = np.empty(_POOL, np.int64)
    for row in range(len(seeds)):
        entropy = (seeds[row] & _WORD, seeds[row] >> 32, 0, 0, episodes[row], key)
        factor = 0x43B0D7E5
        for at in range(_POOL):
            pool[at], factor = _hashed(entropy[at], factor, 0x931E8875)
        for source in range(len(entropy)):
            for target in range(_POOL):
                if source != target:
                    word, factor = _hashed(pool[source] if source < _POOL else entropy[source], factor, 0x931E8875)
                    mixed = (0xCA01F9DD * pool[target] - 0x4973F715 * word) & _WORD
                    pool[target] = mixed ^ (mixed >> 16)
        factor = 0x8B51F9DD
        for at in range(2 * _POOL):
            states[row, at], factor = _hashed(pool[at % _POOL], factor, 0x58F38DED)
    return states[:, ::2].astype(np.uint64) | (states[:, 1::2].astype(np.uint64) << np.uint64(32))


@compiled()
def _hashed(word: int, factor: int, growth: int) -> tuple[int, int]:
    """Return the word's hash, and the factor for the next one."""
    next_factor = (factor * growth) & _WORD
    word = ((word ^ factor) * next_factor) & _WORD
    return word ^ (word >> 16), next_factor
