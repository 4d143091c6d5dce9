"""The states of each kind of source, up to an oldest age that stands for all older ones.

A cost of ours never falls as the age grows. So a cut that charges that age's own cost errs low, and a pessimistic one,
which charges that of the oldest age in an episode, errs high.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from aoi_gym.core import BuiltInCost, Floats, InputError, Ints, Observations, UnavailableError, Violation, compiled
from aoi_gym.mdp import FiniteMDP, SourceModel
from aoi_gym.slotted.network import SlottedNetwork

Ages = Mapping[int, int]  # how many each kind tells apart, by its place among the network's `distinct_sources`
UNLIMITED = 2**31 - 1
NO_DIFFERENCE = ("deadline", "control", "overload")  # the fields that no optimum or floor depends on
NARROW = 1e-7  # the share of a result to which more ages narrow it, as long as they fit


def ages_that_matter(network: SlottedNetwork, long_run: bool = False) -> int:
    """Return how many ages, from 0 on, leave nothing out. Past the limit of a violation, all cost the same."""
    oldest = (network.max_age or UNLIMITED) if long_run else network.oldest_age
    return 1 + (min(oldest, math.floor(network.cost.limit) + 1) if type(network.cost) is Violation else oldest)


def all_ages(network: SlottedNetwork, long_run: bool = False) -> dict[int, int]:
    most = ages_that_matter(network, long_run)
    return {number: most if source.weight else 2 for number, source in enumerate(network.distinct_sources)}


def first_ages(network: SlottedNetwork, periods: float, long_run: bool = False) -> dict[int, int]:
    """Return ages for so many mean times between deliveries. A user's cost may fall, and needs them all."""
    most = ages_that_matter(network, long_run)
    may_cut_off = isinstance(network.cost, BuiltInCost | None) and not isinstance(network.cost, Violation)
    wanted = periods * (network.periods + 1) if may_cut_off else np.full(len(network.periods), np.inf)
    ages = {
        number: int(min(own, most)) if source.weight else 2
        for number, (own, source) in enumerate(zip(wanted, network.distinct_sources, strict=True))
    }
    if max(ages.values()) > UNLIMITED:
        cause = "a source never gets an update through" if may_cut_off else "the cost is your own"
        raise UnavailableError(f"in the long run, ages need a limit where {cause}. Give the network a max_age")
    return ages


def doubled(network: SlottedNetwork, ages: Ages, long_run: bool = False) -> dict[int, int]:
    most, sources = ages_that_matter(network, long_run), network.distinct_sources
    return {number: min(2 * own, most) if sources[number].weight else own for number, own in ages.items()}


def sizes_of(network: SlottedNetwork, ages: Ages) -> list[int]:
    """Return the number of states of each kind."""
    return [each.levels * each.kind.conditions * ages[number] for number, each in enumerate(network.distinct_sources)]


def entries_of(network: SlottedNetwork, ages: Ages) -> int:
    """Return about how many numbers the kinds' whole transitions have, with the factors of a policy's chain."""
    total = 0
    for kind, own in ages.items():
        source = network.distinct_sources[kind]
        nodes = source.levels * source.kind.conditions
        onward = min(source.harvests.shape[1], source.levels) * source.kind.conditions
        total += nodes * own * (2 * onward * network.actions.width + min(nodes, own))
    return total


def advice(network: SlottedNetwork, long_run: bool) -> str:
    """Say what would make a network smaller."""
    ways = {
        "fewer sources": network.sources > 3,
        "smaller batteries": max(source.levels for source in network.distinct_sources) > 3,
        "fewer conditions": max(source.kind.conditions for source in network.distinct_sources) > 2,
        "a shorter horizon": not long_run,
        "a lower max_age" if network.max_age else "a max_age": True,
    }
    return f"Give the network {', or '.join(way for way, helps in ways.items() if helps)}"


