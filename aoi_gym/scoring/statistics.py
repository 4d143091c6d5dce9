"""Means with their 95% intervals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.basics.arrays import Floats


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
        return Estimate(float(values.mean()), (-math.inf, math.inf))
    return t_interval(float(values.mean()), float(values.var(ddof=1)) / len(values), len(values) - 1)


def over_seeds(values: Floats) -> Estimate:
    """Return the mean of values[seeds, episodes], with an interval that covers both sources of noise.

    All seeds meet the same episodes, so their spread hides the luck of those episodes. The two variances are added,
    with Welch and Satterthwaite's degrees of freedom. One seed says nothing of the next: its interval is infinite.
    """
    seeds, episodes = values.shape
    if seeds < 2:
        return estimate(values.mean(axis=1))
    by_seed = float(values.mean(axis=1).var(ddof=1)) / seeds
    by_episode = float(values.mean(axis=0).var(ddof=1)) / episodes
    spread = by_seed**2 / (seeds - 1) + by_episode**2 / (episodes - 1)
    freedom = (by_seed + by_episode) ** 2 / spread if spread else 1.0
    return t_interval(float(values.mean()), by_seed + by_episode, freedom)


def t_interval(mean: float, variance_of_mean: float, degrees_of_freedom: float) -> Estimate:
    from scipy.special import stdtrit  # slow to import, and not needed to step an env

    margin = float(stdtrit(degrees_of_freedom, 0.975)) * math.sqrt(variance_of_mean)
    return Estimate(mean, (mean - margin, mean + margin))
