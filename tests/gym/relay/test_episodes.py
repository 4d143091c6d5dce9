import numpy as np
import pytest

from aoi_gym import Scenario, episode_arrivals
from aoi_gym.core.generators import SeedSequences
from aoi_gym.core.poisson import first_words, poisson_times
from aoi_gym.energy import models
from aoi_gym.relay.episodes import draw_episodes
from aoi_gym.relay.ids import IDS


@pytest.mark.parametrize("largest", [2**63 - 1, 2**200])
def test_the_generators_are_numpys(largest):
    seeds = [0, 1, 2**32 - 1, 2**32, largest, *np.random.default_rng(0).integers(2**50, size=20).tolist()]
    episodes = [0, 2**32 - 1, *range(23)]
    for key in (0, 999, 2**31):
        for seed, episode, ours in zip(seeds, episodes, SeedSequences(seeds, episodes).generators(key), strict=True):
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


def test_compiled_draws_are_numpys_to_the_bit():
    """Of a million exponentials, some hundreds come from the ziggurat's tail."""
    sequences = SeedSequences(range(200), range(200))
    times = np.empty((200, 6000))
    assert poisson_times(sequences.states(3), 5000.0, 0.7, times)
    sums = np.array([rng.standard_exponential(6000).cumsum() for rng in sequences.generators(3)])
    np.testing.assert_array_equal(times, np.where(sums <= 5000, sums / 0.7, np.inf))
    assert not poisson_times(sequences.states(3), 6000.0, 0.7, times)
    raw = [rng.bit_generator.random_raw() for rng in sequences.generators(3)]
    assert first_words(sequences.states(3)).tolist() == raw
