"""A floor for any number of sources, by the relaxation that Whittle made for restless bandits.

The link and the relays' energy need only suffice on average, and are paid for at a price for each step. Each source is
then a small problem of its own, in its battery and its age. The sum of their values, less the prices times the
budgets, is a floor at any prices that are not negative. L-BFGS looks for good ones on a smoothed minimum, and the floor
is then taken with the hard one.
"""

import collections
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym.basics.arrays import Arrays, Floats, Observations
from aoi_gym.basics.progress import progress
from aoi_gym.costs import BuiltInCost, Violation, typical_cost
from aoi_gym.errors import UnavailableError
from aoi_gym.solvers.cache import cached
from aoi_gym.tasks.relay.control import dynamics_of
from aoi_gym.tasks.relay.scenario import SOURCE_FIELDS, Scenario
from aoi_gym.tasks.relay.solvers.bounds import best_rates
from aoi_gym.tasks.relay.solvers.online.chain import nodes_of
from aoi_gym.tasks.relay.solvers.scope import COMMON_FIELDS, Scope
from aoi_gym.tasks.relay.solvers.sources.one_source import solve_backward, spending_forward

_SCOPE = Scope("the priced floor", (*COMMON_FIELDS, *SOURCE_FIELDS, "erasure", "cost"))
_MOST_STATES = 100_000_000  # steps × battery levels × ages, over all kinds of source; four bytes each
_MOST_CAPACITY = 64
_PERIODS_KEPT = 8  # at first, ages past so many mean times between deliveries are cut off, which errs low
_SELDOM = 0.02  # a source may spend this share of the time at the oldest age that is kept; otherwise more are
# The smoothing, as a share of a typical price, and how many rounds it gets. The search ends once a stage gains little.
_SEARCH = ((0.05, 25), (0.01, 35), (0.003, 60), (0.001, 100), (0.0003, 100))
_LITTLE = 0.005  # as a share of the floor
_STRIDE = 4  # the factor by which a first guess at the price is corrected, as long as that gains `_CLEARLY`
_CLEARLY, _MOST_STRIDES = 0.1, 30


class _Kind(NamedTuple):
    """What a source's own problem depends on. Equal sources share one."""

    weight: float
    delivery_chance: float
    rate: float
    capacity: int
    initial_energy: int


