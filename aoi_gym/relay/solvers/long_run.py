"""The best long-run mean age with finite batteries, by value iteration or, with erasures, by policy iteration."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.core import Arrays, Floats, Int32s, UnavailableError
from aoi_gym.core.progress import progress
from aoi_gym.mdp import cached
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.chain import check_states, count_states, expected_rows, nodes_of
from aoi_gym.relay.solvers.online.joint import MAX_WORK
from aoi_gym.relay.solvers.online.levels import MAX_SWEEPS
from aoi_gym.relay.solvers.online.numbering import phases_of
from aoi_gym.relay.solvers.online.table import ValueTable
from aoi_gym.relay.solvers.scope import COMMON_FIELDS, OBSERVED_FIELDS, Scope
from aoi_gym.relay.solvers.values import refining
from aoi_gym.relay.solvers.values.bellman import Endless

_TOLERANCE = 1e-8  # in steps
_DAMPING = 0.2  # the share of the old values that a sweep keeps; without it, periodic schedules never converge
_ALL_BUT_1 = 1 - 1e-9  # a discount
_SCOPE = Scope("the long-run optimum", (*COMMON_FIELDS, "erasure"), needs_law=True, needs_capacity=True)


@dataclass(frozen=True, eq=False)
class LongRunOptimum:
    """The optimum as the horizon grows without limit.

    Attributes:
        mean_age: the least long-run mean age on the scenario's grid.
        error: a bound on how far that lies from the true value.
        thresholds: `thresholds[battery_0, battery_1, ...]` is the least age at which to transmit; inf if one is empty.
            The switch of each bursty node is a further index.
    """

    mean_age: float
    error: float
    thresholds: Floats

    @property
    def mean_cost(self) -> float:
        """The same as `mean_age`, as the long run of a `Scenario` takes no other cost."""
        return self.mean_age


def long_run_optimum(scenario: Scenario | str) -> LongRunOptimum:
    scenario = _SCOPE.admit(scenario)
    solve = _solve_lossy if scenario.is_lossy else _solve
    stored = cached("long-run", scenario, lambda: solve(scenario), ignoring=OBSERVED_FIELDS)
    mean_age, error = stored["numbers"].tolist()
    return LongRunOptimum(mean_age, error, stored["thresholds"])


def _solve(scenario: Scenario) -> Arrays:
    capacities: Any = scenario.node_capacity
    size = count_states(scenario, capacities) * expected_rows(scenario)
    check_states(size, _SCOPE.solver)
    sweeps = min(int(MAX_WORK / (size * scenario.nodes)), MAX_SWEEPS)
    # A battery's level wanders across its range in about capacity² arrivals.
    hopeless = sweeps < max(capacities) ** 2 * expected_rows(scenario)
    table = ValueTable(scenario, capacities, _SCOPE.solver, endless=True)
    low, high, steps = _iterate(table, 0 if hopeless else sweeps)
    if high - low > 1e-4:
        raise UnavailableError(
            f"the state is too large for {_SCOPE.solver}. Smaller capacities or a longer dt would fit."
        )
    mean_age = scenario.delay + scenario.dt * (1 + low + high) / 2
    error = scenario.dt * (high - low) / 2
    thresholds = _by_batteries_and_switches(steps.astype(np.float64) * scenario.dt, table, scenario)
    return {"numbers": np.array([mean_age, error]), "thresholds": thresholds}


@progress(f"Computing {_SCOPE.solver}")
def _solve_lossy(scenario: Scenario) -> Arrays:
    """As the discount nears 1, (1 − discount) × the value of any state nears the mean reward of a step.

    Past the largest threshold the values are linear in the age, so a grid that is coarse only there loses nothing.
    """
    endless = scenario.model_copy(update={"deadline": False})
    refining.check_size(endless, 1.0, True, _SCOPE.solver)
    best, moved = refining.refined(endless, lambda states: Endless(states, _ALL_BUT_1, None), is_endless=True)
    states, q = best.states, best.at(0)
    as_mean_age = (1 - _ALL_BUT_1) / scenario.dt
    young = -as_mean_age * q.max(axis=0)[states.just_landed()]
    # The states are numbered by age, by the link, whose first is the idle one, and by each node's battery and switch.
    sends = (states.allowed[:, 1] & (q[1] > q[0])).reshape(len(states.ages), -1, states.per_link)[:, 0]
    thresholds = np.where(sends.any(axis=0), states.ages[sends.argmax(axis=0)] * scenario.dt, np.inf)
    if not sends[states.ages != np.arange(len(states.ages))][:, sends.any(axis=0)].all():
        raise UnavailableError(f"{_SCOPE.solver} has thresholds past the ages that fit. A longer dt would do.")
    nodes = nodes_of(scenario, scenario.node_capacity)
    by_node = thresholds.reshape([size for node in nodes for size in (node.capacity + 1, node.phases)])
    by_batteries = by_node.transpose([*range(0, by_node.ndim, 2), *range(1, by_node.ndim, 2)])
    return {
        "numbers": np.array([young.mean(), np.ptp(young) + as_mean_age * moved]),
        "thresholds": by_batteries.reshape(*by_node.shape[::2], *[2] * len(scenario.switched_nodes)),
    }


def _iterate(table: ValueTable, sweeps: int) -> tuple[float, float, Int32s]:
    """The least and the greatest change of a value in one sweep enclose the gain, once the slopes have settled."""
    thresholds = np.zeros(0, np.int32)
    low, high = 0.0, np.inf
    old, old_slopes = table.whole()
    with progress(f"Computing {_SCOPE.solver}") as show:
        for sweep in range(sweeps):
            thresholds = table.back_up(-1)
            values, slopes = table.whole(len(old))
            if len(values) == len(old):
                change = values - old
                low, high = float(change.min()), float(change.max())
                if high - low < _TOLERANCE and np.abs(slopes - old_slopes).max() < _TOLERANCE:
                    break
                values -= _DAMPING * change + values.flat[0]
                table.set_whole(values)
            old, old_slopes = values, slopes
            show(sweep / sweeps)
    return low, high, thresholds


def _by_batteries_and_switches(by_state: Floats, table: ValueTable, scenario: Scenario) -> Floats:
    shape = [node.capacity + 1 for node in table.nodes] + [2] * len(scenario.switched_nodes)
    batteries, switches = np.hsplit(np.indices(shape).reshape(len(shape), -1).T, [scenario.nodes])
    states = table.numbering.states(batteries, phases_of(scenario.switched_nodes, batteries, switches), 0)
    return np.where(batteries.all(axis=1), by_state[states], np.inf).reshape(shape)
