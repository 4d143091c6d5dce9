"""Which parts of a trace serve training, validation and test."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from aoi_gym.core import Floats, Ints, Stream

SLACK = 1e-9  # of a unit of time, or of a packet

_CYCLE = np.array([Stream.TRAINING, Stream.TRAINING, Stream.VALIDATION, Stream.TEST])
_SEASONS = 4
_STRETCH = 1.5  # episodes, so that a window can start at many points of its stretch
_MAX_CYCLES = 10_000
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Windows:
    """A trace of this `length`, cut into cycles of four stretches: two for training, one each for validation and test.

    Each cycle is rotated by the golden ratio, so that no stream falls into step with the day. An episode's window
    lies within a stretch.
    """

    length: float
    horizon: float
    split: bool

    @property
    def are_apart(self) -> bool:
        """Whether the three streams get windows of their own, which takes a trace of four episodes or more."""
        return self.split and self.length + SLACK >= len(_CYCLE) * self.horizon

    def start(self, rng: np.random.Generator, stream: Stream) -> float:
        """Draw where an episode starts."""
        if not self.are_apart:
            return rng.random() * max(self.length - self.horizon, 0.0)
        own = _places(int(rng.integers(self._cycles)), stream)
        place = int(own[rng.integers(len(own))])
        return place * self._stretch + rng.random() * max(self._stretch - self.horizon, 0.0)

    def stretches(self, stream: Stream) -> Floats:
        """Return [start, end] of each part of the trace that a stream draws from, in order, as shares of the whole."""
        if not self.are_apart:
            return np.array([[0.0, 1.0]])
        places = np.concatenate([_places(cycle, stream) for cycle in range(self._cycles)])
        return np.stack([places, places + 1], axis=1) / (self._cycles * len(_CYCLE))

    @property
    def _cycles(self) -> int:
        most = (self.length + SLACK) / (len(_CYCLE) * self.horizon)
        return min(max(min(int(most), _SEASONS), int(most / _STRETCH)), _MAX_CYCLES)

    @property
    def _stretch(self) -> float:
        return self.length / (self._cycles * len(_CYCLE))


@functools.cache
def _places(cycle: int, stream: Stream) -> Ints:
    """Return the numbers of a stream's stretches within one cycle, counted from the start of the trace."""
    turn = int(len(_CYCLE) * (cycle * _GOLDEN % 1))
    return cycle * len(_CYCLE) + np.flatnonzero(np.roll(_CYCLE, turn) == stream)
