import numpy as np
import pytest
import scipy.stats

from aoi_agents.results import statistics

NOISES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "skewed": lambda rng, size: -rng.exponential(size=size),
    "uniform": lambda rng, size: rng.uniform(0, 3, size),
}


def test_the_interquartile_mean_by_hand_and_by_scipy():
    assert statistics.interquartile_mean([np.array([0.0, 2, 3, 100]), np.array([1.0, 4, 5, 6])]).mean == 3.5
    assert statistics.interquartile_mean([np.ones(3), np.full(3, 2.0)]).ci95 == pytest.approx((1.5, 1.5))
    tasks = np.random.default_rng(0).normal([[0], [1], [2]], 1, (3, 20))
    assert statistics.interquartile_mean(list(tasks)).mean == pytest.approx(scipy.stats.trim_mean(tasks.ravel(), 0.25))


def test_a_task_weighs_the_same_with_any_number_of_seeds():
    easy, hard, levels = np.array([0.9, 1.0, 0.95]), np.array([0.5, 0.6, 0.7]), np.array([0.8])
    for tasks in ([easy, hard], [np.tile(easy, 4), hard], [easy, np.tile(hard, 4)]):
        assert statistics.interquartile_mean(tasks).mean == pytest.approx((0.6 / 2 + 0.7 + 0.9 + 0.95 / 2) / 3)
        assert statistics.profile(tasks, levels)[0] == [0.5]


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("centres", [[0], [0, 50], [0, 1, 2]], ids=str)
def test_its_interval_covers_the_truth_from_three_seeds_on(noise, centres):
    rng, draw = np.random.default_rng(0), NOISES[noise]
    truth = scipy.stats.trim_mean(np.concatenate([centre + draw(rng, 100_000) for centre in centres]), 0.25)
    for seeds in (3, 4, 5, 10):
        found = (statistics.interquartile_mean([at + draw(rng, seeds) for at in centres]) for _ in range(600))
        assert np.mean([each.ci95[0] <= truth <= each.ci95[1] for each in found]) >= 0.9


def test_its_interval_counts_the_luck_of_shared_episodes():
    rng = np.random.default_rng(0)
    draws = (rng.normal(0, 0.01, (5, 1)) + rng.normal(0, 1, 100) for _ in range(500))
    assert np.mean([np.prod(statistics.interquartile_mean([values]).ci95) < 0 for values in draws]) >= 0.9


def test_two_seeds_get_no_interval_and_no_band():
    tasks = [np.array([0.5, 1.0]), np.array([0.9, 0.9, 0.9])]
    assert statistics.interquartile_mean(tasks).margin == np.inf
    share, low, high = statistics.profile(tasks, np.array([0.4, 0.8, 0.95]))
    assert (share.tolist(), np.isnan([low, high]).all()) == ([1, 0.75, 0.25], True)


def test_the_profiles_band_is_the_exact_binomial_one():
    _, low, high = statistics.profile([np.arange(5.0)], np.array([-1, 2.5, 9]))
    expected = [scipy.stats.binomtest(above, 5).proportion_ci() for above in (5, 2, 0)]
    np.testing.assert_allclose(np.transpose([low, high]), expected, atol=1e-9)


@pytest.mark.parametrize(("seed_noise", "episode_noise"), [(1, 0.1), (0.01, 1), (0.2, 1)])
def test_the_interval_over_seeds_covers_the_truth(seed_noise, episode_noise):
    rng = np.random.default_rng(0)
    draws = (rng.normal(0, seed_noise, (5, 1)) + rng.normal(0, episode_noise, 100) for _ in range(2000))
    covered = [low < 0 < high for low, high in (statistics.over_seeds(values).ci95 for values in draws)]
    assert 0.93 < np.mean(covered) < 0.97


@pytest.mark.parametrize("ratio", [0.1, 0.5, 1, 2, 3, 10])
def test_with_three_seeds_it_does_so_at_any_ratio_of_the_seeds_noise_to_the_episodes(ratio):
    rng = np.random.default_rng(0)
    draws = (ratio * 3**0.5 * rng.normal(size=(3, 1)) + 50**0.5 * rng.normal(size=50) for _ in range(4000))
    covered = [low < 0 < high for low, high in (statistics.over_seeds(values).ci95 for values in draws)]
    assert 0.94 < np.mean(covered) < 0.975
