"""The exact expected score of a policy without memory, by carrying the state's distribution forward."""

import warnings
from typing import Any

import numpy as np

from aoi_gym.basics.arrays import Floats
from aoi_gym.basics.validation import env_or_scenario
from aoi_gym.errors import DataWarning
from aoi_gym.observations import Layout
from aoi_gym.scenario import Scenario
from aoi_gym.scoring.adapters import ignored_mode
from aoi_gym.scoring.policies import Policy
from aoi_gym.scoring.teams import Team
from aoi_gym.scoring.wrappers.stack import Stack
from aoi_gym.theory.online.chain import (
    Node,
    check_states,
    count_states,
    expected_rows,
    mean_age_constant,
    nodes_of,
    step_shares,
)
from aoi_gym.theory.scope import Scope

_NEGLIGIBLE = 1e-15  # the oldest age is dropped once it is this unlikely
_SCOPE = Scope("an exact score", needs_law=True, needs_capacity=True)


@env_or_scenario
def expected_age(policy: Policy, env: Scenario | str, *, deterministic: bool | None = None) -> float:
    """Return what `evaluate(policy, env).mean_age` converges to, without sampling.

    It needs finite batteries, and Poisson or revealed bursty energy.

    The policy may depend on the observation and, if it is an `Agent`, on the step. It is asked about every state
    in which it could transmit, so it must keep no memory between calls.

    Examples:
        >>> scenario = Scenario.from_id("AoI/SingleHopUnitBattery-v0")
        >>> round(expected_age(lambda obs: scenario.view(obs).age > 0.85, scenario), 3)
        0.916
    """
    scenario = _SCOPE.admit(env)
    check_states(count_states(scenario, scenario.node_capacity) * expected_rows(scenario), _SCOPE.solver)
    nodes = nodes_of(scenario, scenario.node_capacity)
    flight_steps = scenario.grid.flight_steps
    team = Team(policy, Stack(scenario), deterministic)
    agent = team.members[0].player([0]).agent
    for note in team.notes + ignored_mode(agent.mode, deterministic):
        warnings.warn(note, DataWarning, stacklevel=3)

    # States are numbered in C order over each node's battery and phase.
    shape = [size for node in nodes for size in (node.capacity + 1, node.phases)]
    coordinates = np.indices(shape).reshape(len(shape), -1).T
    charged = np.flatnonzero(coordinates[:, ::2].all(axis=1))
    batteries = coordinates[charged, ::2]
    switches = coordinates[charged, 1::2][:, scenario.switched_nodes]
    layout = Layout(scenario.observation_names)
    harvests = [node.matrix().T for node in nodes]

    # mass[a, state], where a counts the steps since the last start. While an update started at time 0 would still be
    # in flight, `unstarted` holds those that never sent one: as old as the episode, and free to transmit.
    unstarted = _at_time_0(nodes, scenario)[None]
    mass = np.zeros_like(unstarted)
    total = 0.0
    for step, share in enumerate(step_shares(scenario).tolist()):
        if step == flight_steps:
            mass[step] += unstarted[0]
        free = unstarted if step < flight_steps else mass[flight_steps:]
        ages = min(step, flight_steps) + np.arange(len(free))
        entries = {
            "batteries": np.tile(batteries, (len(free), 1)),
            "age": np.repeat(ages * scenario.dt, len(charged)),
            "in_flight": 0.0,
            "switches": np.tile(switches, (len(free), 1)),
            "time_left": scenario.horizon - step * scenario.dt,
        }
        obs = layout.build(len(free) * len(charged), entries)
        with team.in_evaluation_mode():
            sending = free[:, charged] * agent.transmit_probability(obs, step).reshape(len(free), -1)
        free[:, charged] -= sending
        mass[0, charged - charged[0]] += sending.sum(axis=0)  # the first charged state has one packet at each node

        total += share * float(mass.sum(axis=1) @ np.arange(len(mass)))
        if step < flight_steps:
            total += share * step * float(unstarted.sum())
            unstarted = _after_harvest(unstarted, harvests)
        while len(mass) > flight_steps and mass[-1].sum() < _NEGLIGIBLE:
            mass = mass[:-1]
        mass = np.concatenate([np.zeros_like(mass[:1]), _after_harvest(mass, harvests)])
        check_states(mass.size, _SCOPE.solver)
    return mean_age_constant(scenario) + total * scenario.dt**2 / scenario.horizon


def _at_time_0(nodes: list[Node], scenario: Scenario) -> Floats:
    mass: Any = np.ones(1)
    for node, held in zip(nodes, scenario.node_initial_energy, strict=True):
        mass = np.kron(mass, np.kron(np.arange(node.capacity + 1) == held, node.shares))
    return mass


def _after_harvest(mass: Floats, harvests: list[Floats]) -> Floats:
    rows = len(mass)
    columns = mass.T
    for matrix in harvests:  # each product treats the leading axis, then rotates it to the back
        columns = (matrix @ columns.reshape(len(matrix), -1)).T
    return columns.reshape(rows, -1)
