"""The reference step under per-node control, compiled. The arrays are those of `physics.py`, and so is the harvest.

An update is known by its birth: the step at which the source sent it. After the rows of `physics.py`, `state` has

    SENDER                  the node that is on the air, or IDLE; SENT is the step at which it began
    HELD, PASSED            for each node, the births of the update that it holds and of the last one that it sent

The source always holds a newborn update. Switches are tracked whether or not they are revealed, as `state()` shows
them. Actions are [n, nodes], and observations [n, nodes, k].
"""

import numpy as np

from aoi_gym.core import Arrays, Floats, Int32s, Ints, Observations, compiled
from aoi_gym.core.steps import ROUNDING
from aoi_gym.relay.kernels import physics
from aoi_gym.relay.kernels.physics import (
    AREA,
    BATTERY,
    DELIVERED,
    DT,
    HORIZON,
    IDLE,
    LAST_LENGTH,
    NODE_COUNT,
    NODES,
    PER_NODE,
    SENT,
    STARTS,
    STEP,
    STEPS,
    are_zero_or_one,
    area_of_step,
    harvest,
    observe_clocks,
    observe_switches,
)
from aoi_gym.relay.scenario import Scenario

_HELD, _PASSED, _ROWS_PER_NODE = range(3)

# After the rules of `physics.py` come the columns of these entries, and then three numbers for each node's hop.
_OBSERVED = ("battery", "held_age", "sent_age", "in_flight", "batteries", "age", "held_ages", "sent_ages")
_BATTERY_AT, _HELD_AGE_AT, _SENT_AGE_AT, _IN_FLIGHT_AT = range(physics.RULES, physics.RULES + 4)
_BATTERIES_AT, _AGE_AT, _HELD_AGES_AT, _SENT_AGES_AT, _HOPS = range(physics.RULES + 4, physics.RULES + 9)
_SERVICE_TIME, _FLIGHT_STEPS, _LANDING_OFFSET, _PER_HOP = range(4)


def rules_of(scenario: Scenario) -> Floats:
    hops = [
        (service_time, grid.flight_steps, grid.landing_offset)
        for service_time, grid in zip(scenario.service_times, scenario.hop_grids, strict=True)
    ]
    columns = list(map(scenario.layout.column, _OBSERVED))
    shared = physics.rules_of(scenario)
    shared[physics.STREAMS] = scenario.nodes + len(scenario.switched_nodes)  # tracked, even where they are hidden
    return np.concatenate([shared, columns, np.ravel(hops)])


def first_state(scenario: Scenario) -> Int32s:
    """Return one env's column of `state` at time 0."""
    own_rows = [IDLE] + [0] * _ROWS_PER_NODE * scenario.nodes
    return np.append(physics.first_state(scenario.revealed()), own_rows).astype(np.int32)


def named_rows(state: Int32s, totals: Floats, nodes: int) -> Arrays:
    updates = state[-_ROWS_PER_NODE * nodes :]
    return physics.named_rows(state, totals, nodes) | {
        "sender": state[-_ROWS_PER_NODE * nodes - 1],
        "held": updates[_HELD::_ROWS_PER_NODE],
        "passed": updates[_PASSED::_ROWS_PER_NODE],
    }


@compiled(_nrt=False)
def advance(
    state: Int32s, totals: Floats, arrivals: Int32s, rules: Floats, actions: Ints, obs: Observations, rewards: Floats
) -> int:
    """As `physics.advance`."""
    if not are_zero_or_one(actions):
        return -1
    _choose_senders(state, rules, actions)
    _start_transmissions(state, rules)
    _land_at_relays(state, rules)
    ended = _pass_time(state, rules, rewards)
    for env in range(len(rewards)):
        totals[AREA, env] -= rewards[env]
    settle(state, totals, arrivals, rules, obs)
    return ended


@compiled(_nrt=False)
def settle(state: Int32s, totals: Floats, arrivals: Int32s, rules: Floats, obs: Observations) -> None:
    """As `physics.settle`."""
    harvest(state, arrivals, rules)
    _observe_air(state, rules, obs)
    for node in range(obs.shape[1]):
        _observe_own(state, rules, node, obs)
        observe_clocks(state, totals, rules, obs[:, node])
        if rules[_AGE_AT] >= 0:
            _observe_all_nodes(state, rules, obs[:, node])
            observe_switches(state, rules, obs[:, node])


