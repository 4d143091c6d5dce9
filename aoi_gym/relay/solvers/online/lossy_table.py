"""The values of all states at one step where updates can be lost, and how they go back by a step.

This is the reduced chain of `chain.py`, in which a is now the age less D, as it will be once what is on the air has
landed. Decisions are made only while the link is free, so a transmit is one move of several steps. It multiplies a by
1 − `through`, for each of the dynamics' outcomes.

Values are kept on a grid of ages, fine where thresholds lie and ever coarser beyond. Each plan's cost is linear in the
age, so the best is concave, and interpolating errs low. To err high, a point also keeps the slope of its plan, and an
age between two points takes the cheaper of their plans.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from aoi_gym.core import Floats, Int32s, Ints, compiled
from aoi_gym.relay.control import dynamics_of
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.ages import Between
from aoi_gym.relay.solvers.online.chain import first_probabilities, nodes_of, step_shares
from aoi_gym.relay.solvers.online.cuts import OptimisticCut
from aoi_gym.relay.solvers.online.numbering import Numbering

_TIE = 1e-9
_TAPS = 4  # probabilities are padded to a multiple of this many counts of arrivals
_u = np.uint64  # an unsigned index spares the test for a negative one


class LossyTable:
    """Starts at the end of the episode. A table's axes are each node's level and phase, and then the age.

    `tops[step, node]` may cut batteries off below their `capacities`, optimistically if a `cut` is given. In a table
    that `errs_high`, the last axis has the values and then their slopes.
    """

    def __init__(
        self,
        scenario: Scenario,
        capacities: Sequence[int],
        ages: Floats,
        tops: Ints | None = None,
        cut: OptimisticCut | None = None,
        errs_high: bool = False,
    ) -> None:
        self._cut, self._errs_high, self._width = cut, errs_high, len(ages) * (1 + errs_high)
        self._values_at_top = np.empty(0) if cut is None else cut.values_at_top(cut.limits)
        self.ages = ages
        self.shares = step_shares(scenario)
        self.nodes = nodes_of(scenario, capacities)
        self._scenario = scenario
        self._flight = min(scenario.grid.flight_steps, scenario.steps)
        self._tops = np.array([capacities]) if tops is None else tops
        strides = np.cumprod([1, *(size for node in reversed(self.nodes) for size in (node.phases, node.capacity + 1))])
        self.numbering = Numbering(strides[1:-1:2][::-1].copy(), strides[:-1:2][::-1].copy(), False, self._tops)
        self._probabilities = {
            steps: [_padded(node.probabilities) for node in nodes_of(scenario, capacities, steps)]
            for steps in (1, self._flight)
        }
        self._size = int(strides[-1]) * self._width
        self._later = deque(np.zeros(self._size).reshape(self._shape(capacities)) for _ in range(self._flight))
        self._spare, self._scratch, self._on_waiting, self._on_sending = (np.zeros(self._size) for _ in range(4))
        self._outcomes = np.array(dynamics_of(scenario).outcomes())
        self._moves = self._moves_from(ages)

    def back_up(self, step: int) -> Int32s:
        """Go back to `step`. Return, for each state up to its tops, the first point of the grid that transmits."""
        tops = self.numbering.tops_at(step)
        self._waiting = self._expected(self._later[0], tops, 1, self._on_waiting)
        self._sending = self._expected(self._later[-1], tops, self._flight, self._on_sending)
        shape = self._waiting.shape
        values = self._spare[: self._waiting.size].reshape(shape)
        firsts = np.empty(shape[:-1], np.int32)
        now, waiting, sending = (each.reshape(-1, self._width) for each in (values, self._waiting, self._sending))
        (below, share), (of_waiting, of_sending) = self._moves, self._costs(step, self.ages)
        states = now, waiting, sending, self._poorer(step, shape[:-1]), firsts.reshape(-1)
        moves = below, share, self._outcomes[:, 1].copy(), of_waiting, of_sending
        if self._errs_high:
            slopes = np.diff(self._costs(step, np.arange(2.0)))[:, 0]
            _choose_plan(*states, *moves, self.ages, 1 - self._outcomes[:, 0], slopes)
        else:
            _choose(*states, *moves)
        if self._cut is not None and not np.isnan(self._values_at_top[step]):
            levels = [-1 if node in self._cut.scarcest else slice(None) for node in range(len(self.nodes))]
            values[*(index for level in levels for index in (level, slice(None)))] = self._values_at_top[step]
        self._later.appendleft(values)
        self._spare = self._later.pop().base  # type: ignore[assignment]
        return firsts

    def extra_costs(self, step: int, ages: Floats, batteries: Ints, phases: Ints) -> Floats:
        """Return Q(transmit) - Q(wait)[n] at the step that the table has just gone back to."""
        levels = np.minimum(batteries, self.numbering.tops_at(step))
        below, share = self._moves_from(ages)

        def at(table: Floats, levels: Ints, move: int) -> Floats:
            state = tuple(np.stack([levels, phases], axis=2).reshape(len(ages), 2 * len(self.nodes)).T)
            return table[(*state, below[move])] * (1 - share[move]) + table[(*state, below[move] + 1)] * share[move]

        of_waiting, of_sending = self._costs(step, ages)
        onward = sum(
            chance * at(self._sending, levels - 1, move) for move, chance in enumerate(self._outcomes[:, 1], 1)
        )
        return of_sending + onward - of_waiting - at(self._waiting, levels, 0)

    def first_value(self) -> float:
        """Return the expected value at time 0, once the table has gone back that far."""
        values = self._later[0][..., 0]
        probabilities = first_probabilities(self.nodes, self._scenario).reshape(
            self._shape([node.capacity for node in self.nodes])[:-1]
        )
        return float((values * probabilities[tuple(map(slice, values.shape))]).sum())

    def _poorer(self, step: int, shape: tuple[int, ...]) -> Ints:
        """Return for each state the one after a transmit, or -1 if a battery is empty."""
        states = np.arange(math.prod(shape)).reshape(shape)
        poorer = np.full_like(states, -1)
        for node in range(len(self.nodes)):
            levels = np.arange(shape[2 * node] - 1)
            levels[-1] += self._cut is not None and self._cut.is_cut[step, node]
            states = states.take(levels, axis=2 * node)
        poorer[np.s_[1:, :] * len(self.nodes)] = states
        return poorer.reshape(-1)

    def _shape(self, tops: Sequence[int] | Ints) -> tuple[int, ...]:
        return (
            *(size for node, top in zip(self.nodes, tops, strict=True) for size in (top + 1, node.phases)),
            self._width,
        )

    def _moves_from(self, ages: Floats) -> Between:
        """Return where ages go: [0] after a wait, and then after a transmit, by each outcome."""
        after_sending = [(1 - through) * ages + self._flight for through in self._outcomes[:, 0]]
        return Between.of(np.array([ages + 1, *after_sending]), self.ages)

    def _costs(self, step: int, ages: Floats) -> tuple[Floats, Floats]:
        """Return what a wait costs, and what a transmit is expected to until the link is free."""
        shares = self.shares[step : step + self._flight]
        left = (1 - self._scenario.delivery_chance) * ages
        return ages * shares[0], left * shares.sum() + shares @ np.arange(len(shares))

    def _expected(self, values: Floats, tops: Ints, steps: int, room: Floats) -> Floats:
        """Return, in `room`, what later values are expected to be before so many steps' harvest."""
        for node, probabilities in enumerate(self._probabilities[steps]):
            shape = list(values.shape)
            shape[2 * node] = tops[node] + 1
            out = (room if (len(self.nodes) - node) % 2 else self._scratch)[: math.prod(shape)].reshape(shape)
            outer, rest = math.prod(shape[: 2 * node]), math.prod(shape[2 * node + 2 :])
            _expect(
                values.reshape(outer, -1, len(probabilities), rest),
                out.reshape(outer, -1, len(probabilities), rest),
                probabilities,
            )
            values = out
        return values


