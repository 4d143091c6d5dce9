"""The best expected score of any causal policy, by backward induction over the env's own dynamics."""

import array
import contextlib
import functools
import math
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.basics.arrays import Arrays, Floats, Ints
from aoi_gym.basics.progress import progress
from aoi_gym.basics.validation import env_or_scenario
from aoi_gym.errors import InputError, UnavailableError
from aoi_gym.scenario import Scenario, as_scenario
from aoi_gym.theory.cache import cached
from aoi_gym.theory.online import per_node
from aoi_gym.theory.online.advantages import AdvantageRecorder, Advantages
from aoi_gym.theory.online.chain import check_states, count_states, expected_rows, laws_of, mean_age_constant
from aoi_gym.theory.online.numbering import Numbering, is_symmetric, phases_of
from aoi_gym.theory.online.table import ValueTable
from aoi_gym.theory.scope import OBSERVED_FIELDS, Scope

MAX_WORK = 2e10  # steps × ages × battery levels × nodes in one pass
MAX_SWEEPS = 1_000_000
_SYMMETRY_SAVES = 5  # half of the states, and more than half of their ages
_TOLERANCE = 2e-5  # of the mean age, in slots
_GROWTH = 1.25  # of the cut-offs, from one level of accuracy to the next
_COARSEST = -2
SCOPE = Scope("the online optimum", needs_law=True)


@dataclass(frozen=True, eq=False)
class OnlineOptimum:
    """The optimum and its policy.

    Attributes:
        mean_age: the least expected score of a policy that sees the past and the clock.
        error: an estimate of how far `mean_age` lies above the true value, from cutting batteries off: the change
            since the last, smaller cut-off. 0 if no battery was cut.
        cutoffs: the highest battery level of each node that the program tells apart.
    """

    mean_age: float
    error: float
    cutoffs: tuple[int, ...]
    # Thresholds rarely change from step to step, so they are kept as runs: key = state × steps + the run's last step.
    _steps: int = field(repr=False)
    _keys: Ints = field(repr=False)
    _thresholds: Floats = field(repr=False)
    _numbering: Any = field(default=None, repr=False)
    _switched_nodes: tuple[int, ...] = field(default=(), repr=False)
    _advantages: Any = field(default=None, repr=False)  # only with switches

    def threshold(self, batteries: ArrayLike, step: int, switches: ArrayLike | None = None) -> Floats:
        """Return the least age[n] at which the policy transmits at `step`, given batteries[n, nodes]; inf if never.

        Bursty nodes need their switches[n, m] too. A battery that cannot be so full so early counts as one that can.
        """
        batteries = np.asarray(batteries).astype(np.int64)
        if self._switched_nodes and switches is None:
            raise InputError("with bursty energy the threshold depends on the switches; pass view(obs).switches too")
        if step >= self._steps:
            return np.full(len(batteries), np.inf)
        states = self._numbering.states(batteries, phases_of(self._switched_nodes, batteries, switches), step)
        thresholds = self._thresholds[self._keys.searchsorted(states * self._steps + step)]
        return np.where(batteries.all(axis=1), thresholds, np.inf)


@dataclass(frozen=True, eq=False)
class PerNodeOptimum(OnlineOptimum):
    """Under per-node control the policy is no threshold on one age. It names the node that should send."""

    _senders: Any = field(default=None, repr=False)

    def threshold(self, batteries: ArrayLike, step: int, switches: ArrayLike | None = None) -> Floats:
        raise UnavailableError("under per-node control the optimum has no threshold; aoi_agents.Optimal plays it")

    def sender(self, batteries: ArrayLike, ages: Ints, held_ages: Ints, step: int, switches: ArrayLike | None) -> Ints:
        """Return 0 (the source), 1 (the relay) or 2 (nobody) for each of n states, whose ages are in steps."""
        states = np.asarray(batteries).astype(np.int64)
        for column, node in enumerate(self._switched_nodes):
            states[:, node] = 2 * states[:, node] + np.asarray(switches)[:, column]
        return self._senders.at(*states.T, ages, held_ages, min(step, self._steps - 1), self._steps)


