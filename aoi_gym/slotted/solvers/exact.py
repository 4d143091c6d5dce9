"""The optima of small networks, over all their states: to the horizon, and in the long run.

A table of values has an axis for each source. No best policy lets more sources send than there are channels, as that
spends energy on updates that are not carried.
"""

import functools
import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from aoi_gym.core import Arrays, DataWarning, Floats, Ints, Observations, UnavailableError, count
from aoi_gym.core.progress import progress
from aoi_gym.mdp import cached
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.solvers.priced import NO_DIFFERENCE
from aoi_gym.slotted.solvers.states import Ages, Matrices, States, doubled, first_ages, sizes_of

MAX_STATES = 2_000_000
MAX_CHOICES = 256  # ways to choose the senders and their powers
MAX_TABLE = 200_000_000  # states × steps, at a byte each
MAX_BACKUPS = 2_000_000_000  # states × choices × steps or sweeps
MAX_STEPS = 100_000
_LEAST_SWEEPS = 200  # that the long run may be expected to take
_PERIODS_KEPT = 4
_SETTLED, _DOUBTFUL, _WRONG = 1e-7, 1e-4, 1e-2  # as shares of a result: errors that end, warn of, and refuse it
_DAMPING = 0.2  # the share of the old values that a sweep keeps; without it, periodic schedules never converge
_TIE = 1e-12


class SlottedOptimum:
    """What `online_optimum` and `long_run_optimum` return for a `SlottedNetwork`.

    Attributes:
        mean_cost: the least expected score of a policy that sees the whole state.
        error: how far that moved when twice as many ages were last told apart. Cutting ages off errs low.
    """

    def __init__(self, network: SlottedNetwork, stored: Arrays) -> None:
        self.mean_cost, self.error = stored["numbers"].tolist()
        self._network = network
        self._states = States(network, dict(enumerate(stored["ages"].tolist())))
        self._choices = np.array(list(_choices(network)))
        self._best = stored["best"]

    @property
    def mean_age(self) -> float:
        """The same, where the cost is the age."""
        if self._network.cost is not None:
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


def _choices(network: SlottedNetwork) -> Iterator[tuple[int, ...]]:
    """Yield the actions in which the channels suffice, in lexical order."""
    actions = itertools.product(range(len(network.powers) + 1), repeat=network.sources)
    return (action for action in actions if np.count_nonzero(action) <= network.channels)


class _Backup:
    """From the values after a step to those before it."""

    def __init__(self, network: SlottedNetwork, ages: Ages) -> None:
        self._channels = network.channels
        kinds = [Matrices(source, ages[kind]) for kind, source in enumerate(network.distinct_sources)]
        self._sources = [kinds[kind] for kind in network.kind_numbers]
        costs = network.costs_up_to(max(ages.values()))
        by_source = [
            weight * costs[own.ages] for weight, own in zip(network.source_weights, self._sources, strict=True)
        ]
        self.costs: Floats = functools.reduce(np.add.outer, by_source)
        self.start: Floats = functools.reduce(np.multiply.outer, [own.start for own in self._sources])

    def __call__(self, values: Floats, best: Any) -> Floats:
        """Also put the number of each state's best choice into `best`."""
        for own in self._sources:
            values = _along_first_axis(own.by_nature, values)
        choices = self._by_choice(values + self.costs, 0, self._channels)
        least = next(choices)
        best[...] = 0
        for number, other in enumerate(choices, 1):
            best[other < least * (1 - np.copysign(_TIE, least))] = number
            np.minimum(least, other, out=least)
        return least

    def _by_choice(self, values: Floats, source: int, free: int) -> Iterator[Floats]:
        """Yield the expected values under each choice of this source and the later ones, in lexical order."""
        if source == len(self._sources):
            yield values
            return
        for action, matrix in enumerate(self._sources[source].by_action[: None if free else 1]):
            yield from self._by_choice(_along_first_axis(matrix, values), source + 1, free - (action > 0))


def _along_first_axis(matrix: Any, values: Floats) -> Floats:
    """Apply a matrix to the first axis, and make that the last. Once all have had their turn, they are in order."""
    product = matrix @ values.reshape(len(values), -1)
    return np.ascontiguousarray(product.T).reshape(*values.shape[1:], len(values))


def online_optimum(network: SlottedNetwork) -> SlottedOptimum:
    return _optimum(network, False, _to_horizon, NO_DIFFERENCE)


