"""The env as a Markov chain: each node's battery, and its switch if it has one.

The area is D²/2 + D(T - D) plus that of a system without delay on [0, T - D], whose updates start at least D apart.
So the state is only the nodes' and a, the steps since the last start. A value is the expected sum of
a × (share of a whole step), in units of dt²; the rest of the area is the same for every policy.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.core import Floats, Int32s, Observations, UnavailableError
from aoi_gym.energy import Law
from aoi_gym.relay.scenario import Scenario

MAX_STATES = 20_000_000  # ages × battery levels, at 8 bytes each
_NEGLIGIBLE = 1e-10  # the chance of more arrivals in a step than the chain tells apart


class Node(NamedTuple):
    """One node's part of the chain. Its phase is the state of its switch, and always 0 without one."""

    capacity: int
    probabilities: Floats  # [phase, next phase, m]: of m arrivals in a step; the last m stands for all from there on
    shares: tuple[float, ...]  # of each phase at time 0

    @property
    def phases(self) -> int:
        return len(self.shares)

    def matrix(self) -> Floats:
        """Return the chance[state, next state] of one step's harvest, where state = battery × phases + phase."""
        levels = np.arange(self.capacity + 1)
        matrix = np.zeros((len(levels), self.phases, len(levels), self.phases))
        for count in range(self.probabilities.shape[2]):
            matrix[levels, :, np.minimum(levels + count, self.capacity), :] += self.probabilities[:, :, count]
        return matrix.reshape(len(levels) * self.phases, -1)


class Decisions(NamedTuple):
    """The episodes in which a policy could transmit at one step."""

    episodes: Int32s
    ages: Observations  # in steps
    batteries: Int32s
    phases: Int32s


def nodes_of(scenario: Scenario, capacities: Sequence[Any], steps: int = 1) -> list[Node]:
    """The probabilities are those of so many steps together."""
    return [
        Node(capacity, _probabilities(law, steps * scenario.dt, capacity), law.shares)
        for law, capacity in zip(laws_of(scenario), capacities, strict=True)
    ]


def first_probabilities(nodes: Sequence[Node], scenario: Scenario) -> Floats:
    """Return the chance of each state at time 0. States are numbered in C order over each node's level and phase."""
    mass: Floats = np.ones(1)
    for node, held in zip(nodes, scenario.node_initial_energy, strict=True):
        own = np.outer(np.arange(node.capacity + 1) == held, node.shares)
        mass = np.outer(mass, own).reshape(-1)
    return mass


def after_harvest(rows: Floats, harvests: Sequence[Floats]) -> Floats:
    """Multiply each of rows[n, states] by the Kronecker product of a matrix for each node, without forming it."""
    count = len(rows)
    done = 1
    for matrix in harvests[:-1]:  # many small products, as the threads of one large one stall on a busy machine
        rows = matrix @ rows.reshape(count * done, len(matrix), -1)
        done *= len(matrix)
    return (rows.reshape(count, done, -1) @ harvests[-1].T).reshape(count, -1)


def laws_of(scenario: Scenario) -> list[Law]:
    """For a scenario that a solver's scope has admitted, and so has a law at every node."""
    return [harvester.law for harvester in scenario.harvesters if harvester.law is not None]


def _probabilities(law: Law, dt: float, capacity: int) -> Floats:
    """A switch may flip within a step, even twice, so the joint law of count and phase is a matrix exponential."""
    from scipy.linalg import expm
    from scipy.special import gammaln, pdtrc

    mean = max(law.rates) * dt
    counts = np.arange(np.count_nonzero(pdtrc(np.arange(capacity), mean) > _NEGLIGIBLE) + 1)
    if not law.flips:
        probabilities = np.exp(counts * math.log(mean) - mean - gammaln(counts + 1))
        probabilities[-1] = 1 - probabilities[:-1].sum()
        return probabilities[None, None]
    turn_on, turn_off = law.flips
    arrival = np.eye(len(counts), k=1) - np.eye(len(counts))
    arrival[-1] = 0  # the last count keeps what reaches it
    generator = np.kron(np.diag(law.rates), arrival)
    generator += np.kron([[-turn_on, turn_on], [turn_off, -turn_off]], np.eye(len(counts)))
    return np.ascontiguousarray(expm(generator * dt).reshape(2, len(counts), 2, -1)[:, 0].clip(0))


def count_states(scenario: Scenario, capacities: Sequence[Any]) -> int:
    """Return the number of combinations of batteries and phases."""
    return math.prod(capacity + 1 for capacity in capacities) * 2 ** len(scenario.switched_nodes)


def expected_rows(scenario: Scenario) -> int:
    """A guess at the ages that a value table tells apart, to refuse a size before trying it."""
    return math.ceil(max(2 / min(scenario.node_rates), scenario.delay) / scenario.dt) + 2


def check_states(states: int, what: str) -> None:
    if states > MAX_STATES:
        raise UnavailableError(f"the state is too large for {what}: over {MAX_STATES:,} ages × battery levels")


def mean_age_constant(scenario: Scenario) -> float:
    """The part of the area that no policy changes, over the horizon."""
    delay = scenario.delay
    dt = scenario.dt
    span = scenario.horizon - scenario.delay
    if span <= 0:
        return scenario.horizon / 2
    shares = step_shares(scenario)
    return (delay**2 / 2 + delay * span + dt**2 * float(shares @ shares) / 2) / scenario.horizon


def mean_age_of(value: float, scenario: Scenario) -> float:
    return mean_age_constant(scenario) + value * scenario.dt**2 / scenario.horizon


def step_shares(scenario: Scenario) -> Floats:
    """For each step in which a transmission can still pay, the share of it that lies before T - D."""
    span = max((scenario.horizon - scenario.delay) / scenario.dt, 0.0)
    return np.minimum(span - np.arange(min(math.ceil(span), scenario.steps)), 1.0)
