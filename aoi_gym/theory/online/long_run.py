"""The best long-run mean age with finite batteries, by relative value iteration."""

from dataclasses import dataclass

import numpy as np

from aoi_gym.basics.arrays import Floats, Ints
from aoi_gym.basics.validation import env_or_scenario
from aoi_gym.errors import UnavailableError
from aoi_gym.scenario import Scenario
from aoi_gym.theory.online import cache
from aoi_gym.theory.online.chain import Chain, ValueTable, build_chain, expected_rows
from aoi_gym.theory.online.optimum import MAX_SWEEPS, MAX_WORK
from aoi_gym.theory.scope import Scope

_TOLERANCE = 1e-8  # in steps
_DAMPING = 0.2  # the share of the old values that a sweep keeps; without it, periodic schedules never converge
_SCOPE = Scope("the long-run optimum", needs_law=True, needs_capacity=True)


@dataclass(frozen=True, eq=False)
class LongRunOptimum:
    """The optimum as the horizon grows without limit.

    Attributes:
        mean_age: the least long-run mean age on the scenario's grid.
        error: a bound on the distance to the converged value.
        thresholds: `thresholds[battery_0, battery_1, ...]` is the least age at which to transmit; inf if one is empty.
    """

    mean_age: float
    error: float
    thresholds: Floats


@env_or_scenario
def long_run_optimum(scenario: Scenario | str) -> LongRunOptimum:
    """Return the long-run optimum for Poisson energy and finite batteries. The horizon has no part in it.

    >>> best = long_run_optimum("AoI/SingleHopUnitBattery-v0")
    >>> round(best.mean_age, 6), best.thresholds
    (0.917022, array([inf, 0.9]))
    """
    scenario = _SCOPE.admit(scenario)
    if (stored := cache.load("long-run", scenario)) is not None:
        mean_age, error = stored["numbers"].tolist()
        return LongRunOptimum(mean_age, error, stored["thresholds"])

    chain = build_chain(scenario, scenario.node_capacity, _SCOPE.solver)
    rows = expected_rows(scenario)
    sweeps = min(int(MAX_WORK / (len(chain.charged) * rows * scenario.nodes)), MAX_SWEEPS)
    # A battery's level wanders across its range in about capacity² arrivals.
    hopeless = sweeps < (chain.levels.max() - 1) ** 2 * rows
    low, high, steps = _iterate(chain, 0 if hopeless else sweeps)
    if high - low > 1e-4:
        raise UnavailableError(
            f"the state is too large for {_SCOPE.solver}. Smaller capacities or a longer dt would fit."
        )
    mean_age = scenario.delay + scenario.dt * (1 + low + high) / 2
    error = scenario.dt * (high - low) / 2
    thresholds = np.where(chain.charged, steps * scenario.dt, np.inf).reshape(chain.levels)
    cache.save("long-run", scenario, numbers=np.array([mean_age, error]), thresholds=thresholds)
    return LongRunOptimum(mean_age, error, thresholds)


def _iterate(chain: Chain, sweeps: int) -> tuple[float, float, Ints]:
    """The least and the greatest change of a value in one sweep enclose the gain, once the slopes have settled."""
    table = ValueTable(chain, _SCOPE.solver)
    thresholds = np.zeros(0, np.int64)
    low, high = 0.0, np.inf
    for _ in range(sweeps):
        old = table.values.copy()
        old_slopes = table.slopes.copy()
        thresholds = table.back_up(1.0, -1)
        if len(table.values) == len(old):
            change = table.values - old
            low, high = float(change.min()), float(change.max())
            if high - low < _TOLERANCE and np.abs(table.slopes - old_slopes).max() < _TOLERANCE:
                break
            table.values -= _DAMPING * change + table.values[0, 0]
    return low, high, thresholds
