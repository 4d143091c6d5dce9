"""The step of `dynamics.py` for several sources, compiled. The arrays are those of `physics.py`, with more rows.

    SENDER              in `state`, after the nodes and switches: the source whose update is, or was last, in flight
    LOST                next: how many updates have been lost
    BIRTH, ATTEMPTS     then, for each source: the step that started its freshest landed update, and how many of its
                        updates have been due to land
    STAMP               in `totals`: the weighted mean of the births, so that the reward takes no sum over the sources

The hash of LUCK with a source and its ATTEMPTS decides an update's fate, which is so the same under every policy.
"""

import numpy as np

from aoi_gym.core import Arrays, Floats, Int32s, Ints, Observations, compiled
from aoi_gym.core.steps import ROUNDING
from aoi_gym.relay.kernels import physics
from aoi_gym.relay.kernels.erasures import uniform
from aoi_gym.relay.kernels.physics import (
    AREA,
    BATTERIES_AT,
    BATTERY,
    DELAY,
    DELIVERED,
    DT,
    FLIGHT_STEPS,
    HORIZON,
    IDLE,
    IN_FLIGHT_AT,
    LANDING_OFFSET,
    LAST_LENGTH,
    LIST,
    LUCK,
    NODE_COUNT,
    NODES,
    PER_NODE,
    SENT,
    STAMP,
    STARTS,
    STEP,
    STEPS,
    STREAMS,
    area_of_step,
    harvest,
    observe_clocks,
    observe_switches,
)
from aoi_gym.relay.scenario import Scenario

_SENDER, _LOST, _SOURCES = range(3)
_BIRTH, _ATTEMPTS, _PER_SOURCE = range(3)

# After the rules of `physics.py` come K, two columns of the observation, the K weights and the K chances of delivery.
_SOURCE_COUNT, _AGES_AT, _SENDING_AT, _WEIGHTS = range(physics.RULES, physics.RULES + 4)
_ENVS_AT_ONCE = 16  # whose entries of a row of `state` share a line of the processor's cache


def rules_of(scenario: Scenario) -> Floats:
    layout = scenario.layout
    own = [scenario.sources, layout.column("ages"), layout.column("sending")]
    return np.concatenate([physics.rules_of(scenario), own, scenario.source_weights, scenario.delivery_chances])


def first_state(scenario: Scenario) -> Int32s:
    column = np.pad(physics.first_state(scenario), (0, _SOURCES + _PER_SOURCE * scenario.sources))
    column[DELIVERED] = scenario.sources  # the row is spare here, and tells `named_rows` where the sources' rows begin
    return column


def birth_rows(scenario: Scenario) -> range:
    first = NODES + PER_NODE * (scenario.nodes + len(scenario.revealed_nodes)) + _SOURCES + _BIRTH
    return range(first, first + _PER_SOURCE * scenario.sources, _PER_SOURCE)


def named_rows(state: Int32s, totals: Floats, nodes: int) -> Arrays:
    own = state[-_SOURCES - _PER_SOURCE * state[DELIVERED, 0] :]
    return physics.named_rows(state, totals, nodes) | {
        "delivered": totals[STAMP],
        "sender": own[_SENDER],
        "lost": own[_LOST],
        "births": own[_SOURCES + _BIRTH :: _PER_SOURCE],
        "attempts": own[_SOURCES + _ATTEMPTS :: _PER_SOURCE],
    }


@compiled(_nrt=False)
def advance(
    state: Int32s, totals: Floats, arrivals: Int32s, rules: Floats, actions: Ints, obs: Observations, rewards: Floats
) -> int:
    """As `physics.advance`, for actions from 0 to K."""
    for action in actions:
        if not 0 <= action <= rules[_SOURCE_COUNT]:
            return -1
    _start_updates(state, rules, actions)
    ended = _pass_time(state, totals, rules, rewards)
    settle(state, totals, arrivals, rules, obs)
    return ended


@compiled(_nrt=False)
def settle(state: Int32s, totals: Floats, arrivals: Int32s, rules: Floats, obs: Observations) -> None:
    """As `physics.settle`."""
    harvest(state, arrivals, rules)
    for first in range(0, len(obs), _ENVS_AT_ONCE):
        _observe_nodes(state, rules, obs, first, min(first + _ENVS_AT_ONCE, len(obs)))
    _observe_link(state, rules, obs)
    observe_clocks(state, totals, rules, obs)
    observe_switches(state, rules, obs)