class _Relaxation:
    """The sources' problems, and the constraints that are priced.

    `prices` holds one for the link at each step, and then one for each step at which the relays' energy can bind.
    """

    def __init__(self, scenario: Scenario, ages: Mapping[_Kind, int] | None = None) -> None:
        self.scenario = scenario
        self.kind_of = _kinds_of(scenario)
        self.counts = collections.Counter(self.kind_of)
        self.ages = ages or _first_ages(scenario)
        harvests = nodes_of(scenario, [*(kind.capacity for kind in self.kind_of), *[1] * _relays(scenario)])
        self._harvests = {kind: harvests[self.kind_of.index(kind)].matrix() for kind in self.counts}
        self.savings = {
            kind: np.zeros((scenario.steps, kind.capacity + 1, self.ages[kind]), np.float32) for kind in self.counts
        }
        self._costs = _cost_tables(scenario, max(self.ages.values()))
        steps = np.arange(scenario.steps)
        self._flight = min(scenario.grid.flight_steps, scenario.steps)
        relays = list(zip(scenario.node_initial_energy, scenario.node_rates, strict=True))[scenario.sources :]
        # What each relay expects to have harvested by each step.
        self.harvested = np.reshape([held + rate * scenario.dt * steps for held, rate in relays], (-1, len(steps)))
        energy = self.harvested.min(axis=0, initial=np.inf)
        self._binds = energy < steps // self._flight + 1  # otherwise the link allows no more anyway
        self.budgets = np.concatenate([np.ones(len(steps)), energy[self._binds]])

    def prices_of_sending(self, prices: Floats) -> tuple[Floats, Floats]:
        """An update pays for the link in each step of its flight, and for the relays' energy from then on."""
        link, energy = prices[: self.scenario.steps], np.zeros(self.scenario.steps)
        energy[self._binds] = prices[self.scenario.steps :]
        return np.convolve(link, np.ones(self._flight))[self._flight - 1 :], energy[::-1].cumsum()[::-1]

    def value(self, prices: Floats, smoothing: float) -> float:
        """Return a floor on the expected weighted cost of an episode, and fill in the `savings`."""
        charges = np.add(*self.prices_of_sending(prices))
        total = -float(prices @ self.budgets)
        for kind, count in self.counts.items():
            own = (kind.weight, kind.delivery_chance, self._harvests[kind])
            total += (
                count * solve_backward(*own, *self._costs, charges, smoothing, self.savings[kind])[kind.initial_energy]
            )
        return float(total)

    def _forward(self, charges: Floats, smoothing: float) -> dict[_Kind, tuple[Floats, float]]:
        return {
            kind: spending_forward(
                kind.delivery_chance, self._harvests[kind], kind.initial_energy, charges, smoothing, self.savings[kind]
            )
            for kind in self.counts
        }

    def sent(self, prices: Floats, smoothing: float) -> Floats:
        """Of the last `value`: the updates that are expected to be sent at each step."""
        by_kind = self._forward(np.add(*self.prices_of_sending(prices)), smoothing)
        return np.sum([self.counts[kind] * own for kind, (own, _) in by_kind.items()], axis=0)

    def often_at_oldest_age(self, prices: Floats, smoothing: float) -> list[_Kind]:
        """Return the kinds that need more ages. Here a source waits where sending gains it nothing."""
        self.value(prices, 0.0)
        by_kind = self._forward(np.add(*self.prices_of_sending(prices)) + 1e-4 * smoothing, 1e-6 * smoothing)
        return [kind for kind, (_, share) in by_kind.items() if share > _SELDOM]

    def gradient(self, prices: Floats, smoothing: float) -> Floats:
        """Of the last `value`: by how much the sources overspend each budget."""
        sent = self.sent(prices, smoothing)
        in_flight = np.convolve(sent, np.ones(self._flight))[: len(sent)]
        return np.concatenate([in_flight, sent.cumsum()[self._binds]]) - self.budgets

    def good_prices(self) -> tuple[Floats, float]:
        """Return the prices that gave the highest floor, and the last smoothing."""
        from scipy.optimize import minimize

        typical, start = self._flat_prices()
        # A price of energy acts on all earlier steps, so the search moves it in smaller units.
        units = typical / np.concatenate([np.ones(self.scenario.steps), np.sqrt(np.flatnonzero(self._binds) + 1.0)])

        def loss(point: Floats, smoothing: float) -> tuple[float, Floats]:
            value = self.value(point * units, smoothing)
            return -value / typical, -self.gradient(point * units, smoothing) * units / typical

        point = start / units
        found = [(self.value(prices, 0.0), prices) for prices in (0 * start, start)]
        for stage, (share, rounds) in enumerate(_SEARCH):
            options = {"maxiter": rounds, "maxfun": 2 * rounds, "maxcor": 20}
            bounds = [(0, None)] * len(point)
            point = minimize(loss, point, (share * typical,), "L-BFGS-B", True, bounds=bounds, options=options).x
            prices = np.maximum(point, 0) * units
            found.append((self.value(prices, 0.0), prices))
            if stage and abs(found[-1][0] - found[-2][0]) <= _LITTLE * found[-1][0]:
                break
        return max(found, key=lambda each: each[0])[1], share * typical

    def _flat_prices(self) -> tuple[float, Floats]:
        """Return a typical price of an update, and prices that charge about as much at every step."""
        scenario = self.scenario
        # The first guess is what an update is worth if the sources take turns at the link's full pace.
        typical = float(np.sqrt(np.divide(scenario.source_weights, scenario.delivery_chances)).sum()) ** 2
        period = scenario.sources * scenario.slot
        typical *= scenario.slot**2 / 2 * typical_cost(scenario.cost, period, scenario.horizon) / period
        shape = np.zeros(len(self.budgets))
        if self._binds[-1]:  # over the whole episode, energy is scarcer than the link
            shape[-1] = 1
        else:
            shape[: scenario.steps] = scenario.delay / scenario.slot / self._flight
        floor = self.value(typical * shape, 0.0)
        for factor in (1 / _STRIDE, _STRIDE):
            for _ in range(_MOST_STRIDES):
                other = self.value(factor * typical * shape, 0.0)
                if other - floor <= _CLEARLY * abs(floor):
                    break
                typical, floor = factor * typical, other
        return typical, typical * shape


