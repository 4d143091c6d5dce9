"""The env under Poisson energy as a Markov chain, and one step of backward induction on it.

The area is D²/2 + D(T - D) plus that of a system without delay on [0, T - D], whose updates start at least D apart.
So the state is only the batteries and a, the steps since the last start. A value table `values[a, batteries]` holds
the expected sum of a × (share of a whole step), in units of dt²; the rest of the area is the same for every policy.

Ages need no cut-off. Waiting gets worse with a while transmitting does not, so from some a on, the best policy
transmits as soon as it can; there the value is linear in a, with `slopes[batteries]` the expected wait for energy.
The table has just the rows up to that age, and grows when its last row still prefers to wait.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.basics.arrays import Bools, Floats, Ints
from aoi_gym.basics.compiling import compiled
from aoi_gym.errors import UnavailableError
from aoi_gym.scenario import Scenario

MAX_STATES = 20_000_000  # ages × battery levels, at 8 bytes each
_NEGLIGIBLE = 1e-10  # the chance of more arrivals in a step than the chain tells apart
_TIE = 1e-9
_TAPS = 7  # terms that one pass over the table adds up; a rate × dt of 0.1 needs just these


class Chain(NamedTuple):
    """Battery states are numbered in C order over `levels`."""

    levels: Ints  # [nodes]: capacity + 1
    chances: Floats  # [nodes, m]: of m arrivals in a step, with the tail counted in the last that is not zero
    charged: Bools  # [states]: every node holds a packet
    spend: int  # a transmission lowers the state's number by this
    flight_steps: int


def expected_rows(scenario: Scenario) -> int:
    """A guess at the rows of a value table, to refuse a size before trying it."""
    return math.ceil(max(2 / min(scenario.node_rates), scenario.delay) / scenario.dt) + 2


def check_states(states: int, what: str) -> None:
    if states > MAX_STATES:
        raise UnavailableError(f"the state is too large for {what}: over {MAX_STATES:,} ages × battery levels")


def build_chain(scenario: Scenario, capacities: Sequence[Any], what: str) -> Chain:
    from scipy.special import gammaln, pdtrc

    check_states(math.prod(capacity + 1 for capacity in capacities) * expected_rows(scenario), what)
    rows = []
    for rate, capacity in zip(scenario.node_rates, capacities, strict=True):
        mean = rate * scenario.dt
        counts = np.arange(capacity + 1)
        counts = counts[: np.count_nonzero(pdtrc(counts, mean) > _NEGLIGIBLE) + 1]
        row = np.exp(counts * math.log(mean) - mean - gammaln(counts + 1))
        row[-1] = 1 - row[:-1].sum()
        rows.append(row)
    chances = np.zeros((scenario.nodes, math.ceil(max(map(len, rows)) / _TAPS) * _TAPS))
    for padded, row in zip(chances, rows, strict=True):
        padded[: len(row)] = row
    levels = np.array(capacities) + 1
    charged = np.zeros(levels, dtype=np.bool_)
    charged[(slice(1, None),) * scenario.nodes] = True
    return Chain(levels, chances, charged.ravel(), int(charged.argmax()), scenario.grid.flight_steps)


def mean_age_constant(scenario: Scenario) -> float:
    """The part of the area that no policy changes, over the horizon."""
    delay = scenario.delay
    dt = scenario.dt
    span = scenario.horizon - scenario.delay
    if span <= 0:
        return scenario.horizon / 2
    shares = step_shares(scenario)
    return (delay**2 / 2 + delay * span + dt**2 * float(shares @ shares) / 2) / scenario.horizon


def step_shares(scenario: Scenario) -> Floats:
    """For each step in which a transmission can still pay, the share of it that lies before T - D."""
    span = max((scenario.horizon - scenario.delay) / scenario.dt, 0.0)
    return np.minimum(span - np.arange(min(math.ceil(span), scenario.steps)), 1.0)


class ValueTable:
    """`values[a, batteries]` and `slopes[batteries]`, all zero at first: the end of the episode."""

    def __init__(self, chain: Chain, what: str) -> None:
        self._chain = chain
        self._what = what
        states = len(chain.charged)
        self.values = np.zeros((2, states))
        self.slopes = np.zeros(states)
        self._scratch = np.zeros(states)
        self._beyond = np.zeros(states)
        self._send = np.full(states, np.inf)

    def back_up(self, share: float, step: int) -> Ints:
        """Go back from step + 1 to `step`. Return thresholds[batteries], the least a that transmits."""
        chain = self._chain
        top = len(self.values) - 1
        _expect(self.values[1:], chain.levels, chain.chances, self._scratch)
        _expect(self.slopes[None], chain.levels, chain.chances, self._scratch)
        self._beyond[:] = self.values[top]
        np.copyto(self._send[chain.spend :], self.values[1, : -chain.spend], where=chain.charged[chain.spend :])
        thresholds = np.zeros(len(self.slopes), np.int64)
        first = 0
        options = (self._beyond, self.slopes, self._send, thresholds, chain.flight_steps, share, step, top)
        while _choose(self.values, first, *options):
            first = len(self.values)
            rows = max(first, chain.flight_steps) + 1
            check_states(rows * len(self.slopes), self._what)
            self.values = np.pad(self.values, ((0, rows - first), (0, 0)))
        self.slopes += share
        self.slopes[chain.charged] = 0.0
        thresholds[thresholds == 0] = len(self.values)
        return thresholds


@compiled()
def _choose(
    values: Floats,
    first: int,
    beyond: Floats,
    slopes: Floats,
    send: Floats,
    thresholds: Ints,
    flight_steps: int,
    share: float,
    step: int,
    top: int,
) -> bool:
    """Fill the rows from `first` on with the better action's value. Return whether the last still prefers to wait."""
    for age in range(first, len(values)):
        row = values[age]
        after = values[age + 1] if age < top else beyond
        extra = max(age + 1 - top, 0)
        if age < flight_steps and not 0 < age == step:  # before the first start, a is the step and nothing is in flight
            for state in range(len(row)):
                row[state] = age * share + after[state] + extra * slopes[state]
            continue
        for state in range(len(row)):
            wait = age * share + after[state] + extra * slopes[state]
            row[state] = min(wait, send[state])
            thresholds[state] = age if (send[state] + _TIE < wait) & (thresholds[state] == 0) else thresholds[state]
    waiting = 0
    for state in range(len(send)):
        waiting += values[-1, state] + _TIE < send[state] < np.inf
    return waiting > 0 or len(values) <= flight_steps


