"""What the compiled steps of both sorts of source share.

clocks[2, env]              the steps taken, and how many sources sent in the last one
totals[3, env]              the sums over those steps of the weighted ages, of their costs, and of what was used
keys[env]                   all of an episode's luck is a hash of this, the step and the source
"""

from typing import Any

import numpy as np

from aoi_gym.core import Ints, compiled

STEP, LOAD = range(2)
AGES, COSTS, USES = range(3)
CHANNELS, COLLIDES, OLDEST, HORIZON, DEADLINE = range(5)  # of `rules`
DRAWS = 2**32
FAST: dict[str, Any] = {"error_model": "numpy", "_nrt": False}

_u = np.uint64
_GOLDEN = _u(0x9E3779B97F4A7C15)


@compiled(inline="always")
def hashed(key: np.uint64, number: int) -> np.uint64:
    """Return a word of the stream that a key begins, by SplitMix64 of Steele, Lea and Flood."""
    word = key + _GOLDEN * _u(number + 1)
    word = (word ^ (word >> _u(30))) * _u(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> _u(27))) * _u(0x94D049BB133111EB)
    return word ^ (word >> _u(31))


@compiled(inline="always")
def two_draws(key: np.uint64, number: int) -> tuple[int, int]:
    word = hashed(key, number)
    return np.int64(word >> _u(32)), np.int64(word & _u(DRAWS - 1))  # type: ignore[return-value]


@compiled(inline="always")
def are_actions(actions: Ints, count: int) -> bool:
    largest = _u(0)
    for env in range(len(actions)):
        for source in range(actions.shape[1]):
            largest = max(largest, _u(actions[env, source]))
    return bool(largest < count)


@compiled(inline="always")
def free_channels(rules: Ints, load: int) -> int:
    """Return how many of these senders are carried."""
    return 0 if rules[COLLIDES] and load > rules[CHANNELS] else min(load, rules[CHANNELS])


@compiled(inline="always")
def is_carried(draw: int, free: int, senders_left: int) -> bool:
    """Each sender is carried with the probability (free channels) / (senders left), so all choices are as likely."""
    return draw * senders_left < free * DRAWS
