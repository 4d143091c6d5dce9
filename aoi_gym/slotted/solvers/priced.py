"""The floor of any network over its horizon: the channels are priced at each step, and need only suffice on average."""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import joblib
import numpy as np

from aoi_gym.core import Arrays, Batch, Evaluation, Floats, Observations, UnavailableError, batch_size
from aoi_gym.core.progress import progress
from aoi_gym.mdp import (
    NOISE,
    PROVEN,
    Floor,
    Interval,
    Offers,
    PricedSource,
    Relaxation,
    cached,
    clearing_price,
    first_excess,
    search,
    smoothed_prices,
)
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.solvers.states import (
    NARROW,
    NO_DIFFERENCE,
    Ages,
    States,
    advice,
    all_ages,
    costs_of,
    doubled,
    first_ages,
    model_of,
    sizes_of,
)

MAX_STATES = 100_000_000  # steps × the states of all kinds of source; six bytes each
MAX_MOVES = 50_000_000  # about the entries of all kinds' matrices
_PERIODS_KEPT = 4
_SELDOM = 0.003  # a source may spend this share of the time at the oldest age that is kept; otherwise more are
_RETRIES = (0.05, 0.01, 2e-3, 4e-4, 1e-4, 1e-5)  # smoothings for a floor that is not proven, as shares of a price
_SLIGHT = 0.006  # a smoothing, as a share of the mean price
_WORK_FOR_THREADS = 4_000_000  # steps × (states + moves)


class SlottedRelaxation(Relaxation):
    """After a call of `value`, it holds each kind's offers, by step and state."""

    little = 2e-5

    def __init__(self, network: SlottedNetwork, ages: Ages, steps: int | None = None) -> None:
        self.network, steps = network, steps or network.horizon
        self.states = States(network, ages)
        self.budgets = np.full(steps, float(network.channels))
        self.strides = np.ones(steps)
        self._cores = joblib.cpu_count()  # which reads files
        self._work = steps * (self.states.firsts[-1] + _moves(network))
        self._kinds = [PricedSource(model_of(network, kind, own), steps) for kind, own in ages.items()]
        self._counts = np.array([source.count for source in network.distinct_sources])

    def value(self, prices: Floats, smoothing: float) -> float:
        return self._value_of(self._kinds, prices, smoothing)

    def gradient(self, prices: Floats, smoothing: float) -> Floats:
        sent = self._for_each(self._kinds, lambda kind: kind.spending(prices, smoothing)[0])
        return self._counts @ sent - self.budgets

    def first_guess(self) -> tuple[float, Floats]:
        return self.network.sort.typical_price, np.ones(self.network.horizon)

    def often_at_oldest_age(self, prices: Floats, smoothing: float) -> list[int]:
        self.value(prices, smoothing)
        shares = self._for_each(self._kinds, lambda kind: kind.spending(prices, smoothing)[1])
        return [at for at, source in enumerate(self.network.distinct_sources) if source.weight and shares[at] > _SELDOM]

    @functools.cached_property
    def _pessimistic(self) -> list[PricedSource]:
        return [
            self._kinds[kind].charged(model_of(self.network, kind, own, is_pessimistic=True).counter_costs)
            for kind, own in self.states.ages.items()
        ]

    def with_both_cuts(self, prices: Floats) -> Interval:
        """Return the value at these prices under the usual cut of the ages, and under the pessimistic one."""
        if self.states.ages == all_ages(self.network):
            return Interval(*[self.value(prices, 0.0)] * 2)
        return Interval(*(self._value_of(kinds, prices, 0.0) for kinds in (self._kinds, self._pessimistic)))

    def cost_within_budget(self, prices: Floats, smoothing: float) -> float:
        """Return a bound above the relaxation: the cost of a policy that keeps to the channels on average at each step.

        The sources go by their gains at these prices, but pay at each step the price at which they just fit.
        """
        smoothing = max(smoothing, NARROW * self.network.sort.typical_price)  # rounding must not decide a tie
        self.value(prices, smoothing)
        masses, total = [kind.model.first_states for kind in self._kinds], 0.0
        for step in range(self.network.horizon):
            sources = np.concatenate([count * mass.ravel() for count, mass in zip(self._counts, masses, strict=True)])
            price = clearing_price(sources, self.at(step).gains, NOISE * smoothing, self.network.channels)
            for count, kind, mass in zip(self._counts, self._pessimistic, masses, strict=True):
                total += count * kind.advance(mass, step, np.array([price]), smoothing)[1]
        return total

    def at(self, step: int) -> Offers:
        """Return those of each state."""
        by_kind = [kind.offers.of(min(step, self.network.horizon - 1)) for kind in self._kinds]
        return Offers(*(np.concatenate(each, axis=None) for each in zip(*by_kind, strict=True)))

    def offers(self, obs: Observations, step: int) -> Offers:
        """Return that of each source in observations."""
        return self.at(step).of(self.states.numbers(obs))

    def _value_of(self, kinds: list[PricedSource], prices: Floats, smoothing: float) -> float:
        values = self._for_each(kinds, lambda kind: kind.value(prices, smoothing))
        return float(self._counts @ values - prices @ self.budgets)

    def _for_each(self, kinds: list[PricedSource], work: Callable[[PricedSource], Any]) -> list[Any]:
        if self._work < _WORK_FOR_THREADS:
            return list(map(work, kinds))
        with ThreadPoolExecutor(self._cores) as threads:
            return list(threads.map(work, kinds))


