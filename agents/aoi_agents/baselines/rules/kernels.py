"""The schedulers' choice of sources, compiled. It has a file of its own, as its cache goes by all that this imports."""

import numpy as np

from aoi_gym.core import Ints, Observations, compiled


@compiled()
def highest(priorities: Observations, powers: Ints, channels: int) -> Ints:
    """Return the powers[n, sources] of the highest priorities above 0, and 0 for all others."""
    actions = np.zeros_like(powers)
    leaders, their_priorities = np.empty(channels, np.int64), np.empty(channels, np.float32)  # from the highest down
    for env in range(len(powers)):
        their_priorities[:] = 0
        for source in range(powers.shape[1]):
            priority = priorities[env, source]
            if priority > their_priorities[channels - 1] and powers[env, source]:
                place = channels - 1
                while place and priority > their_priorities[place - 1]:
                    leaders[place], their_priorities[place] = leaders[place - 1], their_priorities[place - 1]
                    place -= 1
                leaders[place], their_priorities[place] = source, priority
        for place in range(channels):
            if their_priorities[place] > 0:
                actions[env, leaders[place]] = powers[env, leaders[place]]
    return actions
