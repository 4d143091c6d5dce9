"""Energy models that need no file."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from aoi_gym.basics import limits
from aoi_gym.basics.arrays import Floats
from aoi_gym.basics.validation import NonNegative, Positive
from aoi_gym.energy.harvester import BuiltIn, Law
from aoi_gym.errors import InputError
from aoi_gym.simulation.seeds import Draw


class Poisson(BuiltIn):
    """Packets arrive independently, `rate` per unit of time: the paper's model."""

    kind: Literal["poisson"] = "poisson"
    rate: Positive = 1.0

    @property
    def mean_rate(self) -> float:
        return self.rate

    def sample(self, rng: np.random.Generator, horizon: float) -> Floats:
        return _unit_poisson(rng, self.rate * horizon) / self.rate

    @property
    def law(self) -> Law:
        return Law((self.rate,))


class Arrivals(BuiltIn):
    """The same listed `times` in every episode. A scenario takes their count over its horizon as their rate."""

    kind: Literal["arrivals"] = "arrivals"
    times: tuple[NonNegative, ...]

    @field_validator("times")
    @classmethod
    def _sort(cls, times: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(times))

    @property
    def mean_rate(self) -> float:
        """Their count over the time up to the last, or over 1 if all come at time 0."""
        return self.rate_over(max(self.times, default=0.0) or 1.0)

    def sample(self, rng: np.random.Generator, horizon: float) -> Floats:
        return self.within(horizon)

    def rate_over(self, horizon: float) -> float:
        return len(self.within(horizon)) / horizon

    def within(self, horizon: float) -> Floats:
        times = np.array(self.times, dtype=np.float64)
        return times[times <= horizon]


class Bursty(BuiltIn):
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

    def check_horizon(self, horizon: float) -> None:
        if horizon / (self.mean_on + self.mean_off) > limits.MAX_PACKETS:
            raise InputError(f"mean_on + mean_off gives more than {limits.MAX_PACKETS:,} bursts. Lengthen them.")

    @property
    def law(self) -> Law:
        return Law((self.off_rate, self.on_rate), (1 / self.mean_off, 1 / self.mean_on))

    def sample(self, rng: np.random.Generator, horizon: float) -> Floats:
        starts_on, spells = self._spells(rng, horizon)
        rates = np.array([self.on_rate, self.off_rate] if starts_on else [self.off_rate, self.on_rate])
        # A Poisson process of varying rate is a unit one on the clock of its integrated rate.
        switches = np.concatenate([[0.0], spells.cumsum()])
        integral = np.concatenate([[0.0], (spells * rates).cumsum()])
        return np.interp(_unit_poisson(rng, float(np.interp(horizon, switches, integral))), integral, switches)

    def flips(self, draw: Draw, horizon: float) -> Floats:
        starts_on, spells = self._spells(draw.own_generator(), horizon)
        times = np.concatenate([[0.0] * starts_on, spells.cumsum()])
        return times[times <= horizon]

    def _spells(self, rng: np.random.Generator, horizon: float) -> tuple[bool, Floats]:
        """Return whether the switch starts on, and the lengths[cycles, 2] of its spells, to beyond the horizon."""
        cycle = self.mean_on + self.mean_off
        starts_on = bool(rng.random() < self.mean_on / cycle)
        means = np.array([self.mean_on, self.mean_off] if starts_on else [self.mean_off, self.mean_on])
        spells = np.zeros((0, 2))
        while spells.sum() <= horizon:
            spells = np.concatenate([spells, rng.standard_exponential((int(horizon / cycle) + 8, 2)) * means])
        return starts_on, spells


def _unit_poisson(rng: np.random.Generator, length: float) -> Floats:
    """Return the points of a unit-rate Poisson process on [0, length]. A longer length extends a shorter one."""
    batch = int(length + 4 * math.sqrt(length)) + 8
    times = rng.standard_exponential(batch).cumsum()
    while times[-1] <= length:
        times = np.concatenate([times, times[-1] + rng.standard_exponential(batch).cumsum()])
    return times[: times.searchsorted(length, side="right")]