class SlottedFloor(Floor):
    """It also holds the `prices` of sending at each step, and the sources' policies at those."""

    def __init__(self, network: SlottedNetwork, found: Arrays) -> None:
        self._network = network
        self._relaxation = SlottedRelaxation(network, dict(enumerate(found["ages"].tolist())))
        self.prices: Floats = found["prices"]
        self.ends = Interval(*found["ends"].tolist())
        super().__init__(self._relaxation.value(self.prices, 0.0) / network.horizon, network.cost_is_age)

    def offers(self, obs: Observations, step: int) -> Offers:
        return self._relaxation.offers(obs, step)

    def played(self, seeds: Sequence[int]) -> Evaluation:
        """Let each source follow its priced policy, with no limit on the channels, and add the prices to its cost.

        Less the prices of the channels that there are, these scores have the floor as their expectation.
        """
        network, size = self._network, batch_size(self._network)
        costs = np.concatenate([self._play(seeds[first : first + size]) for first in range(0, len(seeds), size)])
        return Evaluation(network, costs if network.cost_is_age else np.nan * costs, tuple(seeds), _costs=costs)

    def _play(self, seeds: Sequence[int]) -> Floats:
        network, relaxation = self._network, self._relaxation
        unlimited = network.model_copy(update={"channels": network.sources, "control": "joint"})
        batch, states = Batch(unlimited, len(seeds)), States(unlimited, relaxation.states.ages)
        # Ages are charged as the floor charges them, up to the oldest that it keeps.
        sizes = np.diff(states.firsts)
        charged = np.concatenate([np.resize(costs_of(network, at, own), sizes[at]) for at, own in states.ages.items()])
        totals, numbers = np.zeros(len(seeds)), states.numbers(batch.start_all(seeds))
        for step, price in enumerate(self.prices):
            offers = relaxation.at(step)
            is_sending = offers.gains > price
            obs, rewards, _ = batch.step(offers.actions(is_sending)[numbers])
            totals += price * (is_sending[numbers].sum(axis=1) - network.channels)
            numbers = states.numbers(obs)
            totals += -rewards if network.has_own_sources else charged[numbers].sum(axis=1)
        return totals / network.horizon


def priced_floor(network: SlottedNetwork) -> SlottedFloor:
    (floor := unchecked_floor(network)).ends.check("the priced floor", network.typical_cost, advice(network, False))
    return floor


def unchecked_floor(network: SlottedNetwork) -> SlottedFloor:
    """It is a floor, and gives policies their gains, even if it may lie well below its relaxation."""
    check_priceable(network)
    return SlottedFloor(network, cached("prices", network, lambda: _search(network), NO_DIFFERENCE))


