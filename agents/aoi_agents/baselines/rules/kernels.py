"""The schedulers' choice of sources, compiled."""

import numpy as np

from aoi_gym.core import Ints, Observations, compiled


@compiled()
def highest(priorities: Observations, powers: Ints, channels: int) -> Ints:
    """Return the powers[n, sources] of the highest priorities above 0, and 0 for all others."""
    actions = np.zeros_like(powers)
    for env in range(len(powers)):
        offers = np.where((powers[env] > 0) & (priorities[env] > 0), priorities[env], np.float32(0))
        lowest = np.partition(offers, len(offers) - channels)[len(offers) - channels]
        ties = channels - np.count_nonzero(offers > lowest) if lowest > 0 else 0  # that are sent, from the first on
        for source, offer in enumerate(offers):
            if offer > lowest or (offer == lowest and ties > 0):
                actions[env, source] = powers[env, source]
                ties -= offer == lowest
    return actions
