"""Each source on its own in the long run, at one price for all steps: the floor, and Whittle's indices."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from aoi_gym.core import Arrays, Floats, UnavailableError, cost_at, located
from aoi_gym.core.progress import progress
from aoi_gym.mdp import (
    Floor,
    Interval,
    LongRun,
    Mixture,
    Priced,
    best_price,
    cached,
    first_excess,
    policy_iteration,
    whittle,
)
from aoi_gym.slotted.batteries.sort import UNLIMITED
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.solvers.states import (
    NARROW,
    NO_DIFFERENCE,
    Ages,
    States,
    advice,
    all_ages,
    doubled,
    entries_of,
    first_ages,
    model_of,
    sizes_of,
)
from aoi_gym.slotted.sort import Group

MAX_STATES = 1_000_000  # over all kinds of source
MAX_ENTRIES = 40_000_000  # of their matrices and those matrices' factors
_RANKED_IN_A_MINUTE = 1.3e11  # for Whittle's indices: the states that an episode can reach × the entries
_PERIODS_KEPT = 8
_UNLIKELY = 1e-6  # a run of steps without a delivery that has no bearing on an index


class OneKind:
    """Solves at one price after another, each time from the policy of the last."""

    def __init__(self, network: SlottedNetwork, kind: int, ages: int, uses: Sequence[float] | None = None) -> None:
        """Each action pays the price times its entry of `uses`; by default once if it takes a channel."""
        self.mdp = model_of(network, kind, ages).finite()
        self.uses = np.array(network.sort.sends if uses is None else uses, np.float64)[:, None]
        self._policy = network.distinct_sources[kind].first_policy(ages, network.sort.periods[kind])

    def best_at(self, price: float) -> LongRun:
        found = policy_iteration(self.mdp, self._policy, self.mdp.costs + price * self.uses)
        self._policy = found.policy
        return found


def excess_of_old_ages(network: SlottedNetwork, found: LongRun, kinds: Sequence[int], ages: Ages) -> float:
    """Bound what a policy of some sources costs per step beyond what it seems to, as their oldest ages are cut off.

    Our costs are log-concave. So past the cut, a cost grows by at most its last factor in each step.
    """
    sizes, most = sizes_of(network, ages), all_ages(network, long_run=True)
    shape = [sizes[kind] for kind in kinds]
    extra = np.zeros(math.prod(shape))
    for kind, states in zip(kinds, np.unravel_index(np.arange(len(extra)), shape), strict=True):
        if ages[kind] < most[kind]:
            at = np.array([ages[kind] - 1, ages[kind], network.max_age or np.inf])
            last, following, highest = at if network.cost is None else cost_at(network.cost, at)
            is_oldest = states % ages[kind] == ages[kind] - 1
            stay = found.longest_stay(is_oldest, following / last, ages[kind])
            if (most_extra := min(last * stay, highest - last)) == math.inf:
                return math.inf
            extra += network.distinct_sources[kind].weight * most_extra * is_oldest
    return max(found.mean_of(extra), 0.0) if extra.any() else 0.0


def long_run_floor(network: SlottedNetwork) -> Floor:
    name = "the long-run floor"

    @progress(f"Computing {name}")
    def solve() -> Arrays:
        return {"ends": np.array(relaxed(network, network.channels, lambda source: None)[0].ends)}

    check_size(network, name)
    ends = Interval(*cached(name, network, solve, (*NO_DIFFERENCE, "horizon"))["ends"].tolist())
    ends.check(name, network.typical_cost, advice(network, long_run=True))
    return Floor(ends.low, network.cost_is_age)


def check_size(network: SlottedNetwork, name: str) -> None:
    if excess := _excess(network, first_ages(network, _PERIODS_KEPT, long_run=True)):
        raise UnavailableError(f"{name} would need {excess}. {advice(network, long_run=True)}")


def _excess(network: SlottedNetwork, ages: Ages) -> str | None:
    """Say which limit is passed, if any."""
    return first_excess(
        ("states", sum(sizes_of(network, ages)), MAX_STATES), ("transitions", entries_of(network, ages), MAX_ENTRIES)
    )


def relaxed(
    network: SlottedNetwork, budget: float, uses_of: Callable[[Group], Sequence[float] | None]
) -> tuple[Mixture, list[OneKind], Ages]:
    """Return the best that the sources can do if they keep to a budget on average, with their models and ages."""
    ages = first_ages(network, _PERIODS_KEPT, long_run=True)
    price = 1 / network.sources  # a guess, on which the horizon must have no bearing
    if not network.has_own_sources:
        price = network.model_copy(update={"horizon": max(ages.values())}).sort.typical_price
    while True:
        kinds = [OneKind(network, at, ages[at], uses_of(source)) for at, source in enumerate(network.distinct_sources)]
        best = best_price(functools.partial(_priced, network, kinds, ages), budget, price, NARROW / 2)
        more = doubled(network, ages, long_run=True)
        if best.ends.is_within(NARROW, network.typical_cost) or more == ages or _excess(network, more):
            return best, kinds, ages
        ages, price = more, best.price or price


def _priced(network: SlottedNetwork, kinds: Sequence[OneKind], ages: Ages, price: float) -> Priced:
    counts = np.array([source.count for source in network.distinct_sources])
    found = [kind.best_at(price) for kind in kinds]
    least, most = counts @ [each.cost for each in found]
    use = float(
        np.dot(counts, [each.mean_of(kind.uses[each.policy, 0]) for kind, each in zip(kinds, found, strict=True)])
    )

    def excess() -> float:
        return counts @ [excess_of_old_ages(network, each, [kind], ages) for kind, each in enumerate(found)]

    return Priced(
        price, least, most - price * use, min(use, counts @ [kind.uses.max() for kind in kinds]), excess, found
    )


def minutes_of_ranking(network: SlottedNetwork) -> float:
    """Return about how long Whittle's indices take."""
    shown, ages = _ranked_ages(network)
    work = [size * entries_of(network, {kind: ages[kind]}) for kind, size in enumerate(sizes_of(network, shown))]
    return sum(work) / _RANKED_IN_A_MINUTE


