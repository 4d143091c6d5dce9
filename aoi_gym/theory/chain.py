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
from typing import NamedTuple

import numpy as np
from numba import njit

from aoi_gym.arrays import Bools, Floats, Ints
from aoi_gym.energy.models import Poisson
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


def require_poisson(scenario: Scenario, what: str) -> None:
    if not all(isinstance(model, Poisson) for model in scenario.node_energy):
        raise UnavailableError(f"{what} needs Poisson energy at every node")


def finite_capacities(scenario: Scenario, what: str) -> list[int]:
    require_poisson(scenario, what)
    capacities = [capacity for capacity in scenario.node_capacity if capacity is not None]
    if len(capacities) < scenario.nodes:
        raise UnavailableError(f"{what} needs a finite capacity at every node")
    return capacities


def expected_rows(scenario: Scenario) -> int:
    """A guess at the rows of a value table, to refuse a size before trying it."""
    return math.ceil(max(2 / min(scenario.node_rates), scenario.delay) / scenario.dt) + 2


def check_size(states: int, what: str) -> None:
    if states > MAX_STATES:
        raise UnavailableError(f"the state is too large for {what}: over {MAX_STATES:,} ages × battery levels")


def build_chain(scenario: Scenario, capacities: Sequence[int], what: str) -> Chain:
    from scipy.special import gammaln, pdtrc

    check_size(math.prod(capacity + 1 for capacity in capacities) * expected_rows(scenario), what)
    rows = []
    for rate, capacity in zip(scenario.node_rates, capacities, strict=True):
        mean, counts = rate * scenario.dt, np.arange(capacity + 1)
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
    delay, dt, span = scenario.delay, scenario.dt, scenario.horizon - scenario.delay
    if span <= 0:
        return scenario.horizon / 2
    shares = step_shares(scenario)
    return (delay**2 / 2 + delay * span + dt**2 * float(shares @ shares) / 2) / scenario.horizon


def step_shares(scenario: Scenario) -> Floats:
    """For each step in which a transmission can still pay, the share of it that lies before T - D."""
    span = max((scenario.horizon - scenario.delay) / scenario.dt, 0.0)
    return np.minimum(span - np.arange(min(math.ceil(span), scenario.grid.steps)), 1.0)


class ValueTable:
    """`values[a, batteries]` and `slopes[batteries]`, all zero at first: the end of the episode."""

    def __init__(self, chain: Chain, what: str) -> None:
        self._chain, self._what = chain, what
        states, fewest = len(chain.charged), int(chain.levels.min())
        self.values, self.slopes = np.zeros((2, states)), np.zeros(states)
        self._padded, self._result = np.zeros((2, states // fewest * (fewest + chain.chances.shape[1])))
        self._beyond, self._send = np.zeros(states), np.full(states, np.inf)

    def back_up(self, share: float, step: int) -> Ints:
        """Go back from step + 1 to `step`. Return thresholds[batteries], the least a that transmits."""
        chain, top = self._chain, len(self.values) - 1
        _expect(self.values[1:], chain.levels, chain.chances, self._padded, self._result)
        _expect(self.slopes[None], chain.levels, chain.chances, self._padded, self._result)
        self._beyond[:] = self.values[top]
        np.copyto(self._send[chain.spend :], self.values[1, : -chain.spend], where=chain.charged[chain.spend :])
        thresholds, first = np.zeros(len(self.slopes), np.int64), 0
        options = (self._beyond, self.slopes, self._send, thresholds, chain.flight_steps, share, step, top)
        while _choose(self.values, first, *options):
            first = len(self.values)
            rows = max(first, chain.flight_steps) + 1
            check_size(rows * len(self.slopes), self._what)
            self.values = np.pad(self.values, ((0, rows - first), (0, 0)))
        self.slopes += share
        self.slopes[chain.charged] = 0.0
        thresholds[thresholds == 0] = len(self.values)
        return thresholds


@njit(cache=True)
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
        row, after, extra = values[age], values[age + 1] if age < top else beyond, max(age + 1 - top, 0)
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


@njit(cache=True, fastmath={"contract"})
def _expect(rows: Floats, levels: Ints, chances: Floats, padded: Floats, result: Floats) -> None:
    """Replace each rows[a, batteries] by its expectation after one step's arrivals, one node at a time.

    A node's axis is first padded with copies of its top level, so that overflow needs no special case. Indices are
    unsigned, which spares the test for negative ones and lets the loops vectorise.
    """
    u, taps, states = np.uint64, chances.shape[1], rows.shape[1]
    for row in rows:
        parts = 1
        for node in range(len(levels)):
            block = states // parts
            stride = block // levels[node]
            wide = block + (taps - 1) * stride
            for part in range(parts):
                source, target = u(part * block), u(part * wide)
                for i in range(u(block)):
                    padded[target + i] = row[source + i]
                source += u(block - stride)
                if stride == 1:
                    for i in range(u(block), u(wide)):
                        padded[target + i] = row[source]
                    continue
                for copy in range(part * wide + block, (part + 1) * wide, stride):
                    for i in range(u(stride)):
                        padded[u(copy) + i] = row[source + i]
            for tap in range(0, taps, _TAPS):
                c, s, start, keep = chances[node, tap:], u(stride), u(tap * stride), 1.0 if tap else 0.0
                c0, c1, c2, c3, c4, c5, c6 = c[0], c[1], c[2], c[3], c[4], c[5], c[6]
                for i in range(u((parts - 1) * wide + block)):
                    j, k = start + i, start + i + s + s + s
                    low = c0 * padded[j] + c1 * padded[j + s] + c2 * padded[j + s + s]
                    high = c3 * padded[k] + c4 * padded[k + s] + c5 * padded[k + s + s] + c6 * padded[k + s + s + s]
                    result[i] = keep * result[i] + low + high
            for part in range(parts):
                source, target = u(part * wide), u(part * block)
                for i in range(u(block)):
                    row[target + i] = result[source + i]
            parts *= levels[node]
