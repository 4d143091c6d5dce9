"""The search for prices, by the relaxation that Whittle made for restless bandits.

What the sources share need only suffice on average, and is paid for at a price for each step. Each source is then a
small problem of its own. The sum of their values, less the prices times the budgets, is a floor at any prices that are
not negative. L-BFGS looks for good ones on a smoothed minimum, and the floor is then taken with the hard one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from aoi_gym.core import Floats, UnavailableError
from aoi_gym.mdp.bounds import Interval
from aoi_gym.mdp.long_run import LongRun

# The smoothing, as a share of a typical price, and how many rounds it gets. The search ends once a stage gains little.
_STAGES = ((0.05, 25), (0.01, 35), (0.003, 60), (0.001, 100), (0.0003, 100))
_STRIDE = 4  # the factor by which a first guess at the price is corrected, as long as that gains `_CLEARLY`
_VANISHING = 1e-12
_MOST_PRICES = 60
_CLEARLY, _MOST_STRIDES = 0.1, 30
_Kind = TypeVar("_Kind", bound=Hashable)


class Floor:
    """What `theory.priced_floor` returns.

    Attributes:
        mean_cost: no policy that cannot see ahead has a lower expected score.
    """

    def __init__(self, mean_cost: float, cost_is_age: bool) -> None:
        self.mean_cost = mean_cost
        self._cost_is_age = cost_is_age

    @property
    def mean_age(self) -> float:
        """The same, where the cost is the age. A floor on another cost says nothing of the age."""
        if not self._cost_is_age:
            raise UnavailableError("with a cost, the priced floor is one on mean_cost, and has no mean_age")
        return self.mean_cost

    def __repr__(self) -> str:
        return f"PricedFloor(mean_cost={self.mean_cost:.6g})"


class Relaxation(ABC):
    """The small problems of a task's sources, each up to an oldest age, and the constraints that are priced.

    Attributes:
        budgets: of each constraint.
        strides: for each, how many times smaller the steps are in which the search moves its price.
        little: a gain at which the search may end, as a share of the floor.
    """

    budgets: Floats
    strides: Floats
    little: float

    @abstractmethod
    def value(self, prices: Floats, smoothing: float) -> float:
        """Return the expected cost of an episode, with the prices. Without smoothing, it is a floor."""

    @abstractmethod
    def gradient(self, prices: Floats, smoothing: float) -> Floats:
        """Return by how much the sources overspend each budget, under the policies that `value` has last found."""

    @abstractmethod
    def first_guess(self) -> tuple[float, Floats]:
        """Return a typical price of an update, and the prices that would charge 1 for it at every step."""

    @abstractmethod
    def often_at_oldest_age(self, prices: Floats, smoothing: float) -> list[Any]:
        """Return the kinds of source that need more ages."""


class Found(NamedTuple):
    """The end of a search.

    Attributes:
        is_cut_short: whether some sources needed more ages than would fit. The floor holds, but may be loose.
    """

    relaxation: Any
    prices: Floats
    smoothing: float
    is_cut_short: bool


def search(
    relax: Callable[[Mapping[_Kind, int]], Relaxation],
    ages: dict[_Kind, int],
    most_ages: int,
    fit: Callable[[Mapping[_Kind, int]], bool],
) -> Found:
    """Find prices. While they leave some kinds of source at their oldest age, search again with twice the ages."""
    while True:
        relaxation = relax(ages)
        prices, smoothing = _good_prices(relaxation)
        short = relaxation.often_at_oldest_age(prices, smoothing)
        more = ages | {kind: min(2 * ages[kind], most_ages) for kind in short}
        if more == ages or not fit(more):
            return Found(relaxation, prices, smoothing, more != ages)
        ages = more
        del relaxation  # two would take twice the memory


def _good_prices(relaxation: Relaxation) -> tuple[Floats, float]:
    """Return the prices that gave the highest floor, and the last smoothing."""
    typical, prices = _flat_prices(relaxation)
    found = [(relaxation.value(each, 0.0), each) for each in (0 * prices, prices)]
    for stage, (share, rounds) in enumerate(_STAGES):
        prices = smoothed_prices(relaxation, prices, typical, share * typical, rounds)
        found.append((relaxation.value(prices, 0.0), prices))
        if stage and abs(found[-1][0] - found[-2][0]) <= relaxation.little * abs(found[-1][0]):
            break
    return max(found, key=lambda each: each[0])[1], share * typical


def smoothed_prices(relaxation: Relaxation, start: Floats, typical: float, smoothing: float, rounds: int) -> Floats:
    """Return prices at which sources that choose with this much noise spend the budgets, and no more."""
    from scipy.optimize import minimize

    units = typical / relaxation.strides

    def loss(point: Floats) -> tuple[float, Floats]:
        value = relaxation.value(point * units, smoothing)
        return -value / typical, -relaxation.gradient(point * units, smoothing) * units / typical

    options = {"maxiter": rounds, "maxfun": 2 * rounds, "maxcor": 20}
    point = minimize(loss, start / units, (), "L-BFGS-B", True, bounds=[(0, None)] * len(start), options=options).x
    return np.maximum(point, 0) * units


def _flat_prices(relaxation: Relaxation) -> tuple[float, Floats]:
    """Return a typical price of an update, and prices that charge about as much at every step."""
    guess, shape = relaxation.first_guess()
    typical, floor = guess, relaxation.value(guess * shape, 0.0)
    for factor in (1 / _STRIDE, _STRIDE):
        for _ in range(_MOST_STRIDES):
            other = relaxation.value(factor * typical * shape, 0.0)
            if other - floor <= _CLEARLY * abs(floor):
                break
            typical, floor = factor * typical, other
    if typical < _VANISHING * guess:  # no flat price beats 0, so the strides tell nothing of those that do
        return guess, 0 * shape
    return typical, typical * shape


def clearing_price(sources: Floats, gains: Any, noise: float, budget: float) -> float:
    """Return the least price at which the budget suffices. So many `sources` have each gain, give or take the noise."""
    from scipy.optimize import brentq

    is_relevant = (sources > 0) & (gains > -noise)
    sources, gains = sources[is_relevant], gains[is_relevant].astype(np.float64)

    def overspent(price: float) -> float:
        return sources @ (0.5 + (gains - price) / (2 * noise)).clip(0, 1) - budget

    return brentq(overspent, 0, gains.max() + 2 * noise, xtol=1e-9 * noise, maxiter=500) if overspent(0) > 0 else 0.0


def water_filling(needs: Floats, limits: Floats, total: float) -> Floats:
    """Share out a total in proportion to the needs, except to those whose limit is below their share."""
    shares = np.zeros(len(needs))
    waiting = sorted(np.flatnonzero(needs), key=lambda each: limits[each] / needs[each])
    for served, each in enumerate(waiting):
        shares[each] = min(limits[each], total * needs[each] / needs[waiting[served:]].sum())
        total -= shares[each]
    return shares


class Priced(NamedTuple):
    """The sources' best policies in the long run, at one price.

    Attributes:
        least: a lower bound on their cost per step, with what they pay.
        cost, use: per step, without the price.
        excess: works out by how much their true cost may be higher, as their models are cut short.
    """

    price: float
    least: float
    cost: float
    use: float
    excess: Callable[[], float]
    found: Sequence[LongRun]


class Mixture(NamedTuple):
    """The policies that are `over` a budget for this `share` of the time, and those `within` it for the rest."""

    price: float
    ends: Interval
    over: Priced
    within: Priced
    share: float


def best_price(solve: Callable[[float], Priced], budget: float, guess: float, share: float) -> Mixture:
    """Return the one price that gives the highest floor, and the long-run optimum under a budget for the mean use.

    Two policies, one above the budget and one within it, meet the budget when mixed. That bounds the optimum from
    above, and the price at which they cost the same is the next to try. It ends when the gap is within this `share`.
    """
    over = within = solve(0.0)
    if within.use <= budget:
        return Mixture(0.0, Interval(within.least, within.cost + within.excess()), over, within, 0.0)
    while (within := solve(guess)).use > budget:
        if guess > 1e200:
            raise UnavailableError(f"no policy keeps to a budget of {budget:g}, as far as rounding lets us tell")
        over, guess = within, _STRIDE * guess
    for prices_left in reversed(range(_MOST_PRICES)):
        mix = (budget - within.use) / (over.use - within.use)
        best = max(over, within, key=lambda each: each.least - each.price * budget)
        low, high = best.least - best.price * budget, mix * over.cost + (1 - mix) * within.cost
        price = (within.cost - over.cost) / (over.use - within.use)
        if high - low <= share * abs(high) or not over.price < price < within.price or not prices_left:
            break
        found = solve(price)
        over, within = (found, within) if found.use > budget else (over, found)
    return Mixture(price, Interval(low, high + max(over.excess(), within.excess())), over, within, mix)
