"""What a scenario is, to its simulator and its solvers: its links, its ages, their cost, and one step.

`Dynamics.step` is the plain reference. The tests hold the compiled kernels and the tuned solvers to it, and the
general solver of small tasks is built from it. A step has four parts:

1. If no update is in flight, the link that the action names starts one, provided that each of its payers has a packet.
2. The cost of every age at the destination is paid. An age rises with slope 1, and drops when its update lands.
3. An update that lands during the step frees the channel, whether or not it gets through.
4. The packets that have arrived are stored, as far as there is room.

Ages count steps. Every array has a row for each of any number of states.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from aoi_gym.core import (
    ROUNDING,
    Arrays,
    Bools,
    Floats,
    Int32s,
    Ints,
    Observations,
    StepGrid,
    UnavailableError,
    integral_at,
)
from aoi_gym.relay.kernels import costed, physics
from aoi_gym.relay.scenario import Scenario

Integral = Callable[[Floats], Floats]  # of a cost per unit of time, from an age of 0 up to each of these


class Kernel(Protocol):
    """A compiled step and its arrays, as `physics.py` describes them."""

    def rules_of(self, scenario: Scenario) -> Floats: ...

    def first_state(self, scenario: Scenario) -> Int32s: ...

    def named_rows(self, state: Int32s, totals: Floats, nodes: int) -> Arrays: ...

    def advance(
        self,
        state: Int32s,
        totals: Floats,
        arrivals: Int32s,
        rules: Floats,
        actions: Ints,
        obs: Observations,
        rewards: Floats,
    ) -> int: ...

    def settle(self, state: Int32s, totals: Floats, arrivals: Int32s, rules: Floats, obs: Observations) -> None: ...


class Link(NamedTuple):
    """A way over which one action sends an update."""

    payers: tuple[int, ...]  # the nodes that each spend a packet, and transmit in turn
    service_times: tuple[float, ...]
    grid: StepGrid
    delivery_probability: float = 1.0


class State(NamedTuple):
    batteries: Ints  # [n, nodes]
    ages: Floats  # [n, ages], at the destination
    sending: Ints  # [n]: the link whose update is in flight, counted from 1, or 0
    flown: Ints  # [n]: for how many steps it has been in flight
    relayed: Floats  # [n, m]: what else the dynamics remember, such as the updates that relays hold


def area_under(ages: Floats) -> Floats:
    """The integral of the age itself."""
    return ages**2 / 2


class Dynamics:
    """One agent and some links, which share a channel. Action 0 waits, and action k sends on link k to refresh age k.

    A subclass sets `links` and `kernel`, and overrides whatever else differs. `control.dynamics_of` picks it.

    Attributes:
        weights: of each age in the score. They sum to 1.
        tracked: the scenario whose state is simulated, which may be more than is observed.
        fields: those of the scenario that `step` takes into account, beside the ones that every solver does.
        total_rows: how many rows of `totals` the kernel needs.
    """

    kernel: Kernel
    links: tuple[Link, ...]
    weights: tuple[float, ...] = (1.0,)
    fields: tuple[str, ...] = ()
    total_rows: int = physics.TOTALS
    cost_integral: Integral = staticmethod(area_under)

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = self.tracked = scenario

    def _use(self, kernel: Kernel, birth_rows: Sequence[int] = (physics.DELIVERED,)) -> None:
        """Take a kernel that pays for the area under the age, and have it pay the scenario's cost, if it has one."""
        self.kernel = kernel
        if self.scenario.cost is not None:
            self.cost_integral = functools.partial(integral_at, self.scenario.cost)
            self.kernel = costed.CostedKernel(kernel, self.scenario, birth_rows)
            self.total_rows = costed.BIRTHS + self.num_ages

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.scenario,)  # a kernel is a module, which cannot be pickled

    @property
    def num_ages(self) -> int:
        return len(self.weights)

    def _allowed(self, batteries: Ints, is_free: Bools) -> Bools:
        can_start = [is_free & (batteries[..., link.payers] > 0).all(axis=-1) for link in self.links]
        return np.stack([np.ones_like(is_free), *can_start], axis=-1)

    # The reference step.

    def first_state(self) -> State:
        nothing = np.zeros(1, np.int64)
        batteries = np.array([self.scenario.node_initial_energy])
        return State(batteries, np.zeros((1, self.num_ages)), nothing, nothing, np.zeros((1, 0)))

    def allowed(self, state: State) -> Bools:
        """Return the masks of states, in the shape that `Scenario.masks` gives."""
        return self._allowed(state.batteries, state.sending == 0)

    def outcomes(self, link: int = 0) -> list[tuple[float, float]]:
        """Return each share of an update on this link that may get through, with its probability."""
        probability = self.links[link].delivery_probability
        if probability < 1 and self.scenario.feedback:
            return [(1.0, probability), (0.0, 1 - probability)]
        if probability < 1 and not self.scenario.cost_is_age:
            raise UnavailableError("without feedback the age is an expected one, which serves only a linear cost")
        return [(probability, 1.0)]

    def step(
        self,
        state: State,
        actions: Ints,
        length: float | None = None,
        through: Floats | float = 1.0,
        integral: Integral | None = None,
    ) -> tuple[State, Floats]:
        """Return the state after parts 1 to 3, and the cost[n] of the step.

        Args:
            length: of a step that the horizon cuts short.
            through: [n], the share of an update that arrives if one is due, by one of the `outcomes`.
            integral: to measure something other than the task's own cost.
        """
        length = self.scenario.dt if length is None else length
        starts = self.allowed(state)[np.arange(len(actions)), actions] & (actions > 0)
        sending = np.where(starts, actions, state.sending)
        batteries, ages, cost = state.batteries.copy(), state.ages.copy(), np.zeros(len(actions))
        flown = state.flown + (sending > 0)
        for at, link in enumerate(self.links):
            is_used = sending == at + 1
            batteries[np.ix_(starts & is_used, link.payers)] -= 1
            lands = is_used & self._lands(link, flown, length)
            ages[:, at] -= lands * through * (state.ages[:, at] - state.flown)  # the update is as old as its flight
            cost += self.weights[at] * self._cost(state.ages[:, at], ages[:, at], link, length, integral)
            sending, flown = sending * ~lands, flown * ~lands
        return State(batteries, ages + 1, sending, flown, state.relayed), cost

    def _lands(self, link: Link, flown: Ints, length: float) -> Bools:
        fits = link.grid.landing_offset <= length + ROUNDING * self.scenario.horizon
        return (flown == link.grid.flight_steps) & fits

    def _cost(self, before: Floats, after: Floats, link: Link, length: float, integral: Integral | None) -> Floats:
        """Of an age that is `before` as the step starts, and that a landing during the step would turn into `after`."""
        integral = integral or self.cost_integral
        landing = min(link.grid.landing_offset, length)
        old, new = before * self.scenario.dt, after * self.scenario.dt
        return integral(old + landing) - integral(old) + integral(new + length) - integral(new + landing)

    def harvest(self, state: State, packets: Ints) -> State:
        """Part 4, given the packets[n, nodes] that have arrived. `solvers/online/chain.py` has their probabilities."""
        capacities = [capacity or np.iinfo(np.int64).max for capacity in self.scenario.node_capacity]
        return state._replace(batteries=np.minimum(state.batteries + packets, capacities))

    def waiting(self, rows: Arrays) -> dict[int, int]:
        """From one env's named rows, return the birth of each update that a relay has not passed on, by node."""
        return {}
