"""A floor for any number of sources: the link and the relays' energy are priced, and need only suffice on average.

With many sources the steps are short, and the states too many to search on. The prices are then found for longer steps,
in each of which several updates may start. The floor at those prices takes one pass over the true steps.
"""

import collections
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import Arrays, BuiltInCost, Floats, Observations, UnavailableError, Violation, typical_cost
from aoi_gym.core.progress import progress
from aoi_gym.mdp import Floor, PricedSource, Relaxation, SourceModel, cached, search
from aoi_gym.relay.control import dynamics_of
from aoi_gym.relay.scenario import SOURCE_FIELDS, Scenario
from aoi_gym.relay.solvers.bounds import best_rates
from aoi_gym.relay.solvers.online.chain import Node, nodes_of
from aoi_gym.relay.solvers.scope import COMMON_FIELDS, Scope

_SCOPE = Scope("the priced floor", (*COMMON_FIELDS, *SOURCE_FIELDS, "erasure", "cost"))
_MOST_STATES = 100_000_000  # steps × battery levels × ages, over all kinds of source, that are kept; six bytes each
_COARSE_STATES = 10_000_000  # to search on, where those of the true steps are more than can be kept
_MOST_PASSED = 20_000_000_000  # the same, in the one pass that takes the floor
_LEAST_STEPS = 8  # of the longer ones, in the time in which each source has its turn
_MOST_CAPACITY = 64
_PERIODS_KEPT = 8  # at first, ages past so many mean times between deliveries are cut off, which errs low
_SELDOM = 0.02  # a source may spend this share of the time at the oldest age that is kept; otherwise more are


class _Kind(NamedTuple):
    """What a source's own problem depends on. Equal sources share one."""

    weight: float
    delivery_chance: float
    rate: float
    capacity: int
    initial_energy: int