@compiled(inline="always")
def _start_updates(state: Int32s, rules: Floats, actions: Ints) -> None:
    """An update starts if nothing is in flight, and its source and every relay hold a packet. Each pays one."""
    envs, steps = len(actions), int(rules[STEPS])
    batteries = NODES + BATTERY
    first_relay, end = batteries + PER_NODE * int(rules[_SOURCE_COUNT]), batteries + PER_NODE * int(rules[NODE_COUNT])
    for env in range(envs):
        state[STARTS, env] = (actions[env] > 0) & (state[SENT, env] == IDLE) & (state[STEP, env] < steps)
    for relay in range(first_relay, end, PER_NODE):
        for env in range(envs):
            state[STARTS, env] &= state[relay, env] > 0
    for env in range(envs):
        battery = np.uint64(batteries + PER_NODE * max(actions[env] - 1, 0))
        state[STARTS, env] &= state[battery, env] > 0
        state[battery, env] -= state[STARTS, env]
    for relay in range(first_relay, end, PER_NODE):
        for env in range(envs):
            state[relay, env] -= state[STARTS, env]
    sender = np.uint64(_own_rows(rules) + _SENDER)
    for env in range(envs):
        state[SENT, env] += state[STARTS, env] * (state[STEP, env] - IDLE)
        state[sender, env] += state[STARTS, env] * (actions[env] - 1 - state[sender, env])


@compiled(inline="always")
def _pass_time(state: Int32s, totals: Floats, rules: Floats, rewards: Floats) -> int:
    """Move on by a step, land or lose the updates that are due in it, and pay for the ages."""
    dt, last_length = rules[DT], rules[LAST_LENGTH]
    steps = int(rules[STEPS])
    flight_steps = int(rules[FLIGHT_STEPS])
    offset = rules[LANDING_OFFSET]
    slack = ROUNDING * rules[HORIZON]
    due = np.uint64(0)
    for env in range(len(rewards)):  # list them without a branch, as `harvest` does
        step, sent = state[STEP, env], state[SENT, env]
        length = last_length if step == steps - 1 else dt
        state[LIST, due] = env
        due += np.uint64(
            (step < steps) & (sent != IDLE) & (step - sent == flight_steps - 1) & (offset <= length + slack)
        )
    rewards[:] = 0.0
    _land(state, totals, rules, due, rewards)
    ended = 0
    for env in range(len(rewards)):
        step, drop = state[STEP, env], rewards[env]
        length = last_length if step == steps - 1 else dt
        area = area_of_step((step - totals[STAMP, env]) * dt, length, drop * dt, offset) * (step < steps)
        rewards[env] = 0.0 - area
        totals[AREA, env] += area
        totals[STAMP, env] += drop
        state[STEP, env] = step + (step < steps)
        ended += step + 1 == steps
    return ended


@compiled(inline="always")
def _land(state: Int32s, totals: Floats, rules: Floats, listed: np.uint64, drops: Floats) -> None:
    """End the flights of the listed envs, and fill in by how many steps the weighted mean of their ages drops."""
    own, sources = _own_rows(rules), int(rules[_SOURCE_COUNT])
    sender, lost = np.uint64(own + _SENDER), np.uint64(own + _LOST)
    for entry in range(listed):
        env = np.uint64(state[LIST, entry])
        source = state[sender, env]
        rows = own + _SOURCES + _PER_SOURCE * source
        birth, attempts = np.uint64(rows + _BIRTH), np.uint64(rows + _ATTEMPTS)
        state[attempts, env] += 1
        draw = uniform(np.uint64(np.int64(totals[LUCK, env])), np.uint64(state[attempts, env] * sources + source))
        arrives = draw < rules[np.uint64(_WEIGHTS + sources + source)]
        drop = arrives * (state[SENT, env] - state[birth, env])
        state[birth, env] += drop
        state[lost, env] += not arrives
        state[SENT, env] = IDLE
        drops[env] = rules[np.uint64(_WEIGHTS + source)] * drop


@compiled(inline="always")
def _observe_nodes(state: Int32s, rules: Floats, obs: Observations, first: int, last: int) -> None:
    """Fill in the batteries and the ages of a few envs."""
    envs = range(np.uint64(first), np.uint64(last))  # unsigned, which spares the test for a negative index
    for node in range(int(rules[NODE_COUNT])):
        row, column = np.uint64(NODES + BATTERY + PER_NODE * node), np.uint64(rules[BATTERIES_AT] + node)
        for env in envs:
            obs[env, column] = state[row, env]
    dt, horizon = rules[DT], rules[HORIZON]
    births = _own_rows(rules) + _SOURCES + _BIRTH
    for source in range(int(rules[_SOURCE_COUNT])):
        row, column = np.uint64(births + _PER_SOURCE * source), np.uint64(rules[_AGES_AT] + source)
        for env in envs:
            obs[env, column] = min(state[STEP, env] * dt, horizon) - state[row, env] * dt


@compiled(inline="always")
def _observe_link(state: Int32s, rules: Floats, obs: Observations) -> None:
    sender = _own_rows(rules) + _SENDER
    in_flight_at, sending_at = np.uint64(rules[IN_FLIGHT_AT]), np.uint64(rules[_SENDING_AT])
    for env in range(len(obs)):
        is_busy = state[SENT, env] != IDLE
        flown = min(state[STEP, env] * rules[DT], rules[HORIZON]) - state[SENT, env] * rules[DT]
        obs[env, in_flight_at] = is_busy * (rules[DELAY] - flown) + 0.0  # + 0.0 clears a minus sign
        obs[env, sending_at] = is_busy * (state[sender, env] + 1)


@compiled(inline="always")
def _own_rows(rules: Floats) -> int:
    return NODES + PER_NODE * int(rules[STREAMS])
