"""A run's validations as regrets, and how its last checkpoint stands to its best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aoi_agents.config.settings import CurvePoint
from aoi_agents.results.findings import Finding
from aoi_gym.core import Floats, number

COLLAPSE = 0.05  # of the best checkpoint's score


@dataclass(frozen=True)
class Curve:
    """One run's validations.

    Attributes:
        level: the floor's score on the same episodes, or NaN.
        tested: which checkpoint the test episodes have met, "best" or "last".
        near_zero: a score below this is too small to take a share of.
    """

    points: Sequence[CurvePoint]
    level: float
    tested: str = "best"
    near_zero: float = 0.0

    @property
    def steps(self) -> Floats:
        return np.array([point.steps for point in self.points], np.float64)

    @property
    def regrets(self) -> Floats:
        return np.array(list(map(self.regret_of, self.points)))

    def regret_of(self, point: CurvePoint) -> float:
        return 0.0 if math.isclose(point.mean_cost, self.level, rel_tol=1e-12) else point.mean_cost - self.level

    @property
    def best(self) -> CurvePoint:
        return min(self.points, key=lambda point: point.mean_cost)

    @property
    def last(self) -> CurvePoint:
        return self.points[-1]

    @property
    def tested_point(self) -> CurvePoint:
        return self.last if self.tested == "last" else self.best

    @property
    def has_collapsed(self) -> bool:
        return self.last.mean_cost - self.best.mean_cost > COLLAPSE * max(self.best.mean_cost, self.near_zero)

    def regret_at(self, steps: float) -> float:
        """Return the regret at the last validation up to `steps`, or NaN if that was made before `steps` / 2."""
        last = int(self.steps.searchsorted(steps, side="right")) - 1
        return float(self.regrets[last]) if last >= 0 and self.steps[last] >= steps / 2 else math.nan

    def steps_to_within(self, share: float) -> float:
        """Return when the regret first fell to this share of the floor, or infinity."""
        return float(self.steps[self.regrets <= share * self.level].min(initial=math.inf))


def collapse_notes(learner: str, curves: Sequence[Curve]) -> list[str]:
    """Say if a learner lost much of what it had learned, which the score of its best checkpoint would hide."""
    fallen = [curve for curve in curves if curve.has_collapsed]
    if not fallen:
        return []
    worst = max(fallen, key=lambda curve: curve.last.mean_cost - curve.best.mean_cost)
    runs, size = (f" in {len(fallen)} of {len(curves)} runs", "at worst ") if len(curves) > 1 else ("", "")
    return [
        Finding(
            f"Collapse: on validation, the last checkpoint of {learner} is more than {COLLAPSE:.0%} worse than its "
            f"best{runs} ({size}{number(worst.last.mean_cost)} against {number(worst.best.mean_cost)})."
        )
    ]