def with_noise(network: SlottedNetwork) -> tuple[SlottedRelaxation, Floats, float]:
    """Return the sources' gains, the prices, and the half-width of uniform noise with which they fit the channels.

    The floor's own prices leave many sources undecided, who would all send at once or not at all.
    """
    floor = unchecked_floor(network)
    relaxation, typical = floor._relaxation, float(floor.prices.mean())
    smoothing = _SLIGHT * typical

    def solve() -> Arrays:
        return {
            "prices": smoothed_prices(relaxation, floor.prices, typical, smoothing, 80) if typical else floor.prices
        }

    prices = cached("smoothed prices", network, solve, NO_DIFFERENCE)["prices"]
    relaxation.value(prices, smoothing)
    return relaxation, prices, NOISE * smoothing


def check_priceable(network: SlottedNetwork) -> None:
    if excess := _excess(network, first_ages(network, _PERIODS_KEPT)):
        raise UnavailableError(
            f"the priced floor would need {excess}. {advice(network, False)}, or use theory.priced_floor(long_run=True)"
        )


def _excess(network: SlottedNetwork, ages: Ages, steps: int | None = None) -> str | None:
    return first_excess(
        ("states × steps", (steps or network.horizon) * sum(sizes_of(network, ages)), MAX_STATES),
        ("moves", _moves(network), MAX_MOVES),
    )


def _moves(network: SlottedNetwork) -> int:
    return sum(source.step_entries for source in network.distinct_sources)


def _fit(network: SlottedNetwork, ages: Ages) -> bool:
    return not _excess(network, ages)


def myopic_offers(network: SlottedNetwork) -> Callable[[Observations], Offers]:
    """Return what tells each source's offer for this step alone."""
    if excess := _excess(network, all_ages(network), steps=1):
        raise UnavailableError(f"the myopic rule would need {excess}. {advice(network, False)}")
    relaxation = SlottedRelaxation(network, all_ages(network), steps=1)
    relaxation.value(np.zeros(1), 0.0)
    return functools.partial(relaxation.offers, step=0)


@progress("Computing the priced floor")
def _search(network: SlottedNetwork) -> Arrays:
    """Rare old ages hardly move the best prices. So these are found on few ages, and the floor is taken on more."""
    ages, prices = first_ages(network, _PERIODS_KEPT), np.zeros(network.horizon)
    if is_shared := network.sources > network.channels:
        relax, fit = functools.partial(SlottedRelaxation, network), functools.partial(_fit, network)
        relaxation, prices, smoothing, _ = search(
            relax, _grown(network, ages), network.sort.ages_that_matter(False), fit
        )
        ages = relaxation.states.ages

    while True:
        relaxation, more = SlottedRelaxation(network, ages), doubled(network, ages)
        cut = relaxation.with_both_cuts(prices)
        if cut.is_within(100 * NARROW if is_shared else NARROW, network.typical_cost) or not _fit(network, more):
            break
        ages = more
    ends = Interval(cut.low, relaxation.cost_within_budget(prices, smoothing) if is_shared else cut.high)

    closer, typical = prices, max(float(prices.mean()), network.sort.typical_price)
    for share in _RETRIES if is_shared and cut.is_within(PROVEN, network.typical_cost) else ():
        if ends.is_within(PROVEN, network.typical_cost * network.horizon):
            break
        closer = smoothed_prices(relaxation, closer, typical, share * typical, 300)
        prices = closer if (low := relaxation.value(closer, 0.0)) > ends.low else prices
        ends = Interval(max(low, ends.low), min(relaxation.cost_within_budget(closer, share * typical), ends.high))
    return {"prices": prices, "ages": np.array(list(ages.values())), "ends": np.array(ends) / network.horizon}


def _grown(network: SlottedNetwork, ages: dict[int, int]) -> dict[int, int]:
    """Add the ages that are missed at a typical price, as in a drought. That spares whole searches."""
    price = network.sort.typical_price
    while True:
        short = SlottedRelaxation(network, ages).often_at_oldest_age(np.full(network.horizon, price), price / 100)
        more = ages | {kind: doubled(network, ages)[kind] for kind in short}
        if more == ages or not _fit(network, more):
            return ages
        ages = more
