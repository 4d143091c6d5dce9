"""Means with their 95% intervals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core.arrays import Floats

# Found by simulation: with it, `over_seeds` covers the truth in 95 to 96.5% of studies from three seeds on.
_EPISODES_WEIGHT = 2.0
FEW_EPISODES = (
    "the mean rests on a few episodes with a high cost, or on none, so it has no interval. Play more episodes, or use "
    "theory.expected_cost."
)


@dataclass(frozen=True)
class Estimate:
    """A mean and its 95% confidence interval (low, high)."""

    mean: float
    ci95: tuple[float, float]

    @property
    def margin(self) -> float:
        """Half the width of the interval."""
        return (self.ci95[1] - self.ci95[0]) / 2


def estimate(samples: ArrayLike) -> Estimate:
    """Return Student's t interval for the mean of independent samples. One sample gives an infinite interval."""
    values = np.asarray(samples, dtype=np.float64)
    if len(values) < 2:
        return without_interval(float(values.mean()))
    return t_interval(float(values.mean()), float(values.var(ddof=1)) / len(values), len(values) - 1)


def estimate_score(costs: Floats) -> Estimate:
    """Return the mean of the episodes' costs, with an interval unless a few of them carry it."""
    return without_interval(float(costs.mean())) if rests_on_few_episodes(costs) else estimate(costs)


def without_interval(mean: float) -> Estimate:
    return Estimate(mean, (-math.inf, math.inf))


def over_seeds(values: Floats) -> Estimate:
    """Return the mean of values[seeds, episodes], with an interval that covers both sources of noise.

    All seeds meet the same episodes, so their spread hides the luck of those episodes. The two variances are added,
    with Welch and Satterthwaite's degrees of freedom. That alone is too narrow where a few seeds agree by luck, and so
    borrow the episodes' many degrees of freedom. So the margin is at least the seeds' own, widened for the episodes.
    One seed says nothing of the next: its interval is infinite.
    """
    seeds, episodes = values.shape
    of_seeds = estimate(values.mean(axis=1))
    if seeds < 2:
        return of_seeds
    by_seed = float(values.mean(axis=1).var(ddof=1)) / seeds
    by_episode = float(values.mean(axis=0).var(ddof=1)) / episodes
    share = by_seed / (by_seed + by_episode) if by_seed else 0.0
    freedom = 1 / (share**2 / (seeds - 1) + (1 - share) ** 2 / (episodes - 1))
    mean = float(values.mean())
    least = math.sqrt(of_seeds.margin**2 + _EPISODES_WEIGHT * by_episode)
    margin = max(t_interval(mean, by_seed + by_episode, freedom).margin, least)
    return Estimate(mean, (mean - margin, mean + margin))


def rests_on_few_episodes(costs: Floats) -> bool:
    """Whether so few of these scores carry their mean that its t interval cannot be trusted.

    They must vary by more than their mean, and be too skewed for their number by Cochran's rule.
    """
    if not costs.any():
        return True  # the interval has no width, although a rare cost may just not have been met
    if costs.std() <= costs.mean():
        return False
    skewness = float((((costs - costs.mean()) / costs.std()) ** 3).mean())
    return len(costs) < 25 * skewness**2


def gap_rests_on_few_episodes(costs: Floats, others: Floats) -> bool:
    """The same for a paired difference. That of two ordinary scores keeps its interval, even if they seldom differ."""
    return any(map(rests_on_few_episodes, (costs, others))) and rests_on_few_episodes(abs(costs - others))


def t_interval(mean: float, variance_of_mean: float, degrees_of_freedom: float) -> Estimate:
    from scipy.special import stdtrit  # slow to import, and not needed to step an env

    margin = float(stdtrit(degrees_of_freedom, 0.975)) * math.sqrt(variance_of_mean)
    return Estimate(mean, (mean - margin, mean + margin))
