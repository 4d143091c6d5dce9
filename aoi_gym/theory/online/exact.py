"""The exact expected score of a policy without memory, by carrying the state's distribution forward."""

import warnings
from typing import Any

import numpy as np

from aoi_gym.basics.arrays import Floats
from aoi_gym.basics.validation import env_or_scenario
from aoi_gym.errors import DataWarning
from aoi_gym.observations import Layout
from aoi_gym.scenario import Scenario
from aoi_gym.scoring.adapters import Adapter, as_agent, ignored_mode
from aoi_gym.scoring.wrappers.stack import Stack
from aoi_gym.theory.online.chain import (
    Chain,
    build_chain,
    check_states,
    mean_age_constant,
    step_shares,
)
from aoi_gym.theory.scope import Scope

_NEGLIGIBLE = 1e-15  # the oldest age is dropped once it is this unlikely
_SCOPE = Scope("an exact score", needs_law=True, needs_capacity=True)


@env_or_scenario
def expected_age(policy: Any, env: Scenario | str, *, deterministic: bool | None = None) -> float:
    """Return what `evaluate(policy, env).mean_age` converges to, for Poisson energy and finite batteries.

    The policy may depend on the observation and, if it is an `Agent`, on the step. It is asked about every state
    in which it could transmit, so it must keep no memory between calls.

    >>> scenario = Scenario.from_id("AoI/SingleHopUnitBattery-v0")
    >>> round(expected_age(lambda obs: scenario.view(obs).age > 0.85, scenario), 3)
    0.916
    """
    scenario = _SCOPE.admit(env)
    chain = build_chain(scenario, scenario.node_capacity, _SCOPE.solver)
    agent = as_agent(policy, deterministic)
    notes = agent.check_fit(Stack(scenario)) if isinstance(agent, Adapter) else []
    for note in notes + ignored_mode(agent, deterministic):
        warnings.warn(note, DataWarning, stacklevel=3)
    agent.start(scenario, [0])
    charged = np.flatnonzero(chain.charged)
    batteries = np.transpose(np.unravel_index(charged, chain.levels))
    layout = Layout(scenario.observation_names)
    harvests = [_harvest_matrix(chain, node) for node in range(scenario.nodes)]

    # mass[a, batteries], where a counts the steps since the last start. Until the first start, the last row is
    # "never started": as old as the episode, and free to transmit whatever its age.
    mass = np.zeros((1, len(chain.charged)))
    mass[0, np.ravel_multi_index(scenario.node_initial_energy, chain.levels.tolist())] = 1.0
    unstarted = mass
    mass = np.zeros_like(mass)
    total = 0.0
    for step, share in enumerate(step_shares(scenario).tolist()):
        if step == chain.flight_steps:
            mass[step] += unstarted[0]
        free = unstarted if step < chain.flight_steps else mass[chain.flight_steps :]
        ages = min(step, chain.flight_steps) + np.arange(len(free))
        entries = {
            "batteries": np.tile(batteries, (len(free), 1)),
            "age": np.repeat(ages * scenario.dt, len(charged)),
            "in_flight": 0.0,
            "time_left": scenario.horizon - step * scenario.dt,
        }
        obs = layout.build(len(free) * len(charged), entries)
        sending = free[:, charged] * agent.transmit_probability(obs, step).reshape(len(free), -1)
        free[:, charged] -= sending
        mass[0, charged - chain.spend] += sending.sum(axis=0)

        total += share * float(mass.sum(axis=1) @ np.arange(len(mass)))
        if step < chain.flight_steps:
            total += share * step * float(unstarted.sum())
            unstarted = _after_harvest(unstarted, harvests)
        while len(mass) > chain.flight_steps and mass[-1].sum() < _NEGLIGIBLE:
            mass = mass[:-1]
        mass = np.concatenate([np.zeros_like(mass[:1]), _after_harvest(mass, harvests)])
        check_states(mass.size, _SCOPE.solver)
    return mean_age_constant(scenario) + total * scenario.dt**2 / scenario.horizon


def _harvest_matrix(chain: Chain, node: int) -> Floats:
    """Return matrix[after, before]: the chance that one step's arrivals take a battery between these levels."""
    before = np.arange(chain.levels[node])
    matrix = np.zeros((len(before), len(before)))
    for count, chance in enumerate(chain.chances[node]):
        matrix[np.minimum(before + count, before[-1]), before] += chance
    return matrix


def _after_harvest(mass: Floats, harvests: list[Floats]) -> Floats:
    rows = len(mass)
    columns = mass.T
    for matrix in harvests:  # each product treats the leading axis, then rotates it to the back
        columns = (matrix @ columns.reshape(len(matrix), -1)).T
    return columns.reshape(rows, -1)
