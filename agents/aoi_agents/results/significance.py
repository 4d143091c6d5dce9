"""Whether two learners differ by more than the luck of their seeds and of the test episodes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special

from aoi_gym import Estimate
from aoi_gym.core import Floats

LEVEL = 0.05
POWER = 0.8
MOST_SEEDS = 1000
_ROUNDING = 1e-12
_LEAST_P = 1e-16


class Sample(NamedTuple):
    """One policy's costs[seeds, episodes]. A built-in one has a single row, and no luck of seeds."""

    costs: Floats
    has_seeds: bool = True


@dataclass(frozen=True)
class WelchTest:
    """Welch's t test over the seeds of two learners, widened for the luck of the episodes that all seeds share.

    Equal seeds of two learners are not paired: that would hold only if they used their random numbers alike.

    Attributes:
        by_seed: for each learner, the variance of its seeds' scores and their number.
        by_episode: the variance that the choice of test episodes gives to the difference.
    """

    difference: float
    by_seed: list[tuple[float, int]]
    by_episode: float
    episodes: int

    @classmethod
    def of(cls, one: Sample, other: Sample) -> Self:
        paired = one.costs.mean(axis=0) - other.costs.mean(axis=0)
        scores = [sample.costs.mean(axis=1) for sample in (one, other) if sample.has_seeds]
        by_seed = [(float(each.var(ddof=1)) if len(each) > 1 else math.nan, len(each)) for each in scores]
        difference = float(paired.mean()) if np.abs(paired).max() > _ROUNDING * one.costs.max() else 0.0
        return cls(difference, by_seed, float(paired.var(ddof=1)) / len(paired), len(paired))

    @property
    def is_possible(self) -> bool:
        """One seed says nothing of the next."""
        return all(seeds > 1 for _, seeds in self.by_seed)

    @property
    def estimate(self) -> Estimate:
        margin = self._margin(LEVEL, self.by_seed) if self.is_possible else math.inf
        return Estimate(self.difference, (self.difference - margin, self.difference + margin))

    @property
    def p(self) -> float:
        """The two-sided level at which the interval just reaches 0; NaN without a test."""
        if not self.is_possible:
            return math.nan
        if not self.difference:
            return 1.0

        def excess(log_level: float) -> float:
            return self._margin(math.exp(log_level), self.by_seed) - abs(self.difference)

        least = math.log(_LEAST_P)
        return math.exp(optimize.brentq(excess, least, 0, xtol=1e-9)) if excess(least) > 0 else _LEAST_P

    def seeds_needed(self, level: float) -> float:
        """Return how many seeds of each would show this difference four times in five, or infinity if too many."""
        for seeds in range(min(seeds for _, seeds in self.by_seed) + 1, MOST_SEEDS + 1 if self.difference else 0):
            by_seed = [(spread, seeds) for spread, _ in self.by_seed]
            if abs(self.difference) >= self._margin(level, by_seed) + self._margin(2 * (1 - POWER), by_seed):
                return seeds
        return math.inf

    def _margin(self, level: float, by_seed: Sequence[tuple[float, int]]) -> float:
        """The margins of the seeds and of the episodes add in squares (Banerjee).

        One Satterthwaite's count for both would let the many episodes lend degrees of freedom to three seeds that agree
        by luck. For a like reason, both learners count with the smaller number of seeds.
        """
        parts = [spread / seeds for spread, seeds in by_seed]
        fewest = min((seeds for _, seeds in by_seed), default=0)
        freedom = (fewest - 1) / sum((part / sum(parts)) ** 2 for part in parts) if any(parts) else 1.0
        of_seeds = special.stdtrit(freedom, level / 2) * math.sqrt(sum(parts))
        of_episodes = special.stdtrit(self.episodes - 1, level / 2) * math.sqrt(self.by_episode)
        return math.hypot(of_seeds, of_episodes)


def holm(p_values: Sequence[float]) -> list[float]:
    """Correct p values for their number. NaN stands for no test, and is not counted.

    >>> holm([0.01, 0.04, 0.03, math.nan])
    [0.03, 0.06, 0.06, nan]
    """
    values = np.array(p_values)
    order = values.argsort()[: np.count_nonzero(~np.isnan(values))]
    values[order] = np.maximum.accumulate(values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return values.tolist()


def probability_of_improvement(pairs: Sequence[tuple[Sample, Sample]]) -> Estimate:
    """Return how often a run of one learner beats a run of the other, on a task drawn at random. A tie counts half.

    For m and n seeds its variance is at most that of a share among min(m, n) trials (Birnbaum and Klose), so the
    interval is Wilson's for that many. A bootstrap would have no width where every seed wins.
    """
    shares, trials = [], []
    for one, other in pairs:
        ours, theirs = one.costs.mean(axis=1)[:, None], other.costs.mean(axis=1)
        shares.append(np.where(np.isclose(ours, theirs, _ROUNDING, 0), 0.5, ours < theirs).mean())
        trials.append(min(len(sample.costs) for sample in (one, other) if sample.has_seeds))
    share = float(np.mean(shares))
    weight = special.ndtri(1 - LEVEL / 2) ** 2 * np.mean(1 / np.array(trials)) / len(trials)
    margin = math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    low, high = np.clip((share + weight / 2 + np.array([-margin, margin])) / (1 + weight), 0, 1).tolist()
    return Estimate(share, (low, high))
