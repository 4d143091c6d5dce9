"""The online optimum under joint control, by backward induction with batteries cut off at growing levels."""

import array
import contextlib
import functools
import math
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from aoi_gym.basics.arrays import Floats, Ints
from aoi_gym.basics.progress import progress
from aoi_gym.errors import UnavailableError
from aoi_gym.scenario import Scenario
from aoi_gym.theory.cache import cached
from aoi_gym.theory.online.advantages import AdvantageRecorder
from aoi_gym.theory.online.chain import check_states, count_states, expected_rows, laws_of, mean_age_constant
from aoi_gym.theory.online.numbering import is_symmetric
from aoi_gym.theory.online.result import OnlineOptimum
from aoi_gym.theory.online.table import ValueTable
from aoi_gym.theory.scope import OBSERVED_FIELDS, Scope

MAX_WORK = 2e10  # steps × ages × battery levels × nodes in one pass
MAX_SWEEPS = 1_000_000
_SYMMETRY_SAVES = 5  # half of the states, and more than half of their ages
_TOLERANCE = 2e-5  # of the mean age, in slots
_GROWTH = 1.25  # of the cut-offs, from one level of accuracy to the next
_COARSEST = -2
SCOPE = Scope("the online optimum", needs_law=True)


def optimum(scenario: Scenario) -> OnlineOptimum:
    stored = cached("online", scenario, lambda: _settled(scenario)._as_arrays(), ignoring=OBSERVED_FIELDS)
    return OnlineOptimum._from_arrays(stored, scenario)


def check_size(scenario: Scenario) -> None:
    _first_level(scenario)


def work(scenario: Scenario, cutoffs: Sequence[int]) -> float:
    """Return the size of one pass, as a share of the largest that is tried."""
    size = count_states(scenario, cutoffs) * expected_rows(scenario) * scenario.steps * scenario.nodes
    saving = _SYMMETRY_SAVES if is_symmetric(scenario, cutoffs) else 1
    return min(size, 2**200) / saving / MAX_WORK if scenario.steps <= MAX_SWEEPS else math.inf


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
    return OnlineOptimum(
        mean_age,
        error=0.0,
        cutoffs=tuple(cutoffs),
        _steps=count,
        _keys=np.array(keys)[order],
        _thresholds=np.array(ages)[order] * scenario.dt,
        _numbering=table.numbering,
        _switched_nodes=scenario.switched_nodes,
        _advantages=recorder.result() if recorder else None,
    )
