"""The law of one step, stated plainly. The compiled kernels and the dynamic programs are held to it by tests.

An update travels over legs (see `control.py`): one from the source to the destination under joint control, or one for
each node. A step has four parts:

1. If the air is free, the last leg that is asked to send, and can, does. Each of its payers spends a packet.
2. The age at the destination is paid for. It rises with slope 1, and drops when an update lands there.
3. A transmission that ends during the step frees the air, and hands its update to the next leg, unless it is lost.
4. The packets that have arrived are stored, as far as there is room.

Ages count steps. Every array has a row for each of any number of states.
"""

import copy
from typing import NamedTuple

import numpy as np

from aoi_gym.basics.arrays import Bools, Floats, Ints
from aoi_gym.basics.grid import ROUNDING
from aoi_gym.scenario import Scenario
from aoi_gym.simulation.control import control_of

NOBODY = -1


class State(NamedTuple):
    batteries: Ints  # [n, nodes]
    held: Floats  # [n, legs + 1]: the age of the update at the start of each leg, and last that at the destination
    sent: Floats  # [n, legs]: the age of the update that each leg has carried last, or carries
    sender: Ints  # [n]: the leg that is on the air, or NOBODY
    flown: Ints  # [n]: for how many steps it has been; 0 if there is none

    @property
    def age(self) -> Floats:
        return self.held[:, -1]


def first_state(scenario: Scenario) -> State:
    legs = control_of(scenario).seats
    batteries = np.array([scenario.node_initial_energy])
    return State(batteries, np.zeros((1, legs + 1)), np.zeros((1, legs)), np.array([NOBODY]), np.array([0]))


def can_send(scenario: Scenario, state: State) -> Bools:
    """Return [n, legs]: whether the air is free, each payer holds a packet, and there is something new to send."""
    charged = np.transpose([state.batteries[:, leg.payers].all(axis=1) for leg in control_of(scenario).legs])
    has_news = state.held[:, :-1] < state.sent
    has_news[:, 0] = True  # the source makes a new update for every transmission
    return (state.sender == NOBODY)[:, None] & charged & has_news


def step(
    scenario: Scenario, state: State, wants: Bools, length: float | None = None, through: Floats | float = 1.0
) -> tuple[State, Floats]:
    """Return the state after parts 1 to 3, and the area[n] under the age.

    Args:
        wants: [n, legs], whether each is asked to send.
        length: of a step that the horizon cuts short.
        through: [n], the share of an update that arrives, if one is due: 1 or 0, by one of the `outcomes`.
    """
    legs = control_of(scenario).legs
    dt = scenario.dt
    length = dt if length is None else length
    batteries, held, sent, sender, flown = copy.deepcopy(state)

    starts = wants & can_send(scenario, state)
    for number, leg in reversed(list(enumerate(legs))):
        own = starts[:, number] & (sender == NOBODY)
        batteries[np.ix_(own, leg.payers)] -= 1
        sent[own, number] = held[own, number]
        sender[own] = number

    area = (state.age * dt + length / 2) * length
    flown += sender != NOBODY
    for number, leg in enumerate(legs):
        offset = leg.grid.landing_offset
        lands = (sender == number) & (flown == leg.grid.flight_steps) & (offset <= length + ROUNDING * scenario.horizon)
        drop = lands * through * (held[:, number + 1] - sent[:, number])
        held[:, number + 1] -= drop
        area -= (number == len(legs) - 1) * drop * dt * max(length - offset, 0.0)
        sender[lands] = NOBODY
        flown[lands] = 0

    held[:, 1:] += 1
    return State(batteries, held, sent + 1, sender, flown), area


def outcomes(scenario: Scenario) -> list[tuple[float, float]]:
    """Return each value that `through` can take, with its chance.

    Without feedback nobody learns which it was. The cost is linear in the age, so its expectation stands in for it.
    """
    chance = scenario.delivery_chance
    return [(1.0, chance), (0.0, 1 - chance)] if scenario.is_lossy and scenario.feedback else [(chance, 1.0)]


def harvest(scenario: Scenario, state: State, packets: Ints) -> State:
    """Part 4, given the packets[n, nodes] that have arrived. `theory/online/chain.py` has their chances."""
    capacities = [capacity or np.iinfo(np.int64).max for capacity in scenario.node_capacity]
    return state._replace(batteries=np.minimum(state.batteries + packets, capacities))
