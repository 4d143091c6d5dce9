"""The online optimum under joint control without losses, with batteries cut off at growing levels."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from aoi_gym.core import Floats, Ints
from aoi_gym.mdp import cached
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.advantages import AdvantageRecorder
from aoi_gym.relay.solvers.online.chain import Decisions, count_states, expected_rows, mean_age_of
from aoi_gym.relay.solvers.online.levels import (
    MAX_SWEEPS,
    TOLERANCE,
    ThresholdRuns,
    cutoffs_at,
    first_level,
    limits_at,
    meanwhile,
    steps_backwards,
)
from aoi_gym.relay.solvers.online.numbering import is_symmetric
from aoi_gym.relay.solvers.online.result import OnlineOptimum
from aoi_gym.relay.solvers.online.table import ValueTable
from aoi_gym.relay.solvers.scope import OBSERVED_FIELDS, Scope

MAX_WORK = 2e10  # steps × ages × battery levels × nodes in one pass
_SYMMETRY_SAVES = 5  # half of the states, and more than half of their ages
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


def extra_costs(
    scenario: Scenario, cutoffs: Sequence[int], choices: Sequence[Decisions]
) -> Iterator[tuple[int, Floats]]:
    """Yield each step from the last, with Q(transmit) - Q(wait) for its choices."""
    table = ValueTable(scenario, cutoffs, "the split of regret")
    for step in steps_backwards(len(table.shares), "Finding where it loses"):
        ages = np.rint(choices[step].ages).astype(np.int64)
        batteries, phases = (each.astype(np.int64) for each in (choices[step].batteries, choices[step].phases))
        yield step, table.cost_of_sending(batteries, phases) - table.cost_of_waiting(step, ages, batteries, phases)
        table.back_up(step, table.shares[step])


def _first_level(scenario: Scenario) -> int:
    """Level 1 usually settles the value."""
    return first_level(scenario, lambda level: work(scenario, cutoffs_at(scenario, level)), highest=1)


def _settled(scenario: Scenario) -> OnlineOptimum:
    def solve(level: int) -> OnlineOptimum:
        return _solve(scenario, cutoffs_at(scenario, level), limits_at(scenario, level))

    level = _first_level(scenario)
    if cutoffs_at(scenario, level) == scenario.node_capacity:
        return solve(level)
    table = ValueTable(scenario, cutoffs_at(scenario, level - 1), SCOPE.solver, limits_at(scenario, level - 1))
    with meanwhile(len(table.shares), lambda step: table.back_up(step, table.shares[step])) as coarser_pass:
        optimum = solve(level)
        coarser_pass.result()
    coarser = mean_age_of(table.first_value(), scenario)
    while optimum.cutoffs != scenario.node_capacity:
        error = abs(coarser - optimum.mean_age)
        level += 1
        if error <= TOLERANCE * scenario.slot or work(scenario, cutoffs_at(scenario, level)) > 1:
            return replace(optimum, error=error)
        coarser = optimum.mean_age
        optimum = solve(level)
    return optimum


def _solve(scenario: Scenario, cutoffs: Sequence[int], limits: Ints | None = None) -> OnlineOptimum:
    table = ValueTable(scenario, cutoffs, SCOPE.solver, limits)
    count = len(table.shares)
    switched = scenario.switched_nodes
    recorder = AdvantageRecorder(table, switched, scenario.grid.flight_steps) if switched else None
    runs = ThresholdRuns(count)
    for step in steps_backwards(count, f"Computing the online optimum, for batteries of up to {max(cutoffs)}"):
        if recorder is not None:
            recorder.record(step, runs.latest)
        runs.add(step, table.back_up(step, table.shares[step]))
    keys, ages = runs.sorted()
    return OnlineOptimum(
        mean_age_of(table.first_value(), scenario),
        error=0.0,
        cutoffs=tuple(cutoffs),
        _steps=count,
        _keys=keys,
        _thresholds=ages.astype(np.float64) * scenario.dt,
        _numbering=table.numbering,
        _switched_nodes=switched,
        _advantages=recorder.result() if recorder else None,
    )
