"""Intervals over seeds and tasks. A score table is a list with one array of seeds' scores per task."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import trim_mean

from aoi_gym import Estimate
from aoi_gym.arrays import Floats
from aoi_gym.statistics import estimate, t_interval

_RESAMPLES = 2000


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


def interquartile_mean(scores: Sequence[Floats]) -> Estimate:
    """Return the mean of the middle half of all runs, with a stratified percentile-bootstrap interval."""
    middle = float(trim_mean(np.concatenate(scores), 0.25))
    if min(map(len, scores)) < 2:
        return estimate([middle])
    low, high = np.percentile(trim_mean(_resampled(scores), 0.25, axis=1), [2.5, 97.5]).tolist()
    return Estimate(middle, (low, high))


def profile(scores: Sequence[Floats], levels: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the share of runs that score at least each level, and the low and high edges of its 95% band."""
    resampled = _resampled(scores)
    shares = np.array([(resampled >= level).mean(axis=1) for level in levels])
    low, high = np.percentile(shares, [2.5, 97.5], axis=1)
    return (np.concatenate(scores) >= levels[:, None]).mean(axis=1), low, high


def _resampled(scores: Sequence[Floats]) -> Floats:
    """Draw seeds with replacement within each task."""
    rng = np.random.default_rng(0)
    return np.hstack([rng.choice(task, (_RESAMPLES, len(task))) for task in scores])
