"""The step of `dynamics.py` under joint control, compiled. The other control's kernel shares parts of this one.

Time is counted in whole steps, so no rounding builds up however long an episode lasts. Each quantity is a row over
the n envs, and the loops have no branches where they can help it, so that they compile to SIMD code. The arrays:

    state[NODES + 4 * nodes, n] int32    the rows below, then (BATTERY, CAPACITY, CURSOR, DUE) for each node
    totals[TOTALS, n] float64            AREA so far, the START_HOUR of the episode, and two rows for `erasures.py`
    arrivals[n, width] int32             the step from which each packet can be used: node by node, closed by NEVER
    rules[RULES] float64                 the scenario's constants, from `rules_of`

A revealed switch follows the nodes as one more of them. Its packets are its flips, and an odd count means on.
"""

import numpy as np

from aoi_gym.core import Arrays, Floats, Int32s, Ints, Observations, compiled
from aoi_gym.core.steps import NEVER, ROUNDING
from aoi_gym.relay.scenario import Scenario

# STEP: steps done. DELIVERED: the step that started the freshest landed update. SENT: the step that started the
# update in flight, or IDLE. STARTS: whether an update started with the last step. LIST: room for `harvest`.
STEP, DELIVERED, SENT, STARTS, LIST, NODES = range(6)
# CURSOR: the index of the node's next packet in `arrivals`. DUE: no packet comes before this step.
BATTERY, CAPACITY, CURSOR, DUE, PER_NODE = range(5)
AREA, START_HOUR, STAMP, LUCK, TOTALS = range(5)
IDLE = -1
_LIKELY_PACKETS = 3  # so many in one step are counted without a branch

DT, HORIZON, DELAY, STEPS, LAST_LENGTH, FLIGHT_STEPS, LANDING_OFFSET, _HOURS_PER_UNIT = range(8)
NODE_COUNT, STREAMS = 8, 9  # STREAMS counts the revealed switches too
# Then the observation's column of each of these, which is negative if there is none.
_OBSERVED = ("batteries", "age", "in_flight", "time_left", "time_of_day", "switches")
BATTERIES_AT, AGE_AT, IN_FLIGHT_AT, _TIME_LEFT_AT, _TIME_OF_DAY_AT, _SWITCHES_AT, RULES = range(10, 17)


def rules_of(scenario: Scenario) -> Floats:
    grid = scenario.grid
    return np.array(
        [
            scenario.dt,
            scenario.horizon,
            scenario.delay,
            grid.steps,
            grid.last_length,
            grid.flight_steps,
            grid.landing_offset,
            0.0 if scenario.clock is None else scenario.clock.unit_seconds / 3600,
            scenario.nodes,
            scenario.nodes + len(scenario.revealed_nodes),
            *map(scenario.layout.column, _OBSERVED),
        ]
    )


def first_state(scenario: Scenario) -> Int32s:
    """Return one env's column of `state` at time 0. The batch sets the cursors."""
    column = [0, 0, IDLE, 0, 0]
    for held, capacity in zip(scenario.node_initial_energy, scenario.node_capacity, strict=True):
        column += [held, min(capacity or NEVER, NEVER), 0, 0]
    column += [0, NEVER, 0, 0] * len(scenario.revealed_nodes)
    return np.array(column, dtype=np.int32)


def named_rows(state: Int32s, totals: Floats, nodes: int) -> Arrays:
    """Return views of the rows that change during an episode. Checkpoints store them under these names."""
    return {
        "step": state[STEP],
        "delivered": state[DELIVERED],
        "sent": state[SENT],
        "batteries": state[NODES + BATTERY :: PER_NODE][:nodes],
        "area": totals[AREA],
    }


@compiled(_nrt=False)  # nothing is allocated, so the parts need not count references to the arrays
def advance(
    state: Int32s, totals: Floats, arrivals: Int32s, rules: Floats, actions: Ints, obs: Observations, rewards: Floats
) -> int:
    """Step every env whose episode is not over, and fill `obs[n, k]` and `rewards[n]`.

    Returns how many episodes have just ended, or -1, with nothing changed, if an action is not 0 or 1.
    """
    if not are_zero_or_one(actions):
        return -1
    start_updates(state, rules, actions)
    ended = _pass_time(state, rules, rewards)
    for env in range(len(rewards)):
        totals[AREA, env] -= rewards[env]
    settle(state, totals, arrivals, rules, obs)
    return ended


@compiled(_nrt=False)
def settle(state: Int32s, totals: Floats, arrivals: Int32s, rules: Floats, obs: Observations) -> None:
    """Take in the packets that have arrived by now, and fill `obs[n, k]`. Doing so twice changes nothing."""
    harvest(state, arrivals, rules)
    _observe_link(state, rules, obs)
    observe_clocks(state, totals, rules, obs)
    observe_switches(state, rules, obs)


@compiled(inline="always")
def are_zero_or_one(actions: Ints) -> bool:
    bits = np.int64(0)
    for action in actions.flat:
        bits |= action
    return bool(bits >> 1 == 0)


@compiled(inline="always")
def start_updates(state: Int32s, rules: Floats, actions: Ints) -> None:
    """A transmit starts if nothing is in flight and every node holds a packet. It takes one from each."""
    envs = len(actions)
    steps = int(rules[STEPS])
    for env in range(envs):
        state[STARTS, env] = actions[env] & (state[SENT, env] == IDLE) & (state[STEP, env] < steps)
    for battery in range(NODES + BATTERY, _end_of_nodes(rules), PER_NODE):
        for env in range(envs):
            state[STARTS, env] &= state[battery, env] > 0
    for battery in range(NODES + BATTERY, _end_of_nodes(rules), PER_NODE):
        for env in range(envs):
            state[battery, env] -= state[STARTS, env]