@compiled(inline="always")
def _choose_senders(state: Int32s, rules: Floats, actions: Ints) -> None:
    """Set STARTS to the node that begins to send, or IDLE. Of several that can, the last one wins."""
    envs, nodes = actions.shape
    steps = int(rules[STEPS])
    for env in range(envs):
        state[STARTS, env] = IDLE
    for node in range(nodes):
        battery = NODES + PER_NODE * node + BATTERY
        at = _rows_of(state, rules, node)
        for env in range(envs):
            is_free = (state[SENT, env] == IDLE) & (state[STEP, env] < steps)
            has_news = (node == 0) | (state[at + _HELD, env] > state[at + _PASSED, env])
            starts = (actions[env, node] == 1) & is_free & has_news & (state[battery, env] > 0)
            state[STARTS, env] = node if starts else state[STARTS, env]


@compiled(inline="always")
def _start_transmissions(state: Int32s, rules: Floats) -> None:
    """The chosen node takes the air, spends a packet of its own, and passes on the update that it holds."""
    envs = state.shape[1]
    sender = _sender_row(state, rules)
    for env in range(envs):
        starts = state[STARTS, env] != IDLE
        state[SENT, env] = state[STEP, env] if starts else state[SENT, env]
        state[sender, env] = state[STARTS, env] if starts else state[sender, env]
    for node in range(int(rules[NODE_COUNT])):
        battery = NODES + PER_NODE * node + BATTERY
        at = _rows_of(state, rules, node)
        for env in range(envs):
            starts = state[STARTS, env] == node
            state[battery, env] -= starts
            state[at + _PASSED, env] += starts * (state[at + _HELD, env] - state[at + _PASSED, env])


@compiled(inline="always")
def _land_at_relays(state: Int32s, rules: Floats) -> None:
    """A transmission that ends during this step frees the air, and gives the next relay its update."""
    sender = _sender_row(state, rules)
    for node in range(int(rules[NODE_COUNT]) - 1):
        passed = _rows_of(state, rules, node) + _PASSED
        received = _rows_of(state, rules, node + 1) + _HELD
        landing_step, latest_start = _timing_of(rules, node)
        for env in range(state.shape[1]):
            sent = state[SENT, env]
            lands = (state[sender, env] == node) & (state[STEP, env] - sent == landing_step) & (sent <= latest_start)
            state[received, env] += lands * (state[passed, env] - state[received, env])
            state[SENT, env] = IDLE if lands else sent
            state[sender, env] = IDLE if lands else state[sender, env]


@compiled(inline="always")
def _pass_time(state: Int32s, rules: Floats, rewards: Floats) -> int:
    """Move on by a step, land what the last node has sent, and pay for the age. Return how many episodes end."""
    dt = rules[DT]
    steps = int(rules[STEPS])
    last_length = rules[LAST_LENGTH]
    last = int(rules[NODE_COUNT]) - 1
    sender = _sender_row(state, rules)
    newborn = _rows_of(state, rules, 0) + _HELD
    passed = _rows_of(state, rules, last) + _PASSED
    landing_step, latest_start = _timing_of(rules, last)
    offset = rules[_HOPS + _PER_HOP * last + _LANDING_OFFSET]
    ended = 0
    for env in range(len(rewards)):
        step = state[STEP, env]
        sent = state[SENT, env]
        delivered = state[DELIVERED, env]
        live = step < steps
        lands = (state[sender, env] == last) & (step - sent == landing_step) & (sent <= latest_start)
        drop = lands * (state[passed, env] - delivered)
        area = area_of_step((step - delivered) * dt, last_length if step == steps - 1 else dt, drop * dt, offset)
        rewards[env] = -area if live else 0.0
        state[DELIVERED, env] = delivered + drop
        state[SENT, env] = IDLE if lands else sent
        state[sender, env] = IDLE if lands else state[sender, env]
        state[STEP, env] = step + live
        state[newborn, env] = step + live
        ended += step + 1 == steps
    return ended


