"""Means with their 95% intervals."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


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


def t_interval(mean: float, variance_of_mean: float, degrees_of_freedom: float) -> Estimate:
    from scipy.special import stdtrit  # slow to import, and not needed to step an env

    margin = float(stdtrit(degrees_of_freedom, 0.975)) * math.sqrt(variance_of_mean)
    return Estimate(mean, (mean - margin, mean + margin))
