"""Energy models that need no file."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from aoi_gym.core import Draws, Floats, InputError, NonNegative, Positive, compiled, limits
from aoi_gym.core.poisson import poisson_times
from aoi_gym.energy.harvester import BuiltIn, Law, padded


class Poisson(BuiltIn):
    """Packets arrive independently, `rate` per unit of time: the paper's model."""

    kind: Literal["poisson"] = "poisson"
    rate: Positive = 1.0

    @property
    def mean_rate(self) -> float:
        return self.rate

    def sample(self, rng: np.random.Generator, horizon: float) -> Floats:
        return _unit_poisson(rng, self.rate * horizon) / self.rate

    def harvests(self, draws: Draws, horizon: float) -> Floats:
        length = self.rate * horizon
        times = np.empty((len(draws.seeds), _enough_for(length)))
        fits = poisson_times(draws.sequences.states(draws.node), length, self.rate, times)
        return times if fits else super().harvests(draws, horizon)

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
        starts_on, switches, spells = self._spells(rng, horizon)
        rates = (self.on_rate, self.off_rate) if starts_on else (self.off_rate, self.on_rate)
        # A Poisson process of varying rate is a unit one on the clock of its integrated rate.
        means = (self.mean_on, self.mean_off) if starts_on else (self.mean_off, self.mean_on)
        integral, length = _integrated_rate(spells, switches, horizon, *means, *rates)
        return np.interp(_unit_poisson(rng, length), integral, switches)

    def harvests(self, draws: Draws, horizon: float) -> Floats:
        return padded([self.sample(rng, horizon) for rng in draws.own_generators()])

    def flips(self, draws: Draws, horizon: float) -> Floats:
        spells = (self._spells(rng, horizon) for rng in draws.own_generators())
        times = padded([switches[not starts_on :] for starts_on, switches, _ in spells])
        return np.where(times <= horizon, times, np.inf)

    def _spells(self, rng: np.random.Generator, horizon: float) -> tuple[bool, Floats, Floats]:
        """Return whether the switch starts on, when its spells begin, and their lengths in units of their means."""
        cycle = self.mean_on + self.mean_off
        starts_on = rng.random() < self.mean_on / cycle
        means = (self.mean_on, self.mean_off) if starts_on else (self.mean_off, self.mean_on)
        count = 2 * (int(horizon / cycle) + 8)
        spells = rng.standard_exponential(count)
        while (switches := _running_sum(spells, *means))[-1] <= horizon:
            spells = np.append(spells, rng.standard_exponential(count))
        return starts_on, switches, spells


def _enough_for(length: float) -> int:
    """Return a count of unit gaps that nearly always reaches past `length`."""
    return int(length + 4 * math.sqrt(length)) + 8


def _unit_poisson(rng: np.random.Generator, length: float) -> Floats:
    """Return the points of a unit-rate Poisson process on [0, length]. A longer length extends a shorter one."""
    count = _enough_for(length)
    times = _running_sum(rng.standard_exponential(count), 1.0, 1.0)[1:]
    while times[-1] <= length:
        times = np.concatenate([times, times[-1] + rng.standard_exponential(count).cumsum()])
    return times[: times.searchsorted(length, side="right")]


@compiled()
def _integrated_rate(
    spells: Floats, switches: Floats, horizon: float, mean: float, next_mean: float, rate: float, next_rate: float
) -> tuple[Floats, float]:
    """Return the rate's integral up to each switch, and up to the horizon. Means and rates take turns."""
    spells[::2] *= mean
    spells[1::2] *= next_mean
    integral = _running_sum(spells, rate, next_rate)
    last = np.searchsorted(switches, horizon, side="right") - 1
    return integral, integral[last] + (next_rate if last % 2 else rate) * (horizon - switches[last])


@compiled()
def _running_sum(values: Floats, first: float, second: float) -> Floats:
    """Return 0 and then the sums so far, with the values weighed by `first` and `second` in turn."""
    sums = np.zeros(len(values) + 1)
    for at in range(len(values)):
        sums[at + 1] = sums[at] + values[at] * (second if at % 2 else first)
    return sums