def long_run_optimum(network: SlottedNetwork) -> SlottedOptimum:
    return _optimum(network, True, _in_the_long_run, (*NO_DIFFERENCE, "horizon"))


def check_solvable(network: SlottedNetwork, long_run: bool = False) -> None:
    """Refuse a network whose ages could not be doubled even once."""
    instead = f"theory.priced_floor{'(long_run=True)' * long_run} bounds it from below"
    if network.agent_axis:
        raise UnavailableError(f"{_name(long_run)} of sources that decide apart is not known; {instead}")
    ages = doubled(network, first_ages(network, _PERIODS_KEPT, long_run), long_run)
    if excess := _excess(network, ages, long_run):
        raise UnavailableError(
            f"{_name(long_run)} would need {excess}. Two or three sources fit, with small batteries and a max_age. "
            f"As it is, {instead}"
        )


def _name(long_run: bool) -> str:
    return "the long-run optimum" if long_run else "the online optimum"


def _count_choices(network: SlottedNetwork) -> int:
    senders = range(min(network.channels, network.sources, 64) + 1)
    return sum(math.comb(network.sources, each) * len(network.powers) ** each for each in senders)


def _excess(network: SlottedNetwork, ages: Ages, long_run: bool) -> str | None:
    """Say which limit is passed, if any."""
    sizes = zip(sizes_of(network, ages), network.distinct_sources, strict=True)
    states, choices = math.prod(size**source.count for size, source in sizes), _count_choices(network)
    steps = _LEAST_SWEEPS if long_run else network.horizon
    for name, size, limit in (
        ("states", states, MAX_STATES),
        ("choices in a step", choices, MAX_CHOICES),
        ("steps", steps, MAX_STEPS),
        ("states × steps", 0 if long_run else states * steps, MAX_TABLE),
        ("states × choices × steps", states * choices * steps, MAX_BACKUPS),
    ):
        if size > limit:
            return f"{count(size)} {name}, past its limit of {limit:,}"
    return None


def _optimum(
    network: SlottedNetwork,
    long_run: bool,
    solve: Callable[[SlottedNetwork, _Backup], tuple[float, float, Any]],
    ignoring: tuple[str, ...],
) -> SlottedOptimum:
    @progress(f"Computing {_name(long_run)}")
    def settled() -> Arrays:
        ages, value = first_ages(network, _PERIODS_KEPT, long_run), math.inf
        while True:
            before, (value, slack, best) = value, solve(network, _Backup(network, ages))
            more = doubled(network, ages, long_run)
            moved = 0.0 if more == ages else abs(value - before)
            if moved <= _SETTLED * value or _excess(network, more, long_run):
                return {"numbers": np.array([value, moved + slack]), "ages": np.array([*ages.values()]), "best": best}
            ages = more

    check_solvable(network, long_run)
    optimum = SlottedOptimum(network, cached(_name(long_run), network, settled, ignoring))
    unsettled = f"{_name(long_run)} has not settled within its limits: it may be off by {optimum.error:.1g}"
    if optimum.error > _WRONG * optimum.mean_cost:
        raise UnavailableError(f"{unsettled}. Give a max_age, or use theory.priced_floor")
    if optimum.error > _DOUBTFUL * optimum.mean_cost:
        warnings.warn(unsettled, DataWarning, stacklevel=1)
    return optimum


def _to_horizon(network: SlottedNetwork, back_up: _Backup) -> tuple[float, float, Any]:
    values = np.zeros_like(back_up.costs)
    best = np.empty((network.horizon, *values.shape), np.uint8)
    for own in best[::-1]:
        values = back_up(values, own)
    return float((values * back_up.start).sum()) / network.horizon, 0.0, best


def _in_the_long_run(network: SlottedNetwork, back_up: _Backup) -> tuple[float, float, Any]:
    """Relative value iteration. The least and the greatest change of a value in one sweep enclose the optimum."""
    values = np.zeros_like(back_up.costs)
    best = np.empty((1, *values.shape), np.uint8)
    for _ in range(min(MAX_BACKUPS // (values.size * _count_choices(network)), MAX_STEPS)):
        change = back_up(values, best[0]) - values
        low, high = float(change.min()), float(change.max())
        if high - low <= _SETTLED / 10 * high or high < _TIE * back_up.costs.max():
            break
        values += (1 - _DAMPING) * (change - low)
    return (low + high) / 2, (high - low) / 2, best