@compiled()
def _expect(rows: Floats, levels: Ints, chances: Floats, scratch: Floats) -> None:
    """Replace each rows[a, batteries] by its expectation after one step's arrivals, one node at a time."""
    for age in range(len(rows)):
        source = rows[age]
        target = scratch
        stride = len(scratch)
        for node in range(len(levels)):
            stride //= levels[node]
            _without_overflow(target, source, stride, chances[node])
            _near_the_top(target, source, stride, levels[node], chances[node])
            source, target = target, source
        if len(levels) % 2:
            for state in range(len(source)):
                target[state] = source[state]


@compiled(fastmath={"contract"})
def _without_overflow(target: Floats, source: Floats, stride: int, chances: Floats) -> None:
    """target[i] = Σ chances[m] × source[i + m × stride], in long loops that vectorise; wrong near a full battery.

    Indices are unsigned, which spares the test for negative ones.
    """
    s = np.uint64(stride)
    count = np.uint64(max(len(source) - (len(chances) - 1) * stride, 0))
    for tap in range(0, len(chances), _TAPS):
        c = chances[tap:]
        start = np.uint64(tap * stride)
        c0, c1, c2, c3, c4, c5, c6 = c[0], c[1], c[2], c[3], c[4], c[5], c[6]
        for i in range(count):
            j, k = start + i, start + i + s + s + s
            total = c0 * source[j] + c1 * source[j + s] + c2 * source[j + s + s] + c3 * source[k]
            total += c4 * source[k + s] + c5 * source[k + s + s] + c6 * source[k + s + s + s]
            target[i] = target[i] + total if tap else total


@compiled(fastmath={"contract"})
def _near_the_top(target: Floats, source: Floats, stride: int, levels: int, chances: Floats) -> None:
    """Redo the levels from which arrivals can fill the battery: there, all larger counts lead to the top level."""
    u = np.uint64
    for room in range(min(levels, len(chances) - 1)):
        fills = 1.0
        for count in range(room):
            fills -= chances[count]
        for first in range((levels - 1 - room) * stride, len(source), levels * stride):
            for state in range(first, first + stride):
                total = fills * source[u(state + room * stride)]
                for count in range(room):
                    total += chances[count] * source[u(state + count * stride)]
                target[u(state)] = total