@compiled(inline="always")
def _pass_time(state: Int32s, rules: Floats, rewards: Floats) -> int:
    """Move on by a step, land the updates that are due in it, and pay for its age. Return how many episodes end."""
    dt = rules[DT]
    steps = int(rules[STEPS])
    last_length = rules[LAST_LENGTH]
    flight_steps = int(rules[FLIGHT_STEPS])
    offset = rules[LANDING_OFFSET]
    slack = ROUNDING * rules[HORIZON]
    ended = 0
    for env in range(len(rewards)):
        step = state[STEP, env]
        delivered = state[DELIVERED, env]
        live = step < steps
        sent = step if state[STARTS, env] else state[SENT, env]
        length = last_length if step == steps - 1 else dt
        lands = live & (sent != IDLE) & (step - sent == flight_steps - 1) & (offset <= length + slack)
        drop = sent - delivered if lands else 0
        area = area_of_step((step - delivered) * dt, length, drop * dt, offset)
        rewards[env] = -area if live else 0.0
        state[DELIVERED, env] = delivered + drop
        state[SENT, env] = IDLE if lands else sent
        state[STEP, env] = step + live
        ended += step + 1 == steps
    return ended


@compiled(inline="always")
def area_of_step(age: float, length: float, drop: float, offset: float) -> float:
    """A trapezium, less a parallelogram if an update that is fresher by `drop` lands `offset` into the step."""
    return (age + length / 2) * length - drop * max(length - offset, 0.0)


@compiled(inline="always")
def harvest(state: Int32s, arrivals: Int32s, rules: Floats) -> None:
    """Add the packets that are due to the batteries. What does not fit is lost.

    Few envs have a packet due, and the processor cannot guess which. So they are first listed, without a branch.
    """
    envs = len(arrivals)
    for node in range(int(rules[STREAMS])):
        at = NODES + PER_NODE * node
        listed = np.uint64(0)
        for env in range(envs):
            state[LIST, listed] = env
            listed += np.uint64(state[STEP, env] >= state[at + DUE, env])
        for entry in range(listed):
            due = np.uint64(state[LIST, entry])
            step = state[STEP, due]
            first = np.uint64(state[at + CURSOR, due])
            cursor = first
            for _ in range(_LIKELY_PACKETS):
                cursor += np.uint64(arrivals[due, cursor] <= step)
            while arrivals[due, cursor] <= step:
                cursor += np.uint64(1)
            state[at + CURSOR, due] = cursor
            state[at + DUE, due] = arrivals[due, cursor]
            gained = np.int64(cursor - first)
            state[at + BATTERY, due] = min(state[at + BATTERY, due] + gained, state[at + CAPACITY, due])


@compiled(inline="always")
def _observe_link(state: Int32s, rules: Floats, obs: Observations) -> None:
    """Fill in the batteries, the age and the time in flight."""
    column = np.uint64(rules[BATTERIES_AT])  # unsigned, which spares the test for a negative index
    for battery in range(NODES + BATTERY, _end_of_nodes(rules), PER_NODE):
        for env in range(len(obs)):
            obs[env, column] = state[battery, env]
        column += np.uint64(1)

    dt = rules[DT]
    horizon = rules[HORIZON]
    delay = rules[DELAY]
    steps = int(rules[STEPS])
    last_cut = dt - rules[LAST_LENGTH]  # by how much the horizon shortens the last step
    age_at = np.uint64(rules[AGE_AT])
    in_flight_at = np.uint64(rules[IN_FLIGHT_AT])
    for env in range(len(obs)):
        step = state[STEP, env]
        sent = state[SENT, env]
        cut = last_cut if step == steps else 0.0
        obs[env, age_at] = min((step - state[DELIVERED, env]) * dt - cut, horizon)
        obs[env, in_flight_at] = (sent != IDLE) * (delay - (step - sent) * dt + cut) + 0.0  # + 0.0 clears a minus sign


@compiled(inline="always")
def observe_clocks(state: Int32s, totals: Floats, rules: Floats, obs: Observations) -> None:
    """Fill in the time left and the time of day, where the scenario shows them."""
    dt = rules[DT]
    horizon = rules[HORIZON]
    if rules[_TIME_LEFT_AT] >= 0:
        column = np.uint64(rules[_TIME_LEFT_AT])
        steps = int(rules[STEPS])
        for env in range(len(obs)):
            obs[env, column] = 0.0 if state[STEP, env] == steps else horizon - state[STEP, env] * dt
    if rules[_TIME_OF_DAY_AT] >= 0:
        column = np.uint64(rules[_TIME_OF_DAY_AT])
        for env in range(len(obs)):
            hours = totals[START_HOUR, env] + min(state[STEP, env] * dt, horizon) * rules[_HOURS_PER_UNIT]
            obs[env, column] = hours % 24


@compiled(inline="always")
def observe_switches(state: Int32s, rules: Floats, obs: Observations) -> None:
    column = int(rules[_SWITCHES_AT])
    for flips in range(_end_of_nodes(rules) + BATTERY, NODES + PER_NODE * int(rules[STREAMS]), PER_NODE):
        for env in range(len(obs)):
            obs[env, column] = state[flips, env] & 1
        column += 1


@compiled(inline="always")
def _end_of_nodes(rules: Floats) -> int:
    return NODES + PER_NODE * int(rules[NODE_COUNT])
