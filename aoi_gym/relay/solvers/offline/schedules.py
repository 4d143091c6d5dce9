"""Schedules of the paper's continuous-time problem: their constraints, their area, and the greedy one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core import Floats, InputError, compiled, limits
from aoi_gym.relay.scenario import node_names

_TOLERANCE = 1e-12  # relative to the horizon: constraints that hold with equality survive rounding


@dataclass(frozen=True, eq=False)
class Schedule:
    """When each node transmits each update, `times[node][update]`, and the `area` under the age curve."""

    times: Floats
    area: float
    horizon: float

    @property
    def updates(self) -> int:
        return int(self.times.shape[1])

    @property
    def mean_age(self) -> float:
        return self.area / self.horizon


@dataclass(frozen=True, eq=False)
class Problem:
    """Checked input to the offline problem."""

    arrivals: list[Floats]  # sorted, per node
    service_times: Floats
    horizon: float
    initial_age: float

    @classmethod
    def of(
        cls, arrivals: Sequence[ArrayLike], service_times: ArrayLike, horizon: float, initial_age: float = 0.0
    ) -> "Problem":
        services = checked_times(service_times, "service_times")
        if len(services) > limits.MAX_NODES:
            raise InputError(f"there are {len(services):,} nodes, past the limit of {limits.MAX_NODES:,}")
        nodes = [checked_times(times, f"arrivals[{node}]") for node, times in enumerate(arrivals)]
        if not nodes or len(nodes) != len(services):
            raise InputError(
                f"there are arrivals for {len(nodes)} nodes and {len(services)} service times; each node needs one"
            )
        nodes = [times if (times[1:] >= times[:-1]).all() else np.sort(times) for times in nodes]
        if checked_time(horizon, "horizon") == 0:
            raise InputError("horizon should be above 0")
        return cls(nodes, services, float(horizon), checked_time(initial_age, "initial_age"))

    @property
    def delay(self) -> float:
        return math.fsum(self.service_times)

    @property
    def offsets(self) -> Floats:
        """How long after the source each node transmits, when no update waits."""
        return np.concatenate([[0.0], self.service_times[:-1].cumsum()])

    @property
    def slack(self) -> float:
        return _TOLERANCE * self.horizon

    def area(self, starts: Floats, landings: Floats) -> float:
        """Integrate the age: it grows from 0 + initial_age, and each landing resets it to the time since its start."""
        return _area(starts, landings, self.horizon, self.initial_age)


def checked_time(value: Any, place: str) -> float:
    try:
        time = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{place} is {value!r}, which is not a number") from None
    if not 0 <= time < math.inf:
        raise InputError(f"{place} is {time:g}; it should be finite and not negative")
    return time


def checked_times(values: Any, place: str) -> Floats:
    """Return a flat float64 array, or name the first entry that is no time."""
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"{place} should be a list of times, got {values!r}")
    try:
        times = np.ascontiguousarray(values, dtype=np.float64)
        if times.ndim == 1 and (times.size == 0 or 0 <= times.min() <= times.max() < math.inf):
            return times
    except (TypeError, ValueError):
        pass
    return np.array([checked_time(value, f"{place}[{index}]") for index, value in enumerate(values)])


def schedule_area(
    times: Sequence[ArrayLike],
    arrivals: Sequence[ArrayLike],
    service_times: ArrayLike,
    horizon: float,
    initial_age: float = 0.0,
) -> float:
    """Return the area under the age curve when node j transmits update i at `times[j][i]`.

    Updates may wait at relays. Raises `InputError`, naming the constraint, node and update, if the schedule breaks
    energy causality, data causality, the half-duplex rule or the horizon.

    Examples:
        >>> schedule_area([[0, 4], [1, 6]], [[0, 4], [1, 3]], [1, 2], horizon=10)
        42.0
    """
    problem = Problem.of(arrivals, service_times, horizon, initial_age)
    rows = [checked_times(row, f"times[{node}]") for node, row in enumerate(times)]
    if len(rows) != len(problem.arrivals) or len({len(row) for row in rows}) > 1:
        raise InputError(f"times needs {len(problem.arrivals)} lists of equal length, one per node")
    count = len(rows[0])

    def require(constraint: str, name: str, sent: Floats, earliest: Floats, reason: str) -> None:
        broken = np.flatnonzero(sent < earliest - problem.slack)
        if broken.size:
            at = broken[0]
            raise InputError(
                f"{constraint} is broken: {name} sends update {at + 1} at {sent[at]:g}, "
                f"before {reason} at {earliest[at]:g}"
            )

    done = np.zeros(count)
    for name, row, packets, service in zip(
        node_names(len(rows)), rows, problem.arrivals, problem.service_times, strict=True
    ):
        if len(packets) < count:
            raise InputError(f"energy causality is broken: {name} sends {count} updates on {len(packets)} packets")
        require("energy causality", name, row, packets[:count], "its energy arrives")
        require("data causality", name, row, done, "it has received it")
        done = row + service
    require("the half-duplex rule", "source", rows[0], np.append(0.0, done)[:count], "the one before lands")
    if count and done[-1] > problem.horizon + problem.slack:
        raise InputError(f"the horizon is broken: update {count} lands at {done[-1]:g}, after {problem.horizon:g}")
    return problem.area(rows[0], done)


def offline_greedy(
    arrivals: Sequence[ArrayLike], service_times: ArrayLike, horizon: float, initial_age: float = 0.0
) -> Schedule:
    """Return the paper's offline greedy schedule: each node transmits as soon as it can, while updates land in time.

    The source does not wait for the relay's energy, so updates go stale at the relay.
    """
    problem = Problem.of(arrivals, service_times, horizon, initial_age)
    count = min(map(len, problem.arrivals))
    times = np.array([packets[:count] for packets in problem.arrivals])
    _push_forward(times, problem.service_times)
    landings = times[-1] + problem.service_times[-1]
    count = int(landings.searchsorted(problem.horizon + problem.slack, side="right"))
    return Schedule(times[:, :count], problem.area(times[0, :count], landings[:count]), problem.horizon)


@compiled()
def _push_forward(times: Floats, service_times: Floats) -> None:
    free = 0.0
    for update in range(times.shape[1]):
        for node in range(len(times)):
            times[node, update] = max(times[node, update], free)
            free = times[node, update] + service_times[node]


@compiled()
def _area(starts: Floats, landings: Floats, horizon: float, initial_age: float) -> float:
    area = 0.0
    since = 0.0
    stamp = -initial_age
    for update in range(len(starts)):
        area += (landings[update] - since) * ((since - stamp) + (landings[update] - stamp)) / 2
        since = landings[update]
        stamp = starts[update]
    return area + (horizon - since) * ((since - stamp) + (horizon - stamp)) / 2
