import numpy as np
import pytest

from aoi_gym import Scenario, episode_arrivals
from aoi_gym.basics.generators import generators
from aoi_gym.energy import models
from aoi_gym.registry import IDS
from aoi_gym.simulation.episodes import draw_episodes


@pytest.mark.parametrize("largest", [2**63 - 1, 2**200])
def test_the_generators_are_numpys(largest):
    seeds = [0, 1, 2**32 - 1, 2**32, largest, *np.random.default_rng(0).integers(2**50, size=20).tolist()]
    episodes = [0, 2**32 - 1, *range(23)]
    for key in (0, 999, 2**31):
        for seed, episode, ours in zip(seeds, episodes, generators(seeds, episodes, key), strict=True):
            theirs = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(episode, key)))
            assert ours.bit_generator.state == theirs.bit_generator.state


def assert_drawn_together_as_one_by_one(scenario):
    seeds, numbers = [3, 2**49, 5, 2**48], [0, 0, 7, 1]
    drawn = draw_episodes(scenario, seeds, numbers).times
    for row, (seed, number) in enumerate(zip(seeds, numbers, strict=True)):
        for node, times in enumerate(episode_arrivals(scenario, seed, number)):
            np.testing.assert_array_equal(drawn[node][row][np.isfinite(drawn[node][row])], times[1:])


@pytest.mark.parametrize("env_id", IDS)
def test_episodes_drawn_together_equal_those_drawn_one_by_one(env_id):
    assert_drawn_together_as_one_by_one(Scenario.from_id(env_id))


def test_also_when_the_first_gaps_fall_short_of_the_horizon(monkeypatch):
    monkeypatch.setattr(models, "_enough_for", lambda length: int(length))
    assert_drawn_together_as_one_by_one(Scenario(horizon=50, energy={"kind": "poisson", "rate": 0.7}))