class PricedFloor:
    """What `priced_floor` returns.

    Attributes:
        mean_cost: no policy that cannot see ahead has a lower expected score.
    """

    def __init__(self, scenario: Scenario, found: Arrays) -> None:
        kind_of = _kinds_of(scenario)
        self._relaxation = _Relaxation(scenario, dict(zip(kind_of, found["ages"].tolist(), strict=True)))
        self.mean_cost = self._relaxation.value(found["prices"], 0.0) / scenario.horizon
        link, self._energy_prices = self._relaxation.prices_of_sending(found["prices"])
        self._later_link_prices = link - found["prices"][: scenario.steps]
        self._planned = self._relaxation.harvested - found["sent"].cumsum()  # what the relays hold, [relays, steps]
        self._members = {kind: [at for at, own in enumerate(kind_of) if own == kind] for kind in set(kind_of)}
        self._is_cut_short = bool(found["is_cut_short"])

    @property
    def mean_age(self) -> float:
        """The same, where the cost is the age. A floor on another cost says nothing of the age."""
        if self._relaxation.scenario.cost is not None:
            raise UnavailableError("with a cost, the priced floor is one on mean_cost, and has no mean_age")
        return self.mean_cost

    def indices(self, obs: Observations, step: int) -> NDArray[np.float32]:
        """Return indices[n, sources]: what sending saves each source, less all prices but that of this step's link."""
        scenario = self._relaxation.scenario
        seen, step = scenario.view(obs), min(step, scenario.steps - 1)
        batteries, ages = seen.batteries.astype(np.intp), np.rint(seen.ages / scenario.dt).astype(np.intp)
        savings = np.empty(ages.shape, np.float32)
        for kind, members in self._members.items():
            table = self._relaxation.savings[kind][step]
            savings[:, members] = table[batteries[:, members], ages[:, members].clip(max=min(step, table.shape[1] - 1))]
        scarcity = self._scarcity(np.asarray(obs)[:, scenario.sources : scenario.nodes], step)
        prices = self._later_link_prices[step] + self._energy_prices[step] * scarcity
        return savings - prices.astype(np.float32)[:, None]

    def _scarcity(self, held: Observations, step: int) -> Floats:
        """Return the share[n] of the price of energy that is charged, given what the relays hold, [n, relays].

        That price is for the average episode. It falls to nothing as the relays fill up, or get further ahead of that
        episode than the rest of the harvest is likely to vary: their packets would then be lost, or left over.
        """
        scenario = self._relaxation.scenario
        harvested, planned = self._relaxation.harvested, self._planned[:, step].clip(min=0)
        capacities = [capacity or math.inf for capacity in scenario.node_capacity[scenario.sources :]]
        plenty = np.minimum(planned + 1 + np.sqrt(harvested[:, -1] - harvested[:, step]), capacities)
        least = harvested[:, -1].min(initial=np.inf)
        is_scarce = harvested[:, -1] <= least + np.sqrt(least)  # the price is not that of a richer relay's packets
        return (is_scarce * (plenty - held) / np.maximum(plenty - planned - 1, 1)).max(axis=1, initial=0).clip(max=1)

    def check_ranks_sources(self) -> None:
        """A floor with too few ages is still one, but its `indices` could starve a source."""
        if self._is_cut_short:
            raise UnavailableError(
                f"the priced floor cannot tell enough ages apart within its limit of {_MOST_STATES:,} states to rank "
                "the sources. Shorten the horizon, or lengthen dt"
            )

    def __repr__(self) -> str:
        return f"PricedFloor(mean_cost={self.mean_cost:.6g})"


def priced_floor(scenario: Scenario | str) -> PricedFloor:
    scenario = check_priceable(scenario)
    return PricedFloor(scenario, cached("prices", scenario, lambda: _search(scenario)))


