"""The online optimum under joint control without losses, with batteries cut off at growing levels."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from aoi_gym.core import Floats, Ints
from aoi_gym.mdp import cached
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.advantages import AdvantageRecorder
from aoi_gym.relay.solvers.online.chain import Decisions, count_states, expected_rows, mean_age_of
from aoi_gym.relay.solvers.online.cuts import OptimisticCut
from aoi_gym.relay.solvers.online.levels import (
    MAX_SWEEPS,
    ThresholdRuns,
    cutoffs_at,
    first_level,
    limits_at,
    narrowed,
    steps_backwards,
)
from aoi_gym.relay.solvers.online.numbering import is_symmetric
from aoi_gym.relay.solvers.online.result import OnlineOptimum
from aoi_gym.relay.solvers.online.table import ValueTable
from aoi_gym.relay.solvers.scope import OBSERVED_FIELDS, Scope

MAX_WORK = 2e10  # steps × ages × battery levels × nodes in one pass
_NARROW = 1e-4  # the share of the optimum to which higher levels narrow it
_SYMMETRY_SAVES = 5  # half of the states, and more than half of their ages
SCOPE = Scope("the online optimum", needs_law=True)


def optimum(scenario: Scenario) -> OnlineOptimum:
    stored = cached("online", scenario, lambda: _narrowed(scenario)._as_arrays(), ignoring=OBSERVED_FIELDS)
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
        table.back_up(step)


def _first_level(scenario: Scenario) -> int:
    """Level 1 usually settles the value."""
    return first_level(scenario, lambda level: work(scenario, cutoffs_at(scenario, level)), highest=1)


def _narrowed(scenario: Scenario) -> OnlineOptimum:
    def pessimistic(level: int) -> OnlineOptimum:
        return _solve(scenario, cutoffs_at(scenario, level), limits_at(scenario, level))

    if cutoffs_at(scenario, level := _first_level(scenario)) == scenario.node_capacity:
        return pessimistic(level)
    return narrowed(
        scenario,
        level,
        _NARROW,
        lambda higher: work(scenario, cutoffs_at(scenario, higher)) <= 1,
        pessimistic,
        lambda own: _optimistic(scenario, own),
    )


def is_loosely_bounded(scenario: Scenario) -> bool:
    """With bursts and low tops, it would pay to wait for ages for one. The lower end is then one node's optimum."""
    return scenario.nodes > 1 and bool(scenario.switched_nodes) and work(scenario, cutoffs_at(scenario, 1)) > 1


def _optimistic(scenario: Scenario, level: int) -> ValueTable:
    """Return a table that errs low. Its tops do not rise, which takes more work, so they are those of a level less."""
    if is_loosely_bounded(scenario):
        node = min(scenario.switched_nodes, key=scenario.node_rates.__getitem__)
        alone = {
            "service_times": (scenario.delay,),
            "dt": scenario.dt,
            "energy": scenario.energy[node] if isinstance(scenario.energy, tuple) else scenario.energy,
            "capacity": scenario.node_capacity[node],
            "initial_energy": scenario.node_initial_energy[node],
        }
        return _optimistic(scenario.model_copy(update=alone), 2)
    if (limits := limits_at(scenario, level - 1)) is None or limits_at(scenario, level) is None:
        return ValueTable(scenario, scenario.node_capacity, SCOPE.solver)
    cut = OptimisticCut(scenario, limits)
    return ValueTable(scenario, cutoffs_at(scenario, level - 1), SCOPE.solver, cut.limits, cut=cut)


def _solve(scenario: Scenario, cutoffs: Sequence[int], limits: Ints | None = None) -> OnlineOptimum:
    table = ValueTable(scenario, cutoffs, SCOPE.solver, limits)
    count = len(table.shares)
    switched = scenario.switched_nodes
    recorder = AdvantageRecorder(table, switched, scenario.grid.flight_steps) if switched else None
    runs = ThresholdRuns(count)
    for step in steps_backwards(count, f"Computing the online optimum, for batteries of up to {max(cutoffs)}"):
        if recorder is not None:
            recorder.record(step, runs.latest)
        runs.add(step, table.back_up(step))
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