@env_or_scenario
def online_optimum(scenario: Scenario | str) -> OnlineOptimum:
    """Return the optimum for Poisson or revealed bursty energy, from the user's cache folder if it is there.

    Batteries larger than a policy can use are cut off, at levels that grow until the value settles. Raises
    `UnavailableError` for other energy, or if the state is too large. Under per-node control it takes two nodes,
    finite batteries and `reveal=True`.

    >>> round(online_optimum("AoI/TwoHopDeadline-v0").mean_age, 4)
    0.8378
    """
    if (scenario := as_scenario(scenario)).is_per_node:
        return _per_node_optimum(per_node.SCOPE.admit(scenario))
    scenario = SCOPE.admit(scenario)
    stored = cached("online", scenario, lambda: _as_arrays(_settled(scenario)), ignoring=OBSERVED_FIELDS)
    mean_age, error, steps, symmetric = stored["numbers"].tolist()
    numbering = Numbering(stored["level_strides"], stored["phase_strides"], bool(symmetric), stored["tops"])
    policy = (int(steps), stored["keys"], stored["thresholds"], numbering, scenario.switched_nodes)
    advantages = (
        Advantages(*(stored[f"advantage_{name}"] for name in Advantages._fields)) if scenario.switched_nodes else None
    )
    return OnlineOptimum(mean_age, error, tuple(stored["cutoffs"].tolist()), *policy, advantages)


def _per_node_optimum(scenario: Scenario) -> PerNodeOptimum:
    def solve() -> Arrays:
        mean_age, senders = per_node.solve(scenario)
        return {"mean_age": np.array(mean_age), **senders._asdict()}

    stored = cached("per-node", scenario, solve, ignoring=OBSERVED_FIELDS)
    mean_age = stored.pop("mean_age").item()
    capacities = tuple(filter(None, scenario.node_capacity))
    no_thresholds = (scenario.steps, np.zeros(0, np.int64), np.zeros(0), None, scenario.switched_nodes, None)
    return PerNodeOptimum(mean_age, 0.0, capacities, *no_thresholds, per_node.Senders(**stored))


def _as_arrays(optimum: OnlineOptimum) -> dict[str, Any]:
    numbering = optimum._numbering
    return {
        "numbers": np.array([optimum.mean_age, optimum.error, optimum._steps, numbering.symmetric]),
        "cutoffs": np.array(optimum.cutoffs),
        "keys": optimum._keys,
        "thresholds": optimum._thresholds,
        "level_strides": numbering.level_strides,
        "phase_strides": numbering.phase_strides,
        "tops": numbering.tops,
    } | {f"advantage_{name}": array for name, array in zip(Advantages._fields, optimum._advantages or (), strict=False)}


def work(scenario: Scenario, cutoffs: Sequence[int]) -> float:
    """Return the size of one pass, as a share of the largest that is tried."""
    size = count_states(scenario, cutoffs) * expected_rows(scenario) * scenario.steps * scenario.nodes
    saving = _SYMMETRY_SAVES if is_symmetric(scenario, cutoffs) else 1
    return min(size, 2**200) / saving / MAX_WORK if scenario.steps <= MAX_SWEEPS else math.inf


def check_solvable(scenario: Scenario) -> None:
    """Raise what `online_optimum` would raise at once."""
    if scenario.is_per_node:
        per_node.oldest_age(per_node.SCOPE.admit(scenario))
    else:
        _first_level(SCOPE.admit(scenario))


def _cutoffs(scenario: Scenario, level: int) -> tuple[int, ...]:
    return tuple(_limits(scenario, level, np.array([0.5]))[0].tolist())


def _first_level(scenario: Scenario) -> int:
    """An error can be told only from two levels. Level 1 usually settles the value; a large state starts lower."""
    for level in range(1, _COARSEST, -1):
        if work(scenario, _cutoffs(scenario, level)) <= 1:
            return level
    raise UnavailableError(
        f"the state is too large for {SCOPE.solver}: {scenario.nodes} batteries of up to {max(_cutoffs(scenario, 1))} "
        f"packets over {scenario.steps:,} steps. Smaller capacities or a shorter horizon would fit."
    )


