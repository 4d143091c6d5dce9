"""Ages that lie between the points of a grid, as expected ages do. All count steps."""

from typing import NamedTuple, Self

import numpy as np

from aoi_gym.core import Floats, Ints


class Between(NamedTuple):
    """Where some ages lie: a `share` of the way from the point `below` to the next."""

    below: Ints
    share: Floats

    @classmethod
    def of(cls, ages: Floats, grid: Floats) -> Self:
        below = np.clip(grid.searchsorted(ages + 1e-9) - 1, 0, len(grid) - 2)
        return cls(below, (ages - grid[below]) / (grid[below + 1] - grid[below]))


def age_grid(oldest: int, *stretches: tuple[float, float], growth: float = 1.0) -> Floats:
    """Return points from 0 to `oldest` or beyond.

    Args:
        stretches: each is (up to which age, points in a step), from the finest on.
        growth: after them the points are whole steps, and each gap is so many times the one before.
    """
    points = [0.0]
    for end, density in stretches:
        first = round(points[-1] * density)
        points += (np.arange(first + 1, np.ceil(min(end, oldest)) * density + 1) / density).tolist()
    gap = 1.0
    while points[-1] < oldest:
        gap *= growth
        points.append(points[-1] + round(gap))
    return np.array(points)
