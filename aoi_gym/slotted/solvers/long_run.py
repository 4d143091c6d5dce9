"""The long run at one price for all steps: its floor, and Whittle's indices."""

import functools
from collections.abc import Callable

import numpy as np

from aoi_gym.core import Arrays, Floats, UnavailableError
from aoi_gym.core.progress import progress
from aoi_gym.mdp import Floor, cached
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.solvers.one_source import iterate, model_of
from aoi_gym.slotted.solvers.priced import NO_DIFFERENCE, typical_price, worth_of_updates
from aoi_gym.slotted.solvers.states import Ages, States, doubled, first_ages, sizes_of

MAX_STATES = 1_000_000  # battery levels × conditions × ages, over all kinds of source
MAX_RANKED_STATES = 60_000  # the same for Whittle's indices, which take hundreds of prices
_MOST_BACKUPS = 100_000_000  # states × sweeps, for one kind at one price
_PERIODS_KEPT = 8
_SETTLED = 1e-6  # the share by which twice the ages may still raise the floor
_NOTICEABLE = 1e-3  # the share from which they call for another price
_PRICES, _PRICE_RANGE = 250, (1e-3, 20)  # for Whittle's indices, as shares of what an update is usually worth


class _OneKind:
    """Solves at one price after another, each time from the values of the last."""

    def __init__(self, network: SlottedNetwork, kind: int, ages: int) -> None:
        self.source = network.distinct_sources[kind]
        self._model = model_of(network, self.source, ages)
        self._values = np.zeros_like(self.source.start(ages))
        self.gains = np.zeros(self._values.shape, np.float32)
        self._powers = np.zeros(self._values.shape, np.int8)

    def least_cost(self, price: float, tolerance: float) -> float:
        """Return a lower bound on it, whether or not the values have settled, and fill in the `gains`."""
        sweeps = _MOST_BACKUPS // self._values.size
        return iterate(self._model, float(price), self._values, tolerance, sweeps, self.gains, self._powers)[0]


def long_run_floor(network: SlottedNetwork) -> Floor:
    ages = _checked_ages(network, MAX_STATES, "the long-run floor")
    found = cached("long-run floor", network, lambda: _floor(network, ages), (*NO_DIFFERENCE, "horizon"))
    return Floor(found["floor"].item(), network.cost_is_age)


def _timeless(network: SlottedNetwork) -> SlottedNetwork:
    """Return it with a horizon that follows from its sources, so that its own has no bearing on a first guess."""
    return network.model_copy(update={"horizon": max(first_ages(network, _PERIODS_KEPT, long_run=True).values())})


def _checked_ages(network: SlottedNetwork, limit: int, solver: str) -> Ages:
    if (states := sum(sizes_of(network, ages := first_ages(network, _PERIODS_KEPT, long_run=True)))) > limit:
        raise UnavailableError(
            f"{solver} would have {states:,} states, past its limit of {limit:,}. Give a max_age, or smaller batteries"
        )
    return ages


@progress("Computing the long-run floor")
def _floor(network: SlottedNetwork, ages: Ages) -> Arrays:
    """Rare old ages hardly move the best price, so it is looked for again only while more of them matter."""
    floor_at = _floor_by_price(network, ages)
    floor = floor_at(price := _best_price(network, floor_at))
    while (more := doubled(network, ages, long_run=True)) != ages and sum(sizes_of(network, more)) <= MAX_STATES:
        floor_at = _floor_by_price(network, more)
        ages, before, floor = more, floor, floor_at(price)
        if floor - before <= _SETTLED * floor:
            break
        if floor - before > _NOTICEABLE * floor:
            floor = floor_at(price := _best_price(network, floor_at))
    return {"floor": np.array(floor)}


def _floor_by_price(network: SlottedNetwork, ages: Ages) -> Callable[[float], float]:
    kinds = [_OneKind(network, kind, own) for kind, own in ages.items()]
    return functools.cache(
        lambda price: sum(kind.source.count * kind.least_cost(price, 1e-7) for kind in kinds) - network.channels * price
    )


def _best_price(network: SlottedNetwork, floor_at: Callable[[float], float]) -> float:
    """The floor is concave in the price."""
    from scipy.optimize import minimize_scalar

    if network.sources <= network.channels:
        return 0.0
    highest = typical_price(_timeless(network))
    while floor_at(highest) > floor_at(highest / 2):
        highest *= 2
    best = minimize_scalar(lambda price: -floor_at(price), bounds=(0, highest), options={"xatol": 1e-4 * highest})
    return max(0.0, float(best.x), key=floor_at)


def whittle_indices(network: SlottedNetwork) -> tuple[States, Floats]:
    """Return, for each state, the highest price at which a source alone would still send; 0 if there is none.

    Where it would send even at the highest price that is tried, this is what it then gains, which keeps the order.
    """
    if len(network.powers) > 1:
        raise UnavailableError("Whittle's index is for a network with one power")
    ages = _checked_ages(network, MAX_RANKED_STATES, "Whittle's index")

    @progress("Computing Whittle's indices")
    def solve() -> Arrays:
        worth = worth_of_updates(_timeless(network))
        by_kind = [_indices(_OneKind(network, kind, own), worth[kind] or 1.0) for kind, own in ages.items()]
        return {"indices": np.concatenate(by_kind)}

    return States(network, ages), cached("whittle", network, solve, (*NO_DIFFERENCE, "horizon"))["indices"]


def _indices(kind: _OneKind, worth: float) -> Floats:
    """Go up the prices, and note where sending makes its last profit."""
    indices, lower, earlier = np.zeros(kind.gains.size), 0.0, np.zeros(kind.gains.size)
    for price in (0.0, *worth * np.geomspace(*_PRICE_RANGE, _PRICES)):
        kind.least_cost(price, 1e-5)
        profits = kind.gains.ravel().astype(np.float64) - price
        ends = (earlier > 0) & (profits <= 0)
        indices[ends] = lower + (price - lower) * earlier[ends] / (earlier - profits)[ends]
        lower, earlier = price, profits
    return np.where(profits > 0, price + profits, indices)