@compiled(inline="always")
def _timing_of(rules: Floats, node: int) -> tuple[int, int]:
    """Return how many steps after its start a node's transmission lands, and the last start that lands by T."""
    hop = _HOPS + _PER_HOP * node
    landing_step = int(rules[hop + _FLIGHT_STEPS]) - 1
    fits_last_step = rules[hop + _LANDING_OFFSET] <= rules[LAST_LENGTH] + ROUNDING * rules[HORIZON]
    return landing_step, int(rules[STEPS]) - 2 + fits_last_step - landing_step


@compiled(inline="always")
def _observe_own(state: Int32s, rules: Floats, node: int, obs: Observations) -> None:
    """Fill in what a node knows of itself."""
    dt = rules[DT]
    horizon = rules[HORIZON]
    steps = int(rules[STEPS])
    last_cut = dt - rules[LAST_LENGTH]
    battery = NODES + PER_NODE * node + BATTERY
    at = _rows_of(state, rules, node)
    battery_at = np.uint64(rules[_BATTERY_AT])  # unsigned, which spares the test for a negative index
    held_age_at = np.uint64(rules[_HELD_AGE_AT])
    sent_age_at = np.uint64(rules[_SENT_AGE_AT])
    for env in range(len(obs)):
        step = state[STEP, env]
        cut = last_cut if step == steps else 0.0
        obs[env, node, battery_at] = state[battery, env]
        obs[env, node, held_age_at] = _age(step - state[at + _HELD, env], dt, cut, horizon)
        obs[env, node, sent_age_at] = _age(step - state[at + _PASSED, env], dt, cut, horizon)


@compiled(inline="always")
def _observe_air(state: Int32s, rules: Floats, obs: Observations) -> None:
    """Fill in the time until the air is free, which all nodes see alike."""
    dt = rules[DT]
    steps = int(rules[STEPS])
    last_cut = dt - rules[LAST_LENGTH]
    sender = _sender_row(state, rules)
    column = np.uint64(rules[_IN_FLIGHT_AT])
    for env in range(len(obs)):
        step = state[STEP, env]
        service_time = rules[np.uint64(_HOPS + _PER_HOP * max(state[sender, env], 0) + _SERVICE_TIME)]
        left = service_time - (step - state[SENT, env]) * dt + (last_cut if step == steps else 0.0)
        obs[env, 0, column] = (state[sender, env] != IDLE) * left + 0.0  # + 0.0 clears a minus sign
    for node in range(1, obs.shape[1]):
        for env in range(len(obs)):
            obs[env, node, column] = obs[env, 0, column]


@compiled(inline="always")
def _observe_all_nodes(state: Int32s, rules: Floats, obs: Observations) -> None:
    """Fill in one node's obs[n, k] with every node's battery and updates, and the age at the destination."""
    dt = rules[DT]
    horizon = rules[HORIZON]
    for env in range(len(obs)):
        step = state[STEP, env]
        cut = dt - rules[LAST_LENGTH] if step == rules[STEPS] else 0.0
        obs[env, int(rules[_AGE_AT])] = _age(step - state[DELIVERED, env], dt, cut, horizon)
        for node in range(int(rules[NODE_COUNT])):
            at = _rows_of(state, rules, node)
            obs[env, int(rules[_BATTERIES_AT]) + node] = state[NODES + PER_NODE * node + BATTERY, env]
            obs[env, int(rules[_SENT_AGES_AT]) + node] = _age(step - state[at + _PASSED, env], dt, cut, horizon)
            if node:
                obs[env, int(rules[_HELD_AGES_AT]) + node - 1] = _age(step - state[at + _HELD, env], dt, cut, horizon)


@compiled(inline="always")
def _age(steps: int, dt: float, cut: float, horizon: float) -> float:
    """`cut` is by how much the horizon has shortened the last of these steps."""
    return min(max(steps * dt - cut, 0.0), horizon)


@compiled(inline="always")
def _rows_of(state: Int32s, rules: Floats, node: int) -> int:
    return len(state) - _ROWS_PER_NODE * (int(rules[NODE_COUNT]) - node)


@compiled(inline="always")
def _sender_row(state: Int32s, rules: Floats) -> int:
    return _rows_of(state, rules, 0) - 1
