"""Energy models that need no file."""

import math
from typing import Literal, Protocol, Self, runtime_checkable

import numpy as np
from pydantic import field_validator, model_validator

from aoi_gym.basics.arrays import Floats
from aoi_gym.basics.validation import NonNegative, Positive, Record


@runtime_checkable
class EnergyModel(Protocol):
    """What the env needs to know of a source of energy. Any object with these two members is one."""

    @property
    def mean_rate(self) -> float:
        """Packets per unit of time, in the long run."""

    def sample(self, rng: np.random.Generator, horizon: float) -> Floats:
        """Return one episode's sorted arrival times in [0, horizon], drawing from `rng` alone."""


class Poisson(Record):
    """Packets arrive independently, `rate` per unit of time: the paper's model."""

    kind: Literal["poisson"] = "poisson"
    rate: Positive = 1.0

    @property
    def mean_rate(self) -> float:
        return self.rate

    def sample(self, rng: np.random.Generator, horizon: float) -> Floats:
        return _unit_poisson(rng, self.rate * horizon) / self.rate


class Arrivals(Record):
    """The same listed `times` in every episode. Their mean rate is their count over the scenario's horizon."""

    kind: Literal["arrivals"] = "arrivals"
    times: tuple[NonNegative, ...]

    @field_validator("times")
    @classmethod
    def _sort(cls, times: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(times))

    def within(self, horizon: float) -> Floats:
        times = np.array(self.times, dtype=np.float64)
        return times[times <= horizon]


class Bursty(Record):
    """Markov-modulated Poisson: a hidden switch is on or off for exponential spells.

    Spells last `mean_on` and `mean_off` on average. Packets arrive at `off_rate` while off, and while on at whatever
    rate makes the long-run mean `rate`. An episode starts in the stationary distribution.
    """

    kind: Literal["bursty"] = "bursty"
    rate: Positive = 1.0
    mean_on: Positive = 10.0
    mean_off: Positive = 10.0
    off_rate: NonNegative = 0.0

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        if self.off_rate > self.rate:
            raise ValueError(f"off_rate ({self.off_rate:g}) cannot exceed the mean rate ({self.rate:g})")
        return self

    @property
    def mean_rate(self) -> float:
        return self.rate

    @property
    def on_rate(self) -> float:
        return self.rate + (self.rate - self.off_rate) * self.mean_off / self.mean_on

    def sample(self, rng: np.random.Generator, horizon: float) -> Floats:
        cycle = self.mean_on + self.mean_off
        order = slice(None, None, 1 if rng.random() < self.mean_on / cycle else -1)
        means, rates = np.array([self.mean_on, self.mean_off])[order], np.array([self.on_rate, self.off_rate])[order]
        spells = np.zeros((0, 2))
        while spells.sum() <= horizon:
            spells = np.concatenate([spells, rng.standard_exponential((int(horizon / cycle) + 8, 2)) * means])
        # A Poisson process of varying rate is a unit one on the clock of its integrated rate.
        switches = np.concatenate([[0.0], spells.cumsum()])
        integral = np.concatenate([[0.0], (spells * rates).cumsum()])
        return np.interp(_unit_poisson(rng, float(np.interp(horizon, switches, integral))), integral, switches)


def _unit_poisson(rng: np.random.Generator, length: float) -> Floats:
    """Return the points of a unit-rate Poisson process on [0, length]. A longer length extends a shorter one."""
    batch = int(length + 4 * math.sqrt(length)) + 8
    times = rng.standard_exponential(batch).cumsum()
    while times[-1] <= length:
        times = np.concatenate([times, times[-1] + rng.standard_exponential(batch).cumsum()])
    return times[: times.searchsorted(length, side="right")]
