"""What an age costs per unit of time, if not the age itself. A cost is known by its integral from an age of 0."""

from collections.abc import Mapping
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from aoi_gym.core.arrays import Floats
from aoi_gym.core.errors import InputError
from aoi_gym.core.records import Positive, Record, record_of_kind

_LARGEST = float(np.finfo(np.float32).max)  # learners keep rewards in float32
_NUDGE = 2.0**-12  # of an age, to take a slope
_ROUNDING = 1e-12  # by which an integral that stands still may seem to fall


@runtime_checkable
class Cost(Protocol):
    def integral(self, ages: Floats) -> Floats:
        """Return the integral of the cost from 0 up to each of these ages."""


class BuiltInCost(Record):
    """None of ours ever falls as the age grows."""

    def at(self, ages: Floats) -> Floats:
        """Return the cost itself."""
        raise NotImplementedError


class Power(BuiltInCost):
    kind: Literal["power"] = "power"
    exponent: Positive

    def integral(self, ages: Floats) -> Floats:
        return ages ** (self.exponent + 1) / (self.exponent + 1)

    def at(self, ages: Floats) -> Floats:
        return ages**self.exponent

    def __str__(self) -> str:
        return f"the age to the power of {self.exponent:g}"


class Violation(BuiltInCost):
    kind: Literal["violation"] = "violation"
    limit: Positive

    def integral(self, ages: Floats) -> Floats:
        return np.maximum(ages - self.limit, 0.0)

    def at(self, ages: Floats) -> Floats:
        return (ages > self.limit).astype(np.float64)

    def __str__(self) -> str:
        return f"1 while the age is above {self.limit:g}, and 0 otherwise"


class Saturating(BuiltInCost):
    kind: Literal["saturating"] = "saturating"
    scale: Positive

    def integral(self, ages: Floats) -> Floats:
        scaled = ages / self.scale
        series = ages * scaled * (1 / 2 - scaled.clip(max=1) * (1 / 6 - scaled.clip(max=1) / 24))
        return np.where(scaled < 1e-4, series, ages + self.scale * np.expm1(-scaled))  # which would cancel near 0

    def at(self, ages: Floats) -> Floats:
        return -np.expm1(-ages / self.scale)

    def __str__(self) -> str:
        return f"1 − exp(−age / {self.scale:g})"


_KINDS: dict[str, type[BuiltInCost]] = {"power": Power, "violation": Violation, "saturating": Saturating}


def parse_cost(value: Any) -> Any:
    """Return the cost that a dict describes, or check an object that claims to be one."""
    if isinstance(value, Mapping):
        return record_of_kind(value, _KINDS)
    if value is not None and (isinstance(value, type) or not isinstance(value, Cost)):
        raise InputError(
            f"expected a dict such as {{'kind': 'violation', 'limit': 1.5}}, or an object with integral(ages), "
            f"got {value!r}"
        )
    return value


def integral_at(cost: Cost, ages: Floats) -> Floats:
    """Return the integral at ages of any shape. The cost is asked about a flat copy, which it may edit."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.asarray(cost.integral(ages.astype(np.float64).ravel()), np.float64)
    if values.shape != (ages.size,):
        raise InputError(f"the cost's integral(ages) should return a number for each age, got shape {values.shape}")
    return values.reshape(ages.shape)


def cost_at(cost: Cost, ages: Floats) -> Floats:
    """Return the cost itself. For one of the user's, it is the slope of the integral just below each age."""
    if isinstance(cost, BuiltInCost) and type(cost) in _KINDS.values():  # a subclass may have another integral
        return cost.at(ages)
    at, below, further = integral_at(cost, np.maximum(ages - _NUDGE * np.arange(3)[:, None], 0))
    return (3 * at - 4 * below + further) / (2 * _NUDGE)


def check_cost(cost: Cost, ages: Floats) -> None:
    """Refuse a cost that is not sound at these ages, which are sorted."""
    values = integral_at(cost, ages)
    if (is_nan := np.isnan(values)).any():
        raise InputError(f"the cost's integral is not a finite number at an age of {ages[is_nan.argmax()]:g}")
    if (overflows := abs(values) > _LARGEST).any():
        raise InputError(
            f"the cost overflows within the horizon: at an age of {ages[overflows.argmax()]:g} its integral is not "
            f"finite, or past {_LARGEST:.1e}. Shorten the horizon, or take a cost that grows more slowly."
        )
    if (falls := np.diff(values) < -_ROUNDING * np.maximum(abs(values[1:]), ages[1:])).any():
        raise InputError(
            f"the cost's integral falls after an age of {ages[falls.argmax()]:g}, so the cost is negative there. "
            "integral(ages) should be the area under the cost from 0 up to each age."
        )


def typical_age(cost: Cost, period: float, horizon: float) -> float:
    """Return the least of 1, 2, 4, ... periods by which there has been some cost, or one period if there is none."""
    ages = np.minimum(period * 2.0 ** np.arange(64), horizon)
    return float(ages[(integral_at(cost, ages) > integral_at(cost, np.zeros(1))).argmax()])


def typical_cost(cost: Cost | None, period: float, horizon: float) -> float:
    """Return the size of a cost, if updates come about once in a `period`. For the age itself that is the period."""
    if cost is None:
        return period
    age = min(2 * typical_age(cost, period, horizon), horizon)
    return float(np.diff(integral_at(cost, np.array([0.0, age])))[0]) / age or 1.0
