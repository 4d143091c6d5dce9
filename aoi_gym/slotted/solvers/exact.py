"""The optima of small networks, over all their states: to the horizon, and in the long run.

No best policy lets more sources send than there are channels, as that leaves to chance who is carried.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.core import Arrays, Ints, Observations, UnavailableError
from aoi_gym.core.progress import progress
from aoi_gym.mdp import Choice, Interval, Product, cached, choices_of, first_excess
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.solvers.long_run import MAX_ENTRIES, OneKind, excess_of_old_ages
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

MAX_STATES = 2_000_000
MAX_CHOICES = 256  # ways to choose an action for each source
MAX_TABLE = 200_000_000  # states × steps, at a byte each
MAX_BACKUPS = 2_000_000_000  # states × choices × steps or sweeps
MAX_STEPS = 100_000
_LEAST_SWEEPS = 200  # that the long run may be expected to take
_FEW_BACKUPS = 0.01  # as a share of the limits: so few that it is quicker to tell all ages apart at once
_PERIODS_KEPT = 4


class SlottedOptimum:
    """What `online_optimum` and `long_run_optimum` return for a `SlottedNetwork`.

    Attributes:
        mean_cost: the least expected score of a policy that sees the whole state.
        error: a bound on how far that lies from the true value.
    """

    def __init__(self, network: SlottedNetwork, stored: Arrays) -> None:
        ends = Interval(*stored["ends"].tolist())
        self.mean_cost, self.error = ends.high, ends.width
        self._network = network
        self._states = States(network, dict(enumerate(stored["ages"].tolist())))
        self._choices = np.array(_choices(network))
        self._best = stored["best"]

    @property
    def mean_age(self) -> float:
        """The same, where the cost is the age."""
        if not self._network.cost_is_age:
            raise UnavailableError("with a cost, the optimum is mean_cost. For its mean age, evaluate() its policy")
        return self.mean_cost

    def best_actions(self, obs: Observations, step: int = 0) -> Ints:
        """Return the optimal actions for observations at a step. In the long run, the step makes no difference."""
        network, states = self._network, self._states
        numbers = states.numbers(obs)
        own = numbers.reshape(-1, network.sources) - states.firsts[network.kind_numbers]
        best = self._best[min(step, len(self._best) - 1)][tuple(own.T)]
        return self._choices[best].reshape(numbers.shape)

    def __repr__(self) -> str:
        return f"SlottedOptimum(mean_cost={self.mean_cost!r}, error={self.error!r})"


def online_optimum(network: SlottedNetwork) -> SlottedOptimum:
    return _optimum(network, False, _to_horizon)


def long_run_optimum(network: SlottedNetwork) -> SlottedOptimum:
    return _optimum(network, True, _in_the_long_run)


def check_solvable(network: SlottedNetwork, long_run: bool = False) -> None:
    instead = f"theory.priced_floor{'(long_run=True)' * long_run} bounds it from below"
    if network.agent_axis:
        raise UnavailableError(f"{_name(long_run)} of sources that decide apart is not known; {instead}")
    if excess := _excess(network, first_ages(network, _PERIODS_KEPT, long_run), long_run):
        raise UnavailableError(
            f"{_name(long_run)} would need {excess}. {advice(network, long_run)}. As it is, {instead}"
        )


def _name(long_run: bool) -> str:
    return "the long-run optimum" if long_run else "the online optimum"


def _choices(network: SlottedNetwork) -> list[Choice]:
    return choices_of(network.sources, network.sort.sends, network.channels)


def _count_choices(network: SlottedNetwork) -> int:
    sources, sending, idle = network.sources, network.sort.sends.count(True), network.sort.sends.count(False)
    senders = range(min(network.channels, sources, 64) + 1)
    return sum(math.comb(sources, each) * sending**each * idle ** (sources - each) for each in senders)


def _excess(network: SlottedNetwork, ages: Ages, long_run: bool, share: float = 1.0) -> str | None:
    """Say which limit, or which `share` of one, is passed, if any."""
    sizes = zip(sizes_of(network, ages), network.distinct_sources, strict=True)
    states, choices = math.prod(size**source.count for size, source in sizes), _count_choices(network)
    steps = _LEAST_SWEEPS if long_run else network.horizon
    return first_excess(
        ("states", states, MAX_STATES),
        ("choices in a step", choices, MAX_CHOICES),
        ("steps", steps, MAX_STEPS),
        ("transitions", entries_of(network, ages) if long_run else 0, MAX_ENTRIES),
        ("moves", states * network.actions.width, 4 * MAX_STATES if network.sources == 1 else math.inf),
        ("states × steps", 0 if long_run else states * steps, share * MAX_TABLE),
        ("states × choices × steps", states * choices * steps, share * MAX_BACKUPS),
    )


def _optimum(
    network: SlottedNetwork, long_run: bool, solve: Callable[[SlottedNetwork, Ages], tuple[Interval, Any]]
) -> SlottedOptimum:
    @progress(f"Computing {_name(long_run)}")
    def narrowed() -> Arrays:
        ages = all_ages(network, long_run)
        if _excess(network, ages, long_run, _FEW_BACKUPS):
            ages = first_ages(network, _PERIODS_KEPT, long_run)
        width = math.nan
        while True:
            (ends, best), more = solve(network, ages), doubled(network, ages, long_run)
            is_stuck = more == ages or (long_run and abs(ends.width - width) < 1e-6 * width)
            if ends.is_within(NARROW, network.typical_cost) or is_stuck or _excess(network, more, long_run):
                return {"ends": np.array(ends), "ages": np.array([*ages.values()]), "best": best}
            ages, width = more, ends.width

    check_solvable(network, long_run)
    stored = cached(_name(long_run), network, narrowed, (*NO_DIFFERENCE, *["horizon"] * long_run))
    Interval(*stored["ends"].tolist()).check(_name(long_run), network.typical_cost, advice(network, long_run))
    return SlottedOptimum(network, stored)


def _product(network: SlottedNetwork, ages: Ages, is_pessimistic: bool = False) -> Product:
    kinds = [model_of(network, kind, own, is_pessimistic).finite() for kind, own in ages.items()]
    return Product([kinds[kind] for kind in network.kind_numbers])


def _to_horizon(network: SlottedNetwork, ages: Ages) -> tuple[Interval, Any]:
    """The policy is that of the pessimistic cut, so that it scores no more than the upper end."""
    product, choices = _product(network, ages, is_pessimistic=True), _choices(network)
    best = np.empty((network.horizon, *product.start.shape), np.uint8)
    high = product.to_horizon(choices, network.horizon, best)
    low = high if ages == all_ages(network) else _product(network, ages).to_horizon(choices, network.horizon)
    return Interval(low, high), best


def _in_the_long_run(network: SlottedNetwork, ages: Ages) -> tuple[Interval, Any]:
    product = _product(network, ages)
    if network.sources == 1:
        found = OneKind(network, 0, ages[0]).best_at(0.0)
    else:
        most_sweeps = min(MAX_BACKUPS // (product.start.size * _count_choices(network)), MAX_STEPS)
        found = product.long_run(_choices(network), most_sweeps)
    excess = excess_of_old_ages(network, found, network.kind_numbers.tolist(), ages)
    best = found.policy.reshape(1, *product.start.shape).astype(np.uint8)
    return Interval(found.cost.low, found.cost.high + excess), best
