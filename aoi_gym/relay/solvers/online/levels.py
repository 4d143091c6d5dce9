"""What the programs for joint control share: levels of accuracy, and their policy as it is worked out."""

import array
import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from aoi_gym.core import Floats, Int32s, Ints, UnavailableError
from aoi_gym.core.progress import progress
from aoi_gym.mdp import Interval
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.chain import check_states, laws_of, mean_age_of
from aoi_gym.relay.solvers.online.result import OnlineOptimum

MAX_SWEEPS = 1_000_000
GROWTH = 1.25  # of the cut-offs, from one level of accuracy to the next
_COARSEST = -2


def first_level(scenario: Scenario, work: Callable[[int], float], highest: int) -> int:
    """Return the highest level up to this one that fits."""
    for level in range(highest, _COARSEST, -1):
        if work(level) <= 1:
            return level
    raise UnavailableError(
        f"the state is too large for the online optimum: {scenario.nodes} batteries of up to "
        f"{max(cutoffs_at(scenario, 1))} packets over {scenario.steps:,} steps. Smaller capacities or a shorter "
        "horizon would fit."
    )


def cutoffs_at(scenario: Scenario, level: int) -> tuple[int, ...]:
    return tuple(_limits(scenario, level, np.array([0.5]))[0].tolist())


def limits_at(scenario: Scenario, level: int) -> Ints | None:
    """Return the cut-offs[step, node], or None if no battery is cut."""
    times = np.minimum(np.arange(scenario.steps + 1) * scenario.dt / scenario.horizon, 1)
    return None if cutoffs_at(scenario, level) == scenario.node_capacity else _limits(scenario, level, times)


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
        limit = scenario.node_initial_energy[node] + np.ceil(reserve * GROWTH**level)
        limits.append(np.minimum(limit, min(scenario.node_capacity[node] or 2**53, 2**53)))
    return np.transpose(limits).astype(np.int64)


def narrowed(
    scenario: Scenario,
    level: int,
    share: float,
    fits: Callable[[int], bool],
    pessimistic: Callable[[int], OnlineOptimum],
    optimistic: Callable[[int], Any],
) -> OnlineOptimum:
    """Solve from both sides at one level after another, until the gap is within this `share` or no more fits.

    `optimistic` gives a table, which another core takes back through the steps.
    """
    while True:
        table = optimistic(level)
        with meanwhile(len(table.shares), table.back_up) as other_side:
            optimum = pessimistic(level)
            other_side.result()
        ends, level = Interval(mean_age_of(table.first_value(), scenario), optimum.mean_age), level + 1
        if ends.is_within(share, scenario.slot) or not fits(level):
            return replace(optimum, error=ends.width)


def steps_backwards(steps: int, label: str) -> Iterator[int]:
    """Yield the steps from the last to the first, and show the progress."""
    with progress(label) as show:
        for step in reversed(range(steps)):
            yield step
            show(1 - step / steps)


@contextlib.contextmanager
def meanwhile(steps: int, back_up: Callable[[int], object]) -> Iterator[Future[None]]:
    """Go back through the steps on another core. Leaving the block, as on Ctrl-C, stops that."""
    left = threading.Event()

    def go_back() -> None:
        for step in reversed(range(steps)):
            if not left.is_set():
                back_up(step)

    with ThreadPoolExecutor(1) as pool:
        try:
            yield pool.submit(go_back)
        finally:
            left.set()


class ThresholdRuns:
    """Gathers each state's threshold from the last step to the first, in the form that `OnlineOptimum` keeps."""

    def __init__(self, steps: int) -> None:
        self.latest: Int32s = np.array(-1, np.int32)
        self._steps = steps
        self._keys = array.array("q")
        self._values = array.array("i")

    def add(self, step: int, thresholds: Int32s) -> None:
        changed = np.flatnonzero(thresholds != self.latest)
        self._keys.frombytes((changed * self._steps + step).astype(np.int64).tobytes())
        self._values.frombytes(thresholds[changed].tobytes())
        check_states(len(self._keys), "the online optimum")
        self.latest = thresholds.copy()

    def sorted(self) -> tuple[Ints, Ints]:
        order = np.argsort(self._keys)
        return np.array(self._keys, np.int64)[order], np.array(self._values, np.int64)[order]
