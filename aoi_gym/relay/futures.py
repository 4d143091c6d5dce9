"""Giving the episodes that are under way another future, for a planner that works on a copy of its env."""

import numpy as np

from aoi_gym.core import Bools, Draws, SeedSequences, UnavailableError, fresh_seeds
from aoi_gym.relay.scenario import Scenario

_CANDIDATES = [4, 16, 64, 256, *[1024] * 100]  # in each round
_SAME_HOUR = 0.25


def seed_with_same_present(scenario: Scenario, seed: int, episode: int, step: int, rng: np.random.Generator) -> int:
    """Draw the seed of an episode that, at this step, agrees with the given one in all that has a bearing on the rest.

    That is each bursty node's switch, and the time of day of each trace. Poisson arrivals have no memory.
    """
    for count in _CANDIDATES:
        seeds = fresh_seeds(rng, count)
        agrees = _agree_with_first(scenario, [seed, *seeds], [episode] + [0] * count, step)[1:]
        if agrees.any():
            return seeds[agrees.argmax()]
    raise UnavailableError(
        "found no other future with the same switches and time of day: there are too many bursty nodes, or the trace "
        "has no other window that starts at this hour"
    )


def _agree_with_first(scenario: Scenario, seeds: list[int], episodes: list[int], step: int) -> Bools:
    agrees = np.ones(len(seeds), np.bool_)
    for node in scenario.switched_nodes:
        flips = scenario.harvesters[node].flips(Draws(SeedSequences(seeds, episodes), node), scenario.horizon)
        is_on = (scenario.step_at(np.minimum(flips, 2 * scenario.horizon + scenario.dt)) <= step).sum(axis=1) % 2
        agrees &= is_on == is_on[0]
    for trace in scenario.traces:
        hours = trace.start_hours(Draws(SeedSequences(seeds, episodes), 0), scenario.horizon)
        agrees &= abs((hours - hours[0] + 12) % 24 - 12) <= _SAME_HOUR
    return agrees