def _padded(probabilities: Floats) -> Floats:
    return np.pad(probabilities, ((0, 0), (0, 0), (0, -probabilities.shape[2] % _TAPS)))


@compiled(nogil=True, fastmath={"contract"})
def _expect(old: Floats, new: Floats, probabilities: Floats) -> None:
    """Take the expectation over one node's harvest. Both tables are [any, level, phase, rest]."""
    top = old.shape[1] - 1
    for outer, level, phase in np.ndindex(new.shape[:3]):
        out = new[outer, level, phase]
        out[:] = 0.0
        for later in range(probabilities.shape[1]):
            for count in range(0, probabilities.shape[2], _TAPS):
                wa, wb = probabilities[phase, later, count], probabilities[phase, later, count + 1]
                wc, wd = probabilities[phase, later, count + 2], probabilities[phase, later, count + 3]
                a, b = old[outer, min(level + count, top), later], old[outer, min(level + count + 1, top), later]
                c, d = old[outer, min(level + count + 2, top), later], old[outer, min(level + count + 3, top), later]
                for at in range(len(out)):
                    out[at] += wa * a[at] + wb * b[at] + wc * c[at] + wd * d[at]


@compiled(nogil=True, fastmath={"contract"})
def _choose(
    values: Floats,
    waiting: Floats,
    sending: Floats,
    poorer: Ints,
    firsts: Int32s,
    below: Ints,
    share: Floats,
    probabilities: Floats,
    cost_of_waiting: Floats,
    cost_of_sending: Floats,
) -> None:
    """Fill values[state, age] with the better action's, and `firsts` with the point from which that is a transmit."""
    for state in range(len(values)):
        first = 0
        for age in range(values.shape[1]):
            best = cost_of_waiting[age] + _between(waiting, state, below[0, age], share[0, age])
            cost = np.inf
            if poorer[state] >= 0:
                cost = cost_of_sending[age]
                for outcome in range(len(probabilities)):
                    move = outcome + 1
                    cost += probabilities[outcome] * _between(
                        sending, poorer[state], below[move, age], share[move, age]
                    )
            first = age + 1 if best <= cost + _TIE else first
            values[state, age] = min(best, cost)
        firsts[state] = first


