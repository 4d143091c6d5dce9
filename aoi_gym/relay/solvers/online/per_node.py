"""The best that a source and a relay can do under per-node control, if both see the whole state.

Decisions are made only while the air is free, so the state is the batteries and switches and two ages, in steps: the
destination's, and that of the relay's update. They are equal when the relay has nothing new. A value is the expected
area under the age until the horizon. Far from the horizon every step adds the same to all values, and the backward
induction stops there.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core import Arrays, Floats, Ints, UnavailableError
from aoi_gym.core.progress import progress
from aoi_gym.mdp import Interval, cached
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.chain import count_states, laws_of, nodes_of
from aoi_gym.relay.solvers.online.result import OnlineOptimum
from aoi_gym.relay.solvers.scope import ANY_CONTROL, OBSERVED_FIELDS, Scope

SOURCE, RELAY, NOBODY = range(3)
MAX_STATES = 4_000_000
MAX_WORK = 2e10  # states × steps
SCOPE = Scope("the online optimum", ANY_CONTROL, needs_law=True, needs_capacity=True)

_DROUGHTS = 14  # ages are told apart for so many mean waits for energy; longer waits have a chance of about e^-14
_SETTLED = 1e-8  # of the mean age, in slots
_TIE = 1e-9  # in slots squared: a send that gains less than this is not worth a change of plan


class Senders(NamedTuple):
    """The policy: who sends in each state and step. A state is (source's state, relay's state, pair of ages)."""

    shape: Ints  # the last entry is the oldest age that is told apart
    early: Ints  # by state, for the steps up to `settled_at`
    settled_at: Ints
    keys: Ints  # after that in runs: key = state × steps + the run's last step
    late: Ints

    def at(self, source: Ints, relay: Ints, ages: Ints, held_ages: Ints, step: int, steps: int) -> Ints:
        _, relay_states, oldest = self.shape.tolist()
        states = (source * relay_states + relay) * _count_pairs(oldest) + _pair(ages, held_ages, oldest)
        return (
            self.early[states] if step <= self.settled_at else self.late[self.keys.searchsorted(states * steps + step)]
        )


class PerNodeOptimum(OnlineOptimum):
    """Its policy is no threshold on one age. It names the node that should send."""

    has_thresholds = False

    def __init__(self, ends: Interval, scenario: Scenario, senders: Senders) -> None:
        vars(self).update(mean_age=ends.low, error=ends.width, cutoffs=scenario.node_capacity)  # past the freeze
        self._scenario = scenario
        self._senders = senders

    @property
    def _ends(self) -> Interval:
        return Interval(self.mean_age, self.mean_age + self.error)

    def threshold(self, batteries: ArrayLike, step: int, switches: ArrayLike | None = None) -> Floats:
        raise UnavailableError("under per-node control the optimum has no threshold; aoi_agents.Optimal plays it")

    def sender(self, batteries: ArrayLike, ages: Ints, held_ages: Ints, step: int, switches: ArrayLike | None) -> Ints:
        """Return 0 (the source), 1 (the relay) or 2 (nobody) for each of n states, whose ages are in steps."""
        states = np.asarray(batteries).astype(np.int64)
        for column, node in enumerate(self._scenario.switched_nodes):
            states[:, node] = 2 * states[:, node] + np.asarray(switches)[:, column]
        steps = self._scenario.steps
        return self._senders.at(states[:, 0], states[:, 1], ages, held_ages, min(step, steps - 1), steps)


def optimum(scenario: Scenario) -> PerNodeOptimum:
    def as_arrays() -> Arrays:
        with ThreadPoolExecutor(1) as other_core:
            pessimistic = other_core.submit(solve, scenario, is_pessimistic=True)
            low, senders = solve(scenario, is_pessimistic=False)
        return {"ends": np.array([low, pessimistic.result()[0]]), **senders._asdict()}

    stored = cached("per-node", scenario, as_arrays, ignoring=OBSERVED_FIELDS)
    return PerNodeOptimum(Interval(*stored.pop("ends").tolist()), scenario, Senders(**stored))


def check_size(scenario: Scenario) -> None:
    oldest_age(scenario)


def solve(scenario: Scenario, is_pessimistic: bool, droughts: float = _DROUGHTS) -> tuple[float, Senders]:
    """Return a bound on the least expected mean age, and its policy.

    The oldest age that is told apart costs what it is, which errs low, or as much as the horizon, which errs high.
    """
    table = _Table(scenario, oldest_age(scenario, droughts), is_pessimistic)
    longest_flight = max(grid.flight_steps for grid in scenario.hop_grids)
    keys = []
    runs = []
    later: Any = -1
    steps_settled = 0
    with progress(f"Bounding {SCOPE.solver} from {'above' if is_pessimistic else 'below'}") as show:
        for step in reversed(range(scenario.steps)):
            show(1 - step / scenario.steps)
            old_values = table.values
            senders = table.back_up(step).reshape(-1)
            changed = np.flatnonzero(senders != later)
            keys.append(changed * scenario.steps + step)
            runs.append(senders[changed])
            later = senders
            gain = table.values - old_values
            steps_settled = steps_settled + 1 if np.ptp(gain) < _SETTLED * scenario.slot * scenario.dt else 0
            if steps_settled > 2 * longest_flight:  # then the horizon is out of reach of every send, too
                break
    area = table.first_value() + step * float(gain.max() if is_pessimistic else gain.min())
    order = np.argsort(np.concatenate(keys))
    shape = np.array([*table.values.shape[:2], table.oldest])
    policy = Senders(shape, later, np.array(step), np.concatenate(keys)[order], np.concatenate(runs)[order])
    return area / scenario.horizon, policy


def oldest_age(scenario: Scenario, droughts: float = _DROUGHTS) -> int:
    """Return the age, in steps, that stands for all from there on. Refuse a scenario that would not fit."""
    if scenario.nodes != 2:
        raise UnavailableError(f"under per-node control, {SCOPE.solver} needs two nodes: a source and one relay")
    rates = []  # at which the chance of no arrival so far decays
    for law in laws_of(scenario):
        turn_on, turn_off = law.flips or (0.0, 0.0)
        generator = np.diag([law.rates[0], law.rates[-1]]) + np.array([[turn_on, -turn_on], [-turn_off, turn_off]])
        rates.append(np.linalg.eigvals(generator).real.min())
    flights = sum(grid.flight_steps for grid in scenario.hop_grids)
    oldest = min(2 * flights + math.ceil((2 * scenario.slot + droughts / min(rates)) / scenario.dt), scenario.steps)
    states = count_states(scenario, scenario.node_capacity) * _count_pairs(oldest)
    if states > MAX_STATES or states * scenario.steps > MAX_WORK:
        raise UnavailableError(
            f"the state is too large for {SCOPE.solver}: {states:,} states over {scenario.steps:,} steps. "
            "Smaller capacities, a longer dt or a shorter horizon would fit."
        )
    return oldest


def _count_pairs(oldest: int) -> int:
    return (oldest + 1) * (oldest + 2) // 2


def _pair(ages: Any, held_ages: Any, oldest: int) -> Ints:
    """Number the pairs, in which the held age is never the larger one."""
    ages = np.minimum(ages, oldest)
    return ages * (ages + 1) // 2 + np.minimum(held_ages, oldest)


class _Table:
    """The values[source's state, relay's state, pair of ages] at one step, where state = battery × phases + phase."""

    def __init__(self, scenario: Scenario, oldest: int, is_pessimistic: bool) -> None:
        self.oldest = oldest
        self._scenario = scenario
        self._nodes = nodes_of(scenario, scenario.node_capacity)
        self._harvests = [node.matrix() for node in self._nodes]
        self._flights = [min(grid.flight_steps, scenario.steps + 1) for grid in scenario.hop_grids]
        self._ages, self._held_ages = np.tril_indices(oldest + 1)
        self._charged = np.append(np.arange(oldest), scenario.steps if is_pessimistic else oldest) * scenario.dt
        self._after_wait = _pair(self._ages + 1, self._held_ages + 1, oldest)
        # A send leads to few pairs: the source's by the destination's age, and the relay's by its update's.
        each = np.arange(oldest + 1)
        source_flight, relay_flight = self._flights
        self._after_send = (
            _pair(each + source_flight, source_flight, oldest),
            _pair(each + relay_flight, each + relay_flight, oldest),
        )
        states = tuple(map(len, self._harvests))
        self.values = np.zeros((*states, len(self._ages)))
        # For each node, [.., k, age]: the value of those pairs k + 1 steps ahead, expected over the harvest till then.
        self._ahead = [np.zeros((*states, flight, oldest + 1)) for flight in self._flights]

    def back_up(self, step: int) -> Any:
        """Go back to `step` from the one after it, and return who should send in each state."""
        scenario = self._scenario
        expected = self._expect(self.values)
        for node, pairs in enumerate(self._after_send):
            further = self._expect(self._ahead[node][:, :, :-1])
            self._ahead[node] = np.concatenate([expected[:, :, None, pairs], further], axis=2)

        self.values = expected.take(self._after_wait, axis=2)
        self.values += self._area(step, 1)
        senders = np.full(self.values.shape, NOBODY, np.int8)

        def allow(node: int, states: Any, costs: Floats) -> None:
            better = costs < self.values[states] - _TIE * scenario.slot**2
            np.copyto(self.values[states], costs, where=better)
            np.copyto(senders[states], node, where=better)

        spent = self._nodes[SOURCE].phases  # states that a packet is worth
        costs = self._ahead[SOURCE][:-spent, :, -1].take(self._ages, axis=2)
        allow(SOURCE, np.s_[spent:], costs + self._area(step, self._flights[SOURCE]))

        spent = self._nodes[RELAY].phases
        drops = self._charged[self._ages] - self._charged[self._held_ages]
        after_landing = max(self._length(step, self._flights[RELAY]) - scenario.service_times[RELAY], 0.0)
        areas = np.where(drops > 0, self._area(step, self._flights[RELAY]) - drops * after_landing, np.inf)
        allow(RELAY, np.s_[:, spent:], self._ahead[RELAY][:, :-spent, -1].take(self._held_ages, axis=2) + areas)
        return senders

    def first_value(self) -> float:
        """Return the expected value of the first state: both ages are 0, and the switches are stationary."""
        source, relay = (
            np.kron(np.arange(node.capacity + 1) == held, node.shares)
            for node, held in zip(self._nodes, self._scenario.node_initial_energy, strict=True)
        )
        return float(source @ self.values[:, :, 0] @ relay)

    def _length(self, step: int, steps: int) -> float:
        """Return how long so many steps from `step` on last, up to the horizon."""
        return min(steps * self._scenario.dt, self._scenario.horizon - step * self._scenario.dt)

    def _area(self, step: int, steps: int) -> Floats:
        """Return the area[pair] under the age during those steps, if nothing lands."""
        length = self._length(step, steps)
        return (self._charged[self._ages] + length / 2) * length

    def _expect(self, values: Floats) -> Floats:
        """Return what these values are expected to be before a step's harvest."""
        source, relay = self._harvests
        by_source = source @ values.reshape(len(source), -1)
        return (relay @ by_source.reshape(len(source), len(relay), -1)).reshape(values.shape)
