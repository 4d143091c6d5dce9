"""The revealed optimum's action values, kept where a hidden switch makes a difference to the best action.

For given batteries, that is between the least and the greatest threshold over all settings of the switches. The values
change slowly with the time left and with a large battery, so both are sampled on geometric grids.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.core import Bools, Floats, Ints
from aoi_gym.relay.solvers.online.numbering import phases_of
from aoi_gym.relay.solvers.online.table import ValueTable

_TIME_RATIO = 1.1
_LEVEL_RATIO = 1.15


class Advantages(NamedTuple):
    """A point is a combination of the sampled levels, in C order. Ages count steps."""

    steps: Ints  # [samples], rising
    levels: Ints  # [most levels], rising
    counts: Ints  # [nodes]: how many of the levels each node has
    lows: Ints  # [samples, points]: below this age, all settings wait
    starts: Ints  # [samples, points + 1]: the rows of `extra_costs`, one per age; beyond them all settings transmit
    extra_costs: Floats  # [rows, settings of the switches]: Q(transmit) - Q(wait)

    def sends(self, batteries: Ints, ages: Ints, step: int, chances_on: Floats) -> Bools:
        """Return whether transmitting is better in expectation, if each switch is on with chances_on[n, switches]."""
        sample = int(self.steps.searchsorted(step))
        if sample == len(self.steps):  # an update would no longer land
            return np.zeros(len(ages), np.bool_)
        nearest = np.sqrt(self.levels[1:] * self.levels[:-1]).searchsorted(batteries)
        points = np.ravel_multi_index(tuple(nearest.T), self.counts.tolist(), mode="clip")
        beyond_low = ages - self.lows[sample, points]
        rows = self.starts[sample, points] + beyond_low
        sends = beyond_low >= 0
        unsure = np.flatnonzero(sends & (rows < self.starts[sample, points + 1]))
        on = chances_on[unsure, None, :]
        weights = np.where(_settings(chances_on.shape[1]), on, 1 - on).prod(axis=2)
        sends[unsure] = (weights * self.extra_costs[rows[unsure]]).sum(axis=1) < 0
        return sends


class AdvantageRecorder:
    """Is shown a value table before each of its steps back."""

    def __init__(self, table: ValueTable, switched_nodes: Sequence[int], flight_steps: int) -> None:
        self._table = table
        self._switched_nodes = switched_nodes
        self._flight_steps = flight_steps
        self._levels = _geometric(max(node.capacity for node in table.nodes), _LEVEL_RATIO)
        own_levels = [self._levels[self._levels <= node.capacity] for node in table.nodes]
        self._counts = np.array(list(map(len, own_levels)))
        self._points = np.array(list(itertools.product(*own_levels)))
        self._due = set((len(table.shares) - _geometric(len(table.shares), _TIME_RATIO)).tolist())
        self._samples: list[tuple[int, Ints, Ints, Floats]] = []

    def record(self, step: int, later_thresholds: Any) -> None:
        """The thresholds of the step after this one, if there is one, tell which ages matter."""
        if step not in self._due:
            return
        table = self._table
        points = self._points
        settings = [phases_of(self._switched_nodes, points, each) for each in _settings(len(self._switched_nodes))]
        thresholds = np.full((1, len(points)), self._flight_steps)
        if step + 1 < len(table.shares):
            thresholds = np.array(
                [later_thresholds[table.numbering.states(points, each, step + 1)] for each in settings]
            )
        lows = np.maximum(thresholds.min(axis=0) - 1, self._flight_steps)
        widths = np.maximum(thresholds.max(axis=0) + 1 - lows, 0)  # early on, a threshold can be below the flight time
        owners = np.repeat(np.arange(len(points)), widths)
        ages = lows[owners] + np.arange(len(owners)) - (widths.cumsum() - widths)[owners]
        extra_costs = [
            table.cost_of_sending(points, phases)[owners]
            - table.cost_of_waiting(step, ages, points[owners], phases[owners])
            for phases in settings
        ]
        self._samples.insert(0, (step, lows, widths, np.transpose(extra_costs).astype(np.float32)))

    def result(self) -> Advantages:
        shape = (len(self._samples), len(self._points))
        steps, lows, widths, extra_costs = ([sample[part] for sample in self._samples] for part in range(4))
        ends = np.cumsum(np.array(widths, np.int64)).reshape(shape)
        starts = np.hstack([np.append(0, ends[:, -1])[:-1, None], ends])
        costs = np.concatenate(extra_costs or [np.zeros((0, 0))])
        return Advantages(np.array(steps), self._levels, self._counts, np.array(lows).reshape(shape), starts, costs)


def _settings(switches: int) -> Ints:
    """Return every combination[settings, switches] of off and on."""
    return np.array(list(itertools.product((0, 1), repeat=switches)))


def _geometric(top: int, ratio: float) -> Ints:
    """Return whole numbers from 1 to `top` that are about this ratio apart, or 1 apart where that is more."""
    return np.unique(np.geomspace(1, max(top, 1), 2 + int(math.log(max(top, 1), ratio))).round().astype(np.int64))
