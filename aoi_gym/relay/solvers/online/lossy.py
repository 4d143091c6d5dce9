"""The online optimum where updates can be lost. Each level of accuracy has larger batteries and finer ages."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from aoi_gym.core import Floats
from aoi_gym.mdp import cached
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.ages import age_grid
from aoi_gym.relay.solvers.online.chain import MAX_STATES, Decisions, count_states, laws_of, mean_age_of
from aoi_gym.relay.solvers.online.cuts import OptimisticCut
from aoi_gym.relay.solvers.online.levels import (
    GROWTH,
    MAX_SWEEPS,
    ThresholdRuns,
    cutoffs_at,
    first_level,
    limits_at,
    narrowed,
    steps_backwards,
)
from aoi_gym.relay.solvers.online.lossy_table import LossyTable
from aoi_gym.relay.solvers.online.result import OnlineOptimum
from aoi_gym.relay.solvers.scope import ANY_LINK, OBSERVED_FIELDS, Scope

MAX_WORK = 1.4e10  # steps × ages × battery levels × nodes in one pass
SCOPE = Scope("the online optimum", ANY_LINK, needs_law=True)
_NARROW = 1.3e-5  # the share of the optimum to which higher levels narrow it
_COARSENING = 1.6  # of the gaps between ages, beyond the thresholds


def optimum(scenario: Scenario) -> OnlineOptimum:
    stored = cached("lossy", scenario, lambda: _narrowed(scenario)._as_arrays(), ignoring=OBSERVED_FIELDS)
    return OnlineOptimum._from_arrays(stored, scenario)


def check_size(scenario: Scenario) -> None:
    _first_level(scenario)


def work(scenario: Scenario, cutoffs: Sequence[int], level: int = 1) -> float:
    """Return the size of one pass, or of its tables, as a share of the largest that is tried."""
    if scenario.steps > MAX_SWEEPS:
        return math.inf
    size = min(count_states(scenario, cutoffs), 2**200) * len(_ages(scenario, level))
    tables = min(scenario.grid.flight_steps, scenario.steps) + 4
    return max(size * scenario.steps * scenario.nodes / MAX_WORK, size * tables / (5 * MAX_STATES))


def extra_costs(
    scenario: Scenario, cutoffs: Sequence[int], choices: Sequence[Decisions]
) -> Iterator[tuple[int, Floats]]:
    """Yield each step from the last, with Q(transmit) - Q(wait) for its choices."""
    level = next(level for level in range(3, 0, -1) if level == 1 or work(scenario, cutoffs, level) < 0.1)
    table = LossyTable(scenario, cutoffs, _ages(scenario, level))
    for step in steps_backwards(len(table.shares), "Finding where it loses"):
        table.back_up(step)
        _, ages, batteries, phases = choices[step]
        own_ages = ages.astype(np.float64) if scenario.age_is_expected else np.rint(ages, dtype=np.float64)
        yield step, table.extra_costs(step, own_ages, batteries.astype(np.int64), phases.astype(np.int64))


def _ages(scenario: Scenario, level: int) -> Floats:
    """Thresholds grow with the wait for a success and with droughts. Expected ages get more points in each step."""
    dispersion = max(law.dispersion for law in laws_of(scenario))
    slots = 2 * GROWTH**level * math.sqrt(dispersion) / scenario.delivery_chance
    density = 2 ** max(level + 1, 0) if scenario.age_is_expected else 1
    fine = (slots * scenario.slot / scenario.dt, density)
    return age_grid(2 * scenario.steps + 1, fine, growth=_COARSENING)


def _first_level(scenario: Scenario) -> int:
    highest = 2 if scenario.age_is_expected else 1
    return first_level(scenario, lambda level: work(scenario, cutoffs_at(scenario, level), level), highest)


def _narrowed(scenario: Scenario) -> OnlineOptimum:
    def table(level: int, errs_high: bool) -> LossyTable:
        limits = limits_at(scenario, level)
        cut = None if limits is None or errs_high else OptimisticCut(scenario, limits)
        tops = limits if cut is None else cut.limits
        return LossyTable(scenario, cutoffs_at(scenario, level), _ages(scenario, level), tops, cut, errs_high)

    return narrowed(
        scenario,
        _first_level(scenario),
        _NARROW,
        lambda level: work(scenario, cutoffs_at(scenario, level), level) <= 1,
        lambda level: _solve(scenario, table(level, errs_high=True)),
        lambda level: table(level, errs_high=False),
    )


def _solve(scenario: Scenario, table: LossyTable) -> OnlineOptimum:
    count = len(table.shares)
    cutoffs = tuple(node.capacity for node in table.nodes)
    runs = ThresholdRuns(count)
    firsts = np.zeros([size for node in table.nodes for size in (node.capacity + 1, node.phases)], np.int32)
    for step in steps_backwards(count, f"Computing the online optimum, for batteries of up to {max(cutoffs)}"):
        own = table.back_up(step)
        firsts[tuple(map(slice, own.shape))] = own
        runs.add(step, firsts.reshape(-1))
    keys, points = runs.sorted()
    # The true threshold lies between the last point that waits and the first that transmits.
    halfway = np.concatenate([[0.0], (table.ages[:-1] + table.ages[1:]) / 2, [np.inf]])
    return OnlineOptimum(
        mean_age_of(table.first_value(), scenario),
        error=0.0,
        cutoffs=cutoffs,
        _steps=count,
        _keys=keys,
        _thresholds=(halfway if scenario.age_is_expected else np.ceil(halfway))[points] * scenario.dt,
        _numbering=table.numbering,
        _switched_nodes=scenario.switched_nodes,
    )