def _settled(scenario: Scenario) -> OnlineOptimum:
    cutoffs = functools.partial(_cutoffs, scenario)

    def limits(level: int) -> Ints | None:
        times = np.minimum(np.arange(scenario.steps + 1) * scenario.dt / scenario.horizon, 1)
        return None if cutoffs(level) == scenario.node_capacity else _limits(scenario, level, times)

    level = _first_level(scenario)
    if cutoffs(level) == scenario.node_capacity:
        return _solve(scenario, cutoffs(level))
    with _meanwhile(ValueTable(scenario, cutoffs(level - 1), SCOPE.solver, limits(level - 1))) as coarser_value:
        optimum = _solve(scenario, cutoffs(level), limits(level))
        coarser = _mean_age(scenario, coarser_value.result())
    while optimum.cutoffs != scenario.node_capacity:
        error = abs(coarser - optimum.mean_age)
        level += 1
        if error <= _TOLERANCE * scenario.slot or work(scenario, cutoffs(level)) > 1:
            return replace(optimum, error=error)
        coarser = optimum.mean_age
        optimum = _solve(scenario, cutoffs(level), limits(level))
    return optimum


@contextlib.contextmanager
def _meanwhile(table: ValueTable) -> Iterator[Future[float]]:
    """Work out a table's first value on another core. Leaving the block, as on Ctrl-C, stops that."""
    left = threading.Event()

    def first_value() -> float:
        for step in reversed(range(len(table.shares))):
            if left.is_set():
                break
            table.back_up(step, table.shares[step])
        return table.first_value()

    with ThreadPoolExecutor(1) as pool:
        try:
            yield pool.submit(first_value)
        finally:
            left.set()


def _mean_age(scenario: Scenario, first_value: float) -> float:
    return mean_age_constant(scenario) + first_value * scenario.dt**2 / scenario.horizon


def _limits(scenario: Scenario, level: int, times: Floats) -> Ints:
    """Return the cut-offs[time, node] of one level of accuracy, at times given as shares of the episode.

    The packets worth storing are a few standard deviations of the harvest, or fewer given a steady surplus. A store
    takes time to gather and time to spend, so it is largest halfway through, as a Brownian bridge is.
    """
    laws = laws_of(scenario)
    variance = max(law.dispersion for law in laws) * scenario.horizon / scenario.slot
    wander = 2.6 * np.sqrt(variance * 4 * times * (1 - times))
    limits = []
    for node, law in enumerate(laws):
        surplus = 1 - 1 / (scenario.node_rates[node] * scenario.slot)
        reserve = 4 + np.minimum(wander, 5 * law.dispersion / surplus if surplus > 0 else math.inf)
        limit = scenario.node_initial_energy[node] + np.ceil(reserve * _GROWTH**level)
        limits.append(np.minimum(limit, min(scenario.node_capacity[node] or 2**53, 2**53)))
    return np.transpose(limits).astype(np.int64)


def steps_backwards(table: ValueTable, label: str) -> Iterator[int]:
    """Yield the steps from the last to the first, and show the progress."""
    steps = len(table.shares)
    with progress(label) as show:
        for step in reversed(range(steps)):
            yield step
            show(1 - step / steps)


def _solve(scenario: Scenario, cutoffs: Sequence[int], limits: Ints | None = None) -> OnlineOptimum:
    table = ValueTable(scenario, cutoffs, SCOPE.solver, limits)
    count = len(table.shares)
    recorder = (
        AdvantageRecorder(table, scenario.switched_nodes, scenario.grid.flight_steps)
        if scenario.switched_nodes
        else None
    )
    later: Any = 0
    keys = array.array("q")
    ages = array.array("i")
    for step in steps_backwards(table, f"Computing the online optimum, for batteries of up to {max(cutoffs)}"):
        if recorder is not None:
            recorder.record(step, later)
        thresholds = table.back_up(step, table.shares[step])
        changed = np.flatnonzero(thresholds != later)
        keys.frombytes((changed * count + step).astype(np.int64).tobytes())
        ages.frombytes(thresholds[changed].tobytes())
        check_states(len(keys), SCOPE.solver)
        later = thresholds.copy()
    mean_age = _mean_age(scenario, table.first_value())
    order = np.argsort(keys)
    policy = (
        count,
        np.array(keys)[order],
        np.array(ages)[order] * scenario.dt,
        table.numbering,
        scenario.switched_nodes,
    )
    return OnlineOptimum(mean_age, 0.0, tuple(cutoffs), *policy, recorder and recorder.result())
