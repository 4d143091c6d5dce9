"""The exact expected score of a policy without memory, by carrying the state's distribution forward."""

from collections import deque
from collections.abc import Callable

import numpy as np

from aoi_gym.core import Floats, Observations
from aoi_gym.relay.control import dynamics_of
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.ages import Between, age_grid
from aoi_gym.relay.solvers.online.chain import (
    after_harvest,
    check_states,
    count_states,
    expected_rows,
    first_probabilities,
    mean_age_of,
    nodes_of,
    step_shares,
)
from aoi_gym.relay.solvers.scope import ANY_LINK, Scope

_NEGLIGIBLE = 1e-15  # the oldest age is dropped once it is this unlikely
_EXPECTED_AGES = ((4, 8), (8, 2))  # their grid: up to so many waits for a success, so many points in a step
_SCOPE = Scope("an exact score", ANY_LINK, needs_law=True, needs_capacity=True)


def check_size(scenario: Scenario) -> None:
    _SCOPE.admit(scenario)
    check_states(count_states(scenario, scenario.node_capacity) * expected_rows(scenario), _SCOPE.solver)


def expected_age(policy: Callable[[Observations, int], Floats], scenario: Scenario) -> float:
    """The policy gives the probabilities[n, 2] of a wait and of a transmit, for obs[n, k] at a step."""
    nodes = nodes_of(scenario, scenario.node_capacity)
    flight_steps = min(scenario.grid.flight_steps, scenario.steps)

    # States are numbered in C order over each node's battery and phase.
    shape = [size for node in nodes for size in (node.capacity + 1, node.phases)]
    coordinates = np.indices(shape).reshape(len(shape), -1).T
    charged = np.flatnonzero(coordinates[:, ::2].all(axis=1))
    batteries = coordinates[charged, ::2]
    switches = coordinates[charged, 1::2][:, scenario.switched_nodes]
    layout = scenario.layout
    harvests = {
        steps: [node.matrix().T for node in nodes_of(scenario, scenario.node_capacity, steps)]
        for steps in (1, flight_steps)
    }
    wait = scenario.slot / scenario.dt / scenario.delivery_chance
    fine = [(waits * wait, density) for waits, density in _EXPECTED_AGES if scenario.age_is_expected]
    ages = age_grid(scenario.steps + flight_steps + 1, *fine)
    after_waiting = Between.of(ages + 1, ages)
    after_sending = [
        (Between.of((1 - through) * ages + flight_steps, ages), chance)
        for through, chance in dynamics_of(scenario).outcomes()
    ]

    # free[age, state] has a free link. For each of the next steps, `landing` has those whose link is free from then on.
    free = first_probabilities(nodes, scenario)[None]
    landing = deque(np.zeros_like(free) for _ in range(flight_steps - 1))
    shares = step_shares(scenario)
    total = 0.0
    for step in range(len(shares)):
        own = ages[: len(free)]
        entries = {
            "batteries": np.tile(batteries, (len(free), 1)),
            "age": np.repeat(own * scenario.dt, len(charged)),
            "in_flight": 0.0,
            "switches": np.tile(switches, (len(free), 1)),
            "time_left": scenario.horizon - step * scenario.dt,
        }
        obs = layout.build(len(free) * len(charged), entries)
        sending = free[:, charged] * policy(obs, step)[:, 1].reshape(len(free), -1)
        free[:, charged] -= sending
        spent = np.zeros_like(free)
        spent[:, charged - charged[0]] = sending  # the first charged state has one packet at each node

        flight = shares[step : step + flight_steps]
        cost_of_sending = (1 - scenario.delivery_chance) * own * flight.sum() + flight @ np.arange(len(flight))
        total += float(free.sum(axis=1) @ own * shares[step] + spent.sum(axis=1) @ cost_of_sending)

        sent = _added([_moved(spent * chance, move) for move, chance in after_sending])
        landing.append(after_harvest(sent, harvests[flight_steps]))
        free = _added([after_harvest(_moved(free, after_waiting), harvests[1]), landing.popleft()])
        check_states(free.size, _SCOPE.solver)
    return mean_age_of(total, scenario)


def _moved(mass: Floats, move: Between) -> Floats:
    """Share each age's mass between the two points of the grid around where it goes, which keeps the mean."""
    from scipy.sparse import csc_array

    count = len(mass)
    below, share = move.below[:count], move.share[:count]
    entries = (
        np.stack([1 - share, share], axis=1).ravel(),
        np.stack([below, below + 1], axis=1).ravel(),
        2 * np.arange(count + 1),
    )
    return csc_array(entries, shape=(below.max() + 2, count)) @ mass


def _added(masses: list[Floats]) -> Floats:
    total = np.zeros((max(map(len, masses)), masses[0].shape[1]))
    for mass in masses:
        total[: len(mass)] += mass
    return total[: np.flatnonzero(total.sum(axis=1) >= _NEGLIGIBLE).max(initial=0) + 1]