def whittle_indices(network: SlottedNetwork) -> tuple[States, Floats]:
    """Return, for each state that an episode can reach, the highest price at which a source alone would still send."""
    if network.actions.width > 2:
        raise UnavailableError("Whittle's index is for sources with two actions, such as those with one power")
    shown, ages = _ranked_ages(network)
    if max(ages.values()) > UNLIMITED:
        raise UnavailableError("Whittle's index needs a max_age where a source may never get an update through")
    if excess := _excess(network, ages):
        raise UnavailableError(f"Whittle's index would need {excess}. {advice(network, long_run=False)}")

    def indices_of(kind: int) -> Floats:
        alone = OneKind(network, kind, ages[kind])
        mdp, is_shown = alone.mdp, np.arange(len(alone.mdp.start)) % ages[kind] < shown[kind]
        may_send = (abs(mdp.moves[0] - mdp.moves[1]).sum(axis=1) > 0) | (mdp.costs[0] != mdp.costs[1])
        sends = may_send & (alone.best_at(0.0).policy > 0)
        with located(f"Whittle's index of source {network.kind_numbers.tolist().index(kind) + 1}"):
            return whittle.whittle_indices(mdp, sends, may_send, is_shown)[is_shown]

    @progress("Computing Whittle's indices")
    def solve() -> Arrays:
        return {"indices": np.concatenate(list(map(indices_of, ages)))}

    return States(network, shown), cached("whittle", network, solve, NO_DIFFERENCE)["indices"]


def _ranked_ages(network: SlottedNetwork) -> tuple[Ages, Ages]:
    """Return the ages that an episode shows, and those that bear on their indices.

    At the price at which a source sends at the oldest age that is shown, it may be older still when it gets through.
    """
    shown, most = all_ages(network), all_ages(network, long_run=True)
    ages = {}
    for kind, source in enumerate(network.distinct_sources):
        ages[kind] = int(min(shown[kind] + 2 + source.longest_wait(_UNLIKELY), most[kind]))
    return shown, ages
