"""Where times fall on the grid of steps. All rounding of time happens here."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core.arrays import Floats, Int32s, Ints
from aoi_gym.core.compiling import compiled

# Some 45 units in the last place: wide enough for 30 × 0.1 to be 3, and a millionth of a step in the longest episode.
ROUNDING = 1e-14
NEVER = 2**31 - 1  # a step that no episode reaches


def first_step_at(time: ArrayLike, dt: float) -> Ints:
    """Return the first step that begins at or after each time."""
    return np.ceil(np.multiply(time, (1 - ROUNDING) / dt)).astype(np.int64)


@compiled()
def store_as_steps(times: Floats, dt: float, steps: Int32s, rows: Ints) -> bool:
    """Write `first_step_at` of each row of times into steps[rows], closed by NEVER. False if they do not fit."""
    per_time = (1 - ROUNDING) / dt
    for row in range(len(rows)):
        count = np.searchsorted(times[row], np.inf)  # the padding
        if count >= steps.shape[1]:
            return False
        for at in range(count):
            steps[rows[row], at] = np.ceil(times[row, at] * per_time)
        steps[rows[row], count] = NEVER
    return True


@dataclass(frozen=True)
class StepGrid:
    """An episode and an update's flight, each as whole steps and a remainder."""

    steps: int
    last_length: float  # of the step that the horizon cuts, in (0, dt]
    flight_steps: int  # an update that starts with step k lands during step k + flight_steps - 1
    landing_offset: float  # how far into that step, in [0, dt]

    @classmethod
    def of(cls, horizon: float, delay: float, dt: float) -> "StepGrid":
        # A flight that outlasts the episode never lands; how far it overshoots only matters to integer overflow.
        return cls(*_split(horizon, dt), *_split(min(delay, 2 * (horizon + dt)), dt))


def _split(length: float, dt: float) -> tuple[int, float]:
    steps = max(1, int(first_step_at(length, dt)))
    on_grid = length >= steps * dt * (1 - ROUNDING)
    return steps, dt if on_grid else length - (steps - 1) * dt
