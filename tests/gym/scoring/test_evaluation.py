import gymnasium as gym
import numpy as np
import pytest
import scipy.stats

import aoi_gym
from aoi_gym import DataWarning, InputError, Scenario, evaluate
from aoi_gym.core.seeds import Stream, stream_of, stream_seeds

SHORT = Scenario(horizon=10)


def patient(obs):
    return obs[:, 2] > 0.95


def test_episode_seeds_replay_each_episode():
    score, env = evaluate(patient, SHORT, episodes=5, seed=3), gym.make("AoI/TwoHop-v0", horizon=10)
    for seed, age in zip(score.episode_seeds, score.ages, strict=True):
        obs, info = env.reset(seed=seed)
        while not info:
            obs, *_, info = env.step(patient(obs[None])[0])
        assert info["mean_age"] == age


def test_intervals_equal_scipys():
    one, other = evaluate(patient, SHORT, 50), evaluate(lambda obs: obs[:, 2] > 0, SHORT, 50)
    assert one.ci95 == pytest.approx(scipy.stats.ttest_1samp(one.ages, 0).confidence_interval())
    assert (one - other).ci95 == pytest.approx(scipy.stats.ttest_rel(one.ages, other.ages).confidence_interval())
    with pytest.raises(InputError, match="same episodes"):
        one - evaluate(patient, SHORT, 50, seed=1)


def test_scores_depend_on_neither_the_count_nor_the_batch_size(monkeypatch):
    whole = evaluate(patient, SHORT, 20).ages
    monkeypatch.setattr("aoi_gym.core.batch._BATCH_ENVS", 3)
    np.testing.assert_array_equal(evaluate(patient, SHORT, 10).ages, whole[:10])


def test_streams_and_neighbouring_seeds_share_no_episode():
    drawn = {(seed, stream): stream_seeds(seed, stream, 1000) for seed in (0, 1) for stream in Stream}
    assert len({each for seeds in drawn.values() for each in seeds}) == 6000
    assert all(stream_of(each) is stream for (_, stream), seeds in drawn.items() for each in seeds)
    assert {stream_of(seed) for seed in (0, 2**32, 2**63, 2**127)} == {Stream.TRAINING}
    assert evaluate(patient, SHORT, 3, validation=True).episode_seeds == drawn[0, Stream.VALIDATION][:3]


def test_a_sampling_policy_is_repeatable_and_leaves_the_global_generator_alone():
    def coin(obs):
        return np.random.random(len(obs)) < 0.1

    np.random.seed(1)
    first = evaluate(coin, SHORT, 5).ages
    assert np.random.random() == np.random.RandomState(1).random()
    np.testing.assert_array_equal(evaluate(coin, SHORT, 5).ages, first)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda obs: 1, r"wrong shape, \(\); expected shape \(4,\)"),
        (lambda obs: np.ones((len(obs), 2)), r"wrong shape, \(4, 2\)"),
        (lambda obs: np.full(len(obs), np.nan), "is NaN"),
        (lambda obs: np.full(len(obs), 2), "2, outside the action space"),
        (lambda obs: np.full(len(obs), 0.7), "0.7, outside the action space"),
        (lambda obs: None, "got None"),
        ("greedy", "a policy is"),
        (dict, "pass an instance"),
    ],
)
def test_a_faulty_policy_is_told_its_fault(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, SHORT, 4)


@pytest.mark.parametrize("arguments", [{"episodes": 0}, {"episodes": 2.5}, {"episodes": 10**9}, {"seed": -1}])
def test_bad_arguments(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        evaluate(patient, SHORT, **arguments)


class Listed:
    mean_rate = 1.0

    def __init__(self, times):
        self.times = np.array(times)

    def sample(self, rng, horizon):
        return self.times


class Lossy(Scenario):
    loss: float = 0.5


@pytest.mark.parametrize(
    ("one", "other", "fields"),
    [
        (SHORT, Scenario(horizon=10, capacity=2), "capacity"),
        (SHORT, Scenario(horizon=12, dt=0.2), "horizon, dt"),
        (SHORT, Lossy(horizon=10), "loss"),
        (Scenario(horizon=10, energy=Listed([1, 2])), Scenario(horizon=10, energy=Listed([1, 3])), "energy"),
    ],
)
def test_pairing_different_scenarios_warns_and_names_the_fields(one, other, fields):
    with pytest.warns(DataWarning, match=rf"differ in {fields}\)"):
        evaluate(patient, one, 3) - evaluate(patient, other, 3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("one", "other"),
    [
        (SHORT, Scenario(horizon=10, deadline=True)),
        (Scenario(horizon=10, capacity=2), Scenario(horizon=10, capacity=(2, 2), initial_energy=(1, 1))),
        (Scenario(horizon=10, energy=Listed([1, 2])), Scenario(horizon=10, energy=Listed([1, 2]))),
    ],
)
def test_pairing_the_same_problem_is_silent(one, other):
    assert (evaluate(patient, one, 3) - evaluate(patient, other, 3)).mean == 0


def test_episodes_can_be_given_by_their_seeds():
    whole, seeds = evaluate(patient, SHORT, 4, seed=2), aoi_gym.episode_seeds(4, seed=2)
    assert evaluate(patient, SHORT, [seeds[3], seeds[0]]).ages.tolist() == whole.ages[[3, 0]].tolist()