@compiled(inline="always")
def _between(table: Floats, state: int, below: int, share: float) -> float:
    low = table[_u(state), _u(below)]
    return low + share * (table[_u(state), _u(below + 1)] - low)


@compiled(nogil=True, fastmath={"contract"})
def _choose_plan(
    values: Floats,
    waiting: Floats,
    sending: Floats,
    poorer: Ints,
    firsts: Int32s,
    below: Ints,
    share: Floats,
    probabilities: Floats,
    cost_of_waiting: Floats,
    cost_of_sending: Floats,
    ages: Floats,
    kept: Floats,
    slopes: Floats,
) -> None:
    """The same with slopes. An outcome leaves the share `kept` of the age, and the two costs have these `slopes`."""
    for state in range(len(values)):
        first = 0
        for age in range(len(ages)):
            best, slope = _cheaper_plan(waiting, state, below[0, age], share[0, age], ages)
            best, slope = best + cost_of_waiting[age], slope + slopes[0]
            cost, its_slope = np.inf, slopes[1]
            if poorer[state] >= 0:
                cost = cost_of_sending[age]
                for outcome in range(len(probabilities)):
                    at, part = below[outcome + 1, age], share[outcome + 1, age]
                    later, later_slope = _cheaper_plan(sending, poorer[state], at, part, ages)
                    cost += probabilities[outcome] * later
                    its_slope += probabilities[outcome] * kept[outcome] * later_slope
            first = age + 1 if best <= cost + _TIE else first
            values[state, age], values[state, len(ages) + age] = (best, slope) if best <= cost else (cost, its_slope)
        firsts[state] = first


@compiled(inline="always")
def _cheaper_plan(table: Floats, state: int, below: int, share: float, ages: Floats) -> tuple[float, float]:
    """Return its cost between two points, and its slope."""
    row, at, gap = _u(state), _u(below), ages[_u(below + 1)] - ages[_u(below)]
    slope, next_slope = table[row, _u(len(ages) + below)], table[row, _u(len(ages) + below + 1)]
    cost, next_cost = table[row, at] + slope * share * gap, table[row, _u(below + 1)] - next_slope * (1 - share) * gap
    return (cost, slope) if cost <= next_cost else (next_cost, next_slope)
