"""The states of each kind of source, up to an oldest age that stands for all older ones.

A cost of ours never falls as the age grows. So a cut that charges that age's own cost errs low, and a pessimistic one,
which charges that of the oldest age in an episode, errs high. A source of the user's is never cut: it has one "age".
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aoi_gym.core import BuiltInCost, Floats, InputError, Ints, UnavailableError, Violation
from aoi_gym.mdp import SourceModel
from aoi_gym.slotted.batteries.sort import UNLIMITED
from aoi_gym.slotted.network import SlottedNetwork

Ages = Mapping[int, int]  # how many each kind tells apart, by its place among the network's `distinct_sources`
NO_DIFFERENCE = ("deadline", "control", "overload")  # the fields that no optimum or floor depends on
NARROW = 1e-7  # the share of a result to which more ages narrow it, as long as they fit


def all_ages(network: SlottedNetwork, long_run: bool = False) -> dict[int, int]:
    most = network.sort.ages_that_matter(long_run)
    return {number: most if source.weight else 2 for number, source in enumerate(network.distinct_sources)}


def first_ages(network: SlottedNetwork, periods: float, long_run: bool = False) -> dict[int, int]:
    """Return ages for so many mean times between deliveries. A user's cost may fall, and needs them all."""
    may_cut_off = isinstance(network.cost, BuiltInCost | None) and not isinstance(network.cost, Violation)
    wanted = periods * (network.sort.periods + 1) + (0 if may_cut_off else np.inf)
    ages = {kind: int(min(wanted[kind], most)) for kind, most in all_ages(network, long_run).items()}
    if max(ages.values()) > UNLIMITED:
        cause = "a source never gets an update through" if may_cut_off else "the cost is your own"
        raise UnavailableError(f"in the long run, ages need a limit where {cause}. Give the network a max_age")
    return ages


def doubled(network: SlottedNetwork, ages: Ages, long_run: bool = False) -> dict[int, int]:
    return {kind: min(2 * ages[kind], most) for kind, most in all_ages(network, long_run).items()}


def sizes_of(network: SlottedNetwork, ages: Ages) -> list[int]:
    """Return the number of states of each kind."""
    return [each.nodes * ages[number] for number, each in enumerate(network.distinct_sources)]


def entries_of(network: SlottedNetwork, ages: Ages) -> int:
    return sum(network.distinct_sources[kind].entries(own) for kind, own in ages.items())


def advice(network: SlottedNetwork, long_run: bool) -> str:
    """Say what would make a network smaller."""
    ways = ["fewer sources"] * (network.sources > 3) + ["a shorter horizon"] * (not long_run)
    return f"Give the network {', or '.join(ways + network.sort.ways_to_shrink())}"


def costs_of(network: SlottedNetwork, kind: int, ages: int, is_pessimistic: bool = False) -> Floats:
    """Return the cost of each age that is told apart, with the source's weight."""
    costs, most = network.costs_up_to(ages), network.sort.ages_that_matter(long_run=False)
    if is_pessimistic and ages < most:
        costs[-1] = network.costs_up_to(most)[-1]
    return network.distinct_sources[kind].weight * costs


def model_of(network: SlottedNetwork, kind: int, ages: int, is_pessimistic: bool = False) -> SourceModel:
    """Return one step of one source whose updates are all carried."""
    return network.distinct_sources[kind].model(costs_of(network, kind, ages, is_pessimistic))


class States:
    """They are numbered kind after kind, and within a kind as its `SourceModel` does.

    Attributes:
        firsts: the number of each kind's first state, and then the count of all.
    """

    def __init__(self, network: SlottedNetwork, ages: Ages) -> None:
        self.network = network
        self.ages = ages
        self.firsts = np.cumsum([0, *sizes_of(network, ages)])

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
        numbers = network.sort.states(rows, kinds, np.array([*self.ages.values()]))
        if numbers.min(initial=0) < 0:
            raise InputError(
                f"no source of this network can observe {rows[numbers.argmin()]}. "
                "Give observations as the env shows them, before any wrapper."
            )
        return numbers.reshape(np.shape(obs)[:-1])
