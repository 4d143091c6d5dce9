"""Intervals over seeds and tasks.

A score table is a list with one array per task: scores[seeds], or scores[seeds, episodes] whose rows' means are the
seeds' scores. Every task weighs the same, however many seeds it has.
"""

from collections.abc import Sequence

import numpy as np
from scipy.stats import beta

from aoi_gym import Estimate
from aoi_gym.core import Floats, estimate, over_seeds, without_interval

LEAST_SEEDS = 3  # on every task, for an interval across tasks
# The middle half varies more than the mean does: 1.1 times as much for normal scores, 1.4 for uniform ones.
_WIDENING = 1.25


def interquartile_mean(scores: Sequence[Floats]) -> Estimate:
    """Return the mean of the middle half of all runs, with a 95% interval; an infinite one if seeds are too few.

    The interquartile mean rises with every score. So its ends are found by moving each task's scores down, and then
    up, by that task's own t margin. A bootstrap over so few seeds would be far too narrow.
    """
    runs = _by_seed(scores)
    if min(map(len, runs)) < LEAST_SEEDS:
        return without_interval(_middle_half(runs))
    margins = [_WIDENING * (over_seeds(task) if task.ndim == 2 else estimate(task)).margin for task in scores]
    low = _middle_half([task - margin for task, margin in zip(runs, margins, strict=True)])
    high = _middle_half([task + margin for task, margin in zip(runs, margins, strict=True)])
    return Estimate(_middle_half(runs), (low, high))


def profile(scores: Sequence[Floats], levels: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the share of runs that score at least each level, and the edges of its 95% band; NaN if seeds are too few.

    The band is Clopper and Pearson's, for the number of equal runs that the weighted ones are worth.
    """
    runs = _by_seed(scores)
    share = np.mean([(task >= levels[:, None]).mean(axis=1) for task in runs], axis=0)
    if min(map(len, runs)) < LEAST_SEEDS:
        return share, share * np.nan, share * np.nan
    count = 1 / np.square(_weights(runs)).sum()
    above, below = count * share, count * (1 - share)
    low = np.where(share > 0, beta.ppf(0.025, above, below + 1), 0.0)
    high = np.where(share < 1, beta.ppf(0.975, above + 1, below), 1.0)
    return share, low, high


def _by_seed(scores: Sequence[Floats]) -> list[Floats]:
    return [task.reshape(len(task), -1).mean(axis=1) for task in scores]


def _weights(runs: Sequence[Floats]) -> Floats:
    return np.concatenate([np.full(len(task), 1 / (len(task) * len(runs))) for task in runs])


def _middle_half(runs: Sequence[Floats]) -> float:
    """A run that straddles a quartile counts with the part of its weight that lies inside."""
    values = np.concatenate(runs)
    order = values.argsort()
    edges = np.append(0.0, _weights(runs)[order].cumsum())
    return float(values[order] @ np.diff(edges.clip(0.25, 0.75)) / 0.5)