class _Relaxation(Relaxation):
    """The sources' problems, and the constraints that are priced.

    `prices` holds one for the link at each step, and then one for each step at which the relays' energy can bind.
    The link carries so many updates `at_once`. If the offers of all steps would not fit, every `stride`th is kept.
    """

    little = 0.005

    def __init__(self, scenario: Scenario, ages: Mapping[_Kind, int] | None = None, at_once: int = 1) -> None:
        self.scenario = scenario
        self.kind_of = _kinds_of(scenario)
        self.counts = collections.Counter(self.kind_of)
        self.ages = ages or _first_ages(scenario)
        nodes = nodes_of(scenario, [*(kind.capacity for kind in self.kind_of), *[1] * _relays(scenario)])
        self.stride = math.ceil(_count_states(scenario, self.ages) / _MOST_STATES)
        costs = _costs_by_age(scenario, max(self.ages.values()))
        models = {
            kind: _model(kind, nodes[self.kind_of.index(kind)], costs[..., : self.ages[kind]]) for kind in self.counts
        }
        self.sources = {kind: PricedSource(model, scenario.steps, self.stride) for kind, model in models.items()}
        steps = np.arange(scenario.steps)
        self._flight = min(scenario.grid.flight_steps, scenario.steps)
        relays = list(zip(scenario.node_initial_energy, scenario.node_rates, strict=True))[scenario.sources :]
        # What each relay expects to have harvested by each step.
        self.harvested = np.reshape([held + rate * scenario.dt * steps for held, rate in relays], (-1, len(steps)))
        energy = self.harvested.min(axis=0, initial=np.inf)
        self._binds = energy < at_once * (steps // self._flight + 1)  # otherwise the link allows no more anyway
        self.budgets = np.concatenate([np.full(len(steps), float(at_once)), energy[self._binds]])
        # A price of energy acts on all earlier steps, so the search moves it in smaller units.
        self.strides = np.concatenate([np.ones(len(steps)), np.sqrt(np.flatnonzero(self._binds) + 1.0)])

    def prices_like(self, coarse: "_Relaxation", prices: Floats, factor: int) -> Floats:
        """Return prices that charge an update what these do, which are for steps that are `factor` times as long."""
        link, energy = (each.repeat(factor)[: self.scenario.steps] for each in coarse.prices_of_sending(prices))
        return np.concatenate([link / self._flight, -np.diff(energy[self._binds], append=0.0)])

    def prices_of_sending(self, prices: Floats) -> tuple[Floats, Floats]:
        """An update pays for the link in each step of its flight, and for the relays' energy from then on."""
        link, energy = prices[: self.scenario.steps], np.zeros(self.scenario.steps)
        energy[self._binds] = prices[self.scenario.steps :]
        return np.convolve(link, np.ones(self._flight))[self._flight - 1 :], energy[::-1].cumsum()[::-1]

    def value(self, prices: Floats, smoothing: float) -> float:
        charges = np.add(*self.prices_of_sending(prices))
        values = [count * self.sources[kind].value(charges, smoothing) for kind, count in self.counts.items()]
        return float(sum(values) - prices @ self.budgets)

    def sent(self, prices: Floats, smoothing: float) -> Floats:
        """Return the expected number of updates at each step, under the policies that `value` has last found."""
        charges = np.add(*self.prices_of_sending(prices))
        return np.sum(
            [self.counts[kind] * own.spending(charges, smoothing)[0] for kind, own in self.sources.items()], 0
        )

    def often_at_oldest_age(self, prices: Floats, smoothing: float) -> list[_Kind]:
        """Here a source waits where sending gains it nothing."""
        self.value(prices, 0.0)
        charges = np.add(*self.prices_of_sending(prices)) + 1e-4 * smoothing
        return [kind for kind, own in self.sources.items() if own.spending(charges, 1e-6 * smoothing)[1] > _SELDOM]

    def gradient(self, prices: Floats, smoothing: float) -> Floats:
        sent = self.sent(prices, smoothing)
        in_flight = np.convolve(sent, np.ones(self._flight))[: len(sent)]
        return np.concatenate([in_flight, sent.cumsum()[self._binds]]) - self.budgets

    def first_guess(self) -> tuple[float, Floats]:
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
        return typical, shape


class PricedFloor(Floor):
    """It also ranks the sources, for the index policy."""

    def __init__(self, scenario: Scenario, found: Arrays) -> None:
        kind_of = _kinds_of(scenario)
        self._relaxation = _Relaxation(scenario, dict(zip(kind_of, found["ages"].tolist(), strict=True)))
        super().__init__(self._relaxation.value(found["prices"], 0.0) / scenario.horizon, scenario.cost is None)
        link, self._energy_prices = self._relaxation.prices_of_sending(found["prices"])
        self._later_link_prices = link - found["prices"][: scenario.steps]
        self._planned = self._relaxation.harvested - found["sent"].cumsum()  # what the relays hold, [relays, steps]
        self._members = {kind: [at for at, own in enumerate(kind_of) if own == kind] for kind in set(kind_of)}
        self._is_cut_short = bool(found["is_cut_short"])

    def indices(self, obs: Observations, step: int) -> NDArray[np.float32]:
        """Return indices[n, sources]: what sending saves each source, less all prices but that of this step's link."""
        scenario = self._relaxation.scenario
        seen, step = scenario.view(obs), min(step, scenario.steps - 1)
        batteries, ages = seen.batteries.astype(np.intp), np.rint(seen.ages / scenario.dt).astype(np.intp)
        savings = np.empty(ages.shape, np.float32)
        for kind, members in self._members.items():
            table = self._relaxation.sources[kind].offers.gains[step // self._relaxation.stride]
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


def priced_floor(scenario: Scenario | str) -> PricedFloor:
    scenario = check_priceable(scenario)
    return PricedFloor(scenario, cached("prices", scenario, lambda: _search(scenario)))


@progress("Computing the priced floor")
def _search(scenario: Scenario) -> Arrays:
    factor = _coarsening(scenario)
    coarse = scenario if factor == 1 else scenario.model_copy(update={"dt": factor * scenario.dt})
    at_once = max(factor // scenario.grid.flight_steps, 1)
    relaxation, prices, smoothing, is_cut_short = search(
        lambda ages: _Relaxation(coarse, ages, at_once),
        _first_ages(coarse),
        _ages_that_matter(coarse),
        lambda ages: _count_states(coarse, ages) <= min(_MOST_STATES, _MOST_PASSED / factor**2),
    )
    relaxation.value(prices, smoothing)
    sent, ages = relaxation.sent(prices, smoothing), relaxation.ages
    if factor > 1:
        ages = {kind: min(factor * own, _ages_that_matter(scenario)) for kind, own in ages.items()}
        prices = _Relaxation(scenario, ages).prices_like(relaxation, prices, factor)
        sent = sent.repeat(factor)[: scenario.steps] / factor
    found = {"prices": prices, "sent": sent, "ages": [ages[kind] for kind in relaxation.kind_of]}
    return {name: np.asarray(value) for name, value in (found | {"is_cut_short": is_cut_short}).items()}


def _coarsening(scenario: Scenario) -> int:
    """Return how many steps the search takes as one. They are whole flights, and they shorten the ages as well."""
    if (states := _count_states(scenario, _first_ages(scenario))) <= _MOST_STATES:
        return 1
    flight = scenario.grid.flight_steps
    return flight * math.ceil(math.sqrt(states / _COARSE_STATES) / flight)


def check_priceable(env: Scenario | str) -> Scenario:
    """Return the scenario, or raise what `priced_floor` would."""
    scenario = _SCOPE.admit(env)
    instead = "theory.lower_bound holds for it in the long run"
    if scenario.switched_nodes or any(harvester.law is None for harvester in scenario.harvesters):
        raise UnavailableError(f"the priced floor needs Poisson energy at every node. {instead}")
    if any((capacity or math.inf) > _MOST_CAPACITY for capacity in scenario.node_capacity[: scenario.sources]):
        raise UnavailableError(f"the priced floor needs a capacity of at most {_MOST_CAPACITY} at each source")
    steps_in_a_round = scenario.sources * scenario.slot / scenario.dt
    limit = _MOST_PASSED if _LEAST_STEPS * _coarsening(scenario) <= steps_in_a_round else _MOST_STATES
    if (states := _count_states(scenario, _first_ages(scenario))) > limit:
        raise UnavailableError(
            f"the priced floor would have {states:,} states, past its limit of {limit:,}. Shorten the horizon, "
            f"lengthen dt, or make more of the sources alike. As it is, {instead}"
        )
    return scenario


def _model(kind: _Kind, node: Node, costs: Floats) -> SourceModel:
    """The nodes are the levels of its battery, and the counter is its age."""
    from scipy.sparse import csr_array

    levels, chance = np.arange(kind.capacity + 1), kind.delivery_chance
    waits, spends = csr_array(np.eye(len(levels))), csr_array(np.eye(len(levels), k=-1))
    moves = [waits, (1 - chance) * spends], [csr_array(waits.shape), chance * spends], [csr_array(node.matrix())]
    start = 1.0 * (levels == kind.initial_energy)
    return SourceModel(*moves, np.zeros((2, len(levels))), kind.weight * costs, np.array([False, True]), start)


def _costs_by_age(scenario: Scenario, ages: int) -> Floats:
    """Return the `counter_costs` of a source of weight 1.

    An update that gets through is booked as it starts, and the old age is then paid for until it lands. For a policy
    that could be played this is exact. It also lets a source send during its own flight, which can only lower a floor.
    """
    integral, grid = dynamics_of(scenario).cost_integral, scenario.grid
    starts = np.minimum(np.arange(ages) * scenario.dt, scenario.horizon)

    def cost_over(lengths: Floats) -> Floats:
        return integral(np.minimum(starts + lengths[:, None], scenario.horizon)) - integral(starts)

    left = grid.last_length + scenario.dt * np.arange(min(grid.flight_steps + 1, grid.steps))
    flights = cost_over(np.minimum(left, scenario.delay))
    waits = cost_over(np.append(grid.last_length, np.full(len(left) - 1, scenario.dt)))
    return np.stack([waits, waits[:, :1] + flights - flights[:, :1]], axis=1)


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