def costs_of(network: SlottedNetwork, kind: int, ages: int, is_pessimistic: bool = False) -> Floats:
    """Return the cost of each age that is told apart, with the source's weight."""
    costs = network.costs_up_to(ages)
    if is_pessimistic and ages < ages_that_matter(network):
        costs[-1] = network.costs_up_to(ages_that_matter(network))[-1]
    return network.distinct_sources[kind].weight * costs


class States:
    """They are numbered kind after kind, and within a kind in C order over the battery, the condition and the age.

    Attributes:
        firsts: the number of each kind's first state, and then the count of all.
    """

    def __init__(self, network: SlottedNetwork, ages: Ages) -> None:
        self.network = network
        self.ages = ages
        self.firsts = np.cumsum([0, *sizes_of(network, ages)])
        sources = network.distinct_sources
        self._shapes = np.array([(each.levels, each.kind.conditions, ages[at]) for at, each in enumerate(sources)])
        self._kind_of_row = np.arange(len(sources)).repeat(self._shapes[:, 1])

    def numbers(self, obs: Any) -> Ints:
        """Return the state of each source in observations.

        A row that comes on its own is of the first kind that would show it, as its agent is told no more.
        """
        network = self.network
        network.view(obs)  # refuses another width
        rows = np.ascontiguousarray(obs, np.float32).reshape(-1, np.shape(obs)[-1])
        if network.control == "joint" and np.shape(obs)[-2:-1] != (network.sources,):
            raise InputError(f"expected a row for each of {network.sources} sources, got shape {np.shape(obs)}")
        kinds = network.kind_numbers if network.control == "joint" else network.kind_numbers[:0]
        first_trait = network.observation_names.index("weight")
        numbers = _numbers(rows, kinds, network.rows, first_trait, self._kind_of_row, self._shapes, self.firsts)
        if numbers.min(initial=0) < 0:
            raise InputError(
                f"no source of this network can observe {rows[numbers.argmin()]}. "
                "Give observations as the env shows them, before any wrapper."
            )
        return numbers.reshape(np.shape(obs)[:-1])

    def observations(self, kind: int) -> Observations:
        """Return a row for each state of a kind. A time left is the whole horizon."""
        battery, condition, age = np.indices(self._shapes[kind]).reshape(3, -1)
        rows = self.network.rows[self._kind_of_row == kind][condition]
        seen = self.network.view(rows)
        seen.battery[:], seen.age[:] = battery, age
        if self.network.deadline:
            seen.time_left[:] = self.network.horizon
        return rows


@compiled()
def _numbers(
    rows: Observations, kinds: Ints, shown: Observations, first_trait: int, kind_of: Ints, shapes: Ints, firsts: Ints
) -> Ints:
    numbers = np.full(len(rows), -1)
    source = 0
    for at in range(len(rows)):
        kind = -1
        if len(kinds):
            kind, source = kinds[source], source + 1 if source + 1 < len(kinds) else 0
        else:
            for known in range(len(shown) - 1, -1, -1):
                is_same = rows[at, 2] == shown[known, 2]
                for entry in range(first_trait, rows.shape[1]):
                    is_same &= rows[at, entry] == shown[known, entry]
                kind = kind_of[known] if is_same else kind
        battery, age, condition = int(rows[at, 0]), int(rows[at, 1]), int(rows[at, 2])
        if kind >= 0 and battery >= 0 and age >= 0 and 0 <= condition < shapes[kind, 1]:
            levels, conditions, ages = shapes[kind, 0], shapes[kind, 1], shapes[kind, 2]
            numbers[at] = firsts[kind] + (min(battery, levels - 1) * conditions + condition) * ages + min(age, ages - 1)
    return numbers


def mdp_of(network: SlottedNetwork, kind: int, ages: int, is_pessimistic: bool = False) -> FiniteMDP:
    return model_of(network, kind, ages, is_pessimistic).finite()


def model_of(network: SlottedNetwork, kind: int, ages: int, is_pessimistic: bool = False) -> SourceModel:
    """Return one step of one source whose updates are all carried."""
    return network.distinct_sources[kind].model(costs_of(network, kind, ages, is_pessimistic))
