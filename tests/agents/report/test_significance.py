import math

import numpy as np
import pytest
from scipy import stats

from aoi_agents.results.significance import Sample, WelchTest, probability_of_improvement
from scripts.significance import NOISES, share_of_claims


def without_luck(scores):
    return Sample(np.repeat(np.array(scores, float)[:, None], 10, axis=1))


def test_with_equal_episodes_it_is_scipys_welch_test():
    one, other = [1.0, 1.3, 1.1, 1.6], [1.5, 2.9, 2.0, 2.4]
    ours, theirs = WelchTest.of(without_luck(one), without_luck(other)), stats.ttest_ind(one, other, equal_var=False)
    assert (ours.p, *ours.estimate.ci95) == pytest.approx((theirs.pvalue, *theirs.confidence_interval()))


def test_with_equal_seeds_it_is_scipys_paired_test():
    one, other = np.random.default_rng(0).exponential(size=(2, 30))
    ours = WelchTest.of(Sample(np.tile(one, (3, 1))), Sample(other[None], has_seeds=False))
    theirs = stats.ttest_rel(one, other)
    assert (ours.p, *ours.estimate.ci95) == pytest.approx((theirs.pvalue, *theirs.confidence_interval()))


def test_one_seed_has_no_test_and_twins_no_difference():
    alone = WelchTest.of(without_luck([1]), without_luck([2, 3]))
    assert (math.isnan(alone.p), alone.estimate.ci95) == (True, (-math.inf, math.inf))
    twins = WelchTest.of(without_luck([0.1] * 3), without_luck([0.1] * 5))
    assert (twins.difference, twins.p, twins.seeds_needed(0.05)) == (0, 1, math.inf)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("seeds", [(2, 2), (3, 3), (5, 5), (10, 10), (3, 10)])
def test_equal_learners_are_seldom_called_different(noise, seeds):
    assert share_of_claims(NOISES[noise], seeds, gap=0, studies=400) <= 0.05 + 2 * math.sqrt(0.05 * 0.95 / 400)


def test_three_seeds_that_agree_by_luck_borrow_no_confidence_from_the_episodes():
    rng = np.random.default_rng(0)
    rule = Sample(np.zeros((1, 50)), has_seeds=False)
    p = [WelchTest.of(Sample(rng.normal(size=(3, 1)) + rng.normal(0, 1.3, 50)), rule).p for _ in range(2000)]
    assert np.mean(np.less(p, 0.01)) <= 0.015  # with one Satterthwaite's count for both, it is 0.03


@pytest.mark.parametrize("noise", NOISES)
def test_a_real_difference_is_found(noise):
    assert share_of_claims(NOISES[noise], (10, 10), gap=2, studies=100) >= 0.95


def test_the_seeds_that_are_said_to_be_needed_find_the_difference_four_times_in_five():
    spread = np.array([-1, 0, 1])
    seeds = WelchTest.of(without_luck(5 + spread), without_luck(6 + spread)).seeds_needed(0.05)
    rng = np.random.default_rng(0)
    p = stats.ttest_ind(rng.normal(5, 1, (seeds, 4000)), rng.normal(6, 1, (seeds, 4000)), equal_var=False).pvalue
    assert np.mean(p < 0.05) == pytest.approx(0.8, abs=0.03)


def test_the_probability_of_improvement_is_mann_and_whitneys_and_its_interval_covers():
    one, other = [1, 2, 4], [2, 3, 5, 6]
    found = probability_of_improvement([(without_luck(one), without_luck(other))])
    assert found.mean == pytest.approx(stats.mannwhitneyu(other, one).statistic / 12)
    rng = np.random.default_rng(0)
    gaps = np.array([0.0, 1.0, 3.0])
    truth = stats.norm.cdf(gaps / math.sqrt(2)).mean()
    covered = []
    for _ in range(300):
        pairs = [(without_luck(rng.normal(9, 1, 3)), without_luck(rng.normal(9 + gap, 1, 3))) for gap in gaps]
        low, high = probability_of_improvement(pairs).ci95
        covered.append(low <= truth <= high)
    assert np.mean(covered) >= 0.95
