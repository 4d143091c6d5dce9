"""What a solver is given to find a policy's exact values."""

import numbers
from collections.abc import Callable
from typing import Protocol

from aoi_gym.core import Floats, InputError, Observations, Task, UnavailableError

_MOST_GAMMA = 1 - 1e-9  # of the endless task


class AskedPolicy(Protocol):
    def __call__(self, obs: Observations, step: int) -> Floats:
        """Return its probabilities[n, actions]."""

    def confirmed(self, score: float, of_age: bool) -> float:
        """Return an exact mean age or mean cost, unless its own play contradicts that."""

    def check_timeless(self, obs: Observations) -> None:
        """Refuse it if it reads the clock."""


# Making one plays and checks the policy. So a solver does that once it has admitted the task.
PolicyMaker = Callable[[], AskedPolicy]


def check_gamma(gamma: float, task: Task) -> None:
    if isinstance(gamma, bool) or not isinstance(gamma, numbers.Real) or not 0 <= gamma <= 1:
        raise InputError(f"gamma should be a number from 0 to 1, got {gamma!r}")
    if gamma > _MOST_GAMMA and not task.deadline:
        raise UnavailableError(
            "the endless task has no values at gamma=1, and past 1 - 1e-9 rounding would hide which action is better. "
            "Lower it, or give the scenario deadline=True."
        )
