"""The best expected score of any causal policy, by backward induction over the env's own dynamics."""

import array
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.basics.arrays import Floats, Ints
from aoi_gym.basics.validation import env_or_scenario
from aoi_gym.errors import UnavailableError
from aoi_gym.scenario import Scenario
from aoi_gym.theory.online import cache
from aoi_gym.theory.online.chain import (
    ValueTable,
    build_chain,
    check_states,
    expected_rows,
    mean_age_constant,
    step_shares,
)
from aoi_gym.theory.scope import Scope

MAX_WORK = 2e10  # steps × ages × battery levels × nodes in one pass
MAX_SWEEPS = 1_000_000
_TOLERANCE = 2e-5  # of the mean age, in slots
_GROWTH = 1.25
_SCOPE = Scope("the online optimum", needs_law=True)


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

    def threshold(self, batteries: ArrayLike, step: int) -> Floats:
        """Return the least age[n] at which the policy transmits at `step`, given batteries[n, nodes]; inf if never."""
        batteries = np.asarray(batteries).astype(np.int64)
        if step >= self._steps:
            return np.full(len(batteries), np.inf)
        states = np.ravel_multi_index(tuple(batteries.T), [cutoff + 1 for cutoff in self.cutoffs], mode="clip")
        return self._thresholds[self._keys.searchsorted(states * self._steps + step)]


@env_or_scenario
def online_optimum(scenario: Scenario | str) -> OnlineOptimum:
    """Return the optimum for Poisson energy, from the user's cache folder if it has been computed before.

    Batteries larger than a policy can use are cut off, at levels that grow until the value settles. Raises
    `UnavailableError` if the energy is not Poisson or the state is too large.

    >>> round(online_optimum("AoI/TwoHopDeadline-v0").mean_age, 4)
    0.8378
    """
    scenario = _SCOPE.admit(scenario)
    if (stored := cache.load("online", scenario)) is not None:
        mean_age, error, steps = stored["numbers"].tolist()
        cutoffs = tuple(stored["cutoffs"].tolist())
        return OnlineOptimum(mean_age, error, cutoffs, int(steps), stored["keys"], stored["thresholds"])
    optimum = _settled(scenario)
    cache.save(
        "online",
        scenario,
        numbers=np.array([optimum.mean_age, optimum.error, optimum._steps]),
        cutoffs=np.array(optimum.cutoffs),
        keys=optimum._keys,
        thresholds=optimum._thresholds,
    )
    return optimum


def _settled(scenario: Scenario) -> OnlineOptimum:
    def cutoffs(level: int) -> tuple[int, ...]:
        return tuple(
            min(capacity or 2**62, held + math.ceil(_useful_reserve(scenario, rate) * _GROWTH**level))
            for capacity, held, rate in zip(
                scenario.node_capacity, scenario.node_initial_energy, scenario.node_rates, strict=True
            )
        )

    def fits(level: int) -> bool:
        steps = scenario.steps
        work = math.prod(cutoff + 1 for cutoff in cutoffs(level)) * expected_rows(scenario) * steps * scenario.nodes
        return steps <= MAX_SWEEPS and work <= MAX_WORK

    if not fits(1):
        raise UnavailableError(
            f"the state is too large for {_SCOPE.solver}: {scenario.nodes} batteries of up to {max(cutoffs(1))} "
            f"packets over {scenario.steps:,} steps. Smaller capacities or a shorter horizon would fit."
        )
    if cutoffs(1) == scenario.node_capacity:
        return _solve(scenario, cutoffs(1))
    level = 0
    optimum = replace(_solve(scenario, cutoffs(0)), error=math.inf)
    while optimum.error > _TOLERANCE * scenario.slot and fits(level + 1):
        level += 1
        finer = _solve(scenario, cutoffs(level))
        exact = finer.cutoffs == scenario.node_capacity
        optimum = replace(finer, error=0.0 if exact else abs(optimum.mean_age - finer.mean_age))
    return optimum


def _useful_reserve(scenario: Scenario, rate: float) -> float:
    """A first guess at the most packets worth storing: a few standard deviations, or fewer given a steady surplus."""
    wander = 2.6 * math.sqrt(scenario.horizon / scenario.slot)
    surplus = 1 - 1 / (rate * scenario.slot)
    return 4 + min(wander, 5 / surplus if surplus > 0 else math.inf)


def _solve(scenario: Scenario, cutoffs: Sequence[int]) -> OnlineOptimum:
    chain = build_chain(scenario, cutoffs, _SCOPE.solver)
    shares = step_shares(scenario)
    table = ValueTable(chain, _SCOPE.solver)
    later = np.zeros(len(chain.charged), np.int64)
    keys = array.array("q")
    steps = array.array("q")
    for step in reversed(range(len(shares))):
        thresholds = table.back_up(shares[step], step)
        changed = np.flatnonzero(thresholds != later)
        keys.frombytes((changed * len(shares) + step).astype(np.int64).tobytes())
        steps.frombytes(thresholds[changed].tobytes())
        check_states(len(keys), _SCOPE.solver)
        later = thresholds
    start = np.ravel_multi_index(scenario.node_initial_energy, chain.levels.tolist())
    mean_age = mean_age_constant(scenario) + float(table.values[0, start]) * scenario.dt**2 / scenario.horizon
    order = np.argsort(keys)
    sorted_keys = np.array(keys)[order]
    ages = np.array(steps)[order] * scenario.dt
    ages[~chain.charged[sorted_keys // max(len(shares), 1)]] = np.inf
    return OnlineOptimum(mean_age, 0.0, tuple(cutoffs), len(shares), sorted_keys, ages)