@progress("Computing the priced floor")
def _search(scenario: Scenario) -> Arrays:
    """Find prices. While they leave some sources at their oldest age, search again with twice the ages for those."""
    ages, most = _first_ages(scenario), _ages_that_matter(scenario)
    while True:
        relaxation = _Relaxation(scenario, ages)
        prices, smoothing = relaxation.good_prices()
        relaxation.value(prices, smoothing)
        sent = relaxation.sent(prices, smoothing)
        more = ages | {kind: min(2 * ages[kind], most) for kind in relaxation.often_at_oldest_age(prices, smoothing)}
        if more == ages or _count_states(scenario, more) > _MOST_STATES:
            found = {"prices": prices, "sent": sent, "ages": [ages[kind] for kind in relaxation.kind_of]}
            return {name: np.asarray(value) for name, value in (found | {"is_cut_short": more != ages}).items()}
        ages = more
        del relaxation  # two would take twice the memory


def check_priceable(env: Scenario | str) -> Scenario:
    """Return the scenario, or raise what `priced_floor` would."""
    scenario = _SCOPE.admit(env)
    instead = "theory.lower_bound holds for it in the long run"
    if scenario.switched_nodes or any(harvester.law is None for harvester in scenario.harvesters):
        raise UnavailableError(f"the priced floor needs Poisson energy at every node. {instead}")
    if any((capacity or math.inf) > _MOST_CAPACITY for capacity in scenario.node_capacity[: scenario.sources]):
        raise UnavailableError(f"the priced floor needs a capacity of at most {_MOST_CAPACITY} at each source")
    if (states := _count_states(scenario, _first_ages(scenario))) > _MOST_STATES:
        raise UnavailableError(
            f"the priced floor would have {states:,} states, past its limit of {_MOST_STATES:,}. Shorten the horizon, "
            f"lengthen dt, or make more of the sources alike. As it is, {instead}"
        )
    return scenario


def _cost_tables(scenario: Scenario, ages: int) -> tuple[Floats, Floats]:
    """Return `by_step` and `by_flight` of `one_source.py`."""
    integral, grid = dynamics_of(scenario).cost_integral, scenario.grid
    starts = np.minimum(np.arange(ages) * scenario.dt, scenario.horizon)

    def cost_over(lengths: Floats) -> Floats:
        return integral(np.minimum(starts + lengths[:, None], scenario.horizon)) - integral(starts)

    left = grid.last_length + scenario.dt * np.arange(min(grid.flight_steps + 1, grid.steps))
    flights = cost_over(np.minimum(left, scenario.delay))
    return cost_over(np.array([scenario.dt, grid.last_length])), flights - flights[:, :1]


def _relays(scenario: Scenario) -> int:
    return scenario.nodes - scenario.sources


def _kinds_of(scenario: Scenario) -> list[_Kind]:
    by_node = (scenario.node_rates, [each or 0 for each in scenario.node_capacity], scenario.node_initial_energy)
    return list(map(_Kind, scenario.source_weights, scenario.delivery_chances, *by_node))


def _count_states(scenario: Scenario, ages: Mapping[_Kind, int]) -> int:
    return scenario.steps * sum((kind.capacity + 1) * own for kind, own in ages.items())


def _first_ages(scenario: Scenario) -> dict[_Kind, int]:
    """Return how many ages, in steps, each kind of source tells apart. A user's cost may fall, and needs them all."""
    may_cut_off = isinstance(scenario.cost, BuiltInCost | None)
    most = _ages_that_matter(scenario)
    kept = {}
    for kind, rate in zip(_kinds_of(scenario), best_rates(scenario).tolist(), strict=True):
        period = 1 / (rate * kind.delivery_chance * scenario.dt) if rate and may_cut_off else math.inf
        kept[kind] = int(min(_PERIODS_KEPT * (period + 1), most))
    return kept


def _ages_that_matter(scenario: Scenario) -> int:
    """Past the limit of a violation, all ages cost the same."""
    if isinstance(scenario.cost, Violation):
        return int(min(scenario.cost.limit / scenario.dt + 2, scenario.steps + 1))
    return scenario.steps + 1
