"""The dynamics, written once and compiled. Everything that steps an env comes through `advance`.

Time is counted in whole steps, so no rounding builds up however long an episode lasts. Each quantity is a row over
the n envs, and the loops have no branches where they can help it, so that they compile to SIMD code. The arrays:

    state[NODES + 4 * nodes, n] int32    the rows below, then (BATTERY, CAPACITY, CURSOR, DUE) for each node
    totals[2, n] float64                 AREA so far, and the START_HOUR of the episode
    arrivals[n, nodes, width] int32      the step from which each packet can be used, closed by NEVER
    rules[13] float64                    the scenario's constants, from `rules_of`
"""

import numpy as np
from numpy.typing import NDArray

from aoi_gym.basics.arrays import Floats, Ints, Observations
from aoi_gym.basics.compiling import compiled
from aoi_gym.observations import ABSENT, Layout
from aoi_gym.scenario import Scenario
from aoi_gym.simulation.grid import ROUNDING

Table = NDArray[np.int32]

# STEP: steps done. DELIVERED: the step that started the freshest landed update. SENT: the step that started the
# update in flight, or IDLE. STARTS: whether an update started with the last step.
STEP, DELIVERED, SENT, STARTS, NODES = range(5)
# CURSOR: the index of the node's next packet in `arrivals`. DUE: no packet comes before this step.
BATTERY, CAPACITY, CURSOR, DUE, PER_NODE = range(5)
AREA, START_HOUR = range(2)
IDLE = -1
NEVER = 2**31 - 1

_DT, _HORIZON, _DELAY, _STEPS, _LAST_LENGTH, _FLIGHT_STEPS, _LANDING_OFFSET, _HOURS_PER_UNIT = range(8)
# Then the observation's column of each of these, or ABSENT.
_OBSERVED = ("battery_0", "age", "in_flight", "time_left", "time_of_day")
_BATTERIES_AT, _AGE_AT, _IN_FLIGHT_AT, _TIME_LEFT_AT, _TIME_OF_DAY_AT = range(8, 13)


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
            *map(Layout(scenario.observation_names).column, _OBSERVED),
        ]
    )


def first_state(scenario: Scenario) -> Table:
    """Return one env's column of `state` at time 0."""
    column = [0, 0, IDLE, 0]
    for held, capacity in zip(scenario.node_initial_energy, scenario.node_capacity, strict=True):
        column += [held, min(capacity or NEVER, NEVER), 0, 0]
    return np.array(column, dtype=np.int32)


@compiled()
def advance(
    state: Table, totals: Floats, arrivals: Table, rules: Floats, actions: Ints, obs: Observations, rewards: Floats
) -> int:
    """Step every env whose episode is not over, and fill `obs[n, k]` and `rewards[n]`.

    Returns how many episodes have just ended, or -1, with nothing changed, if an action is not 0 or 1.
    """
    envs = len(actions)
    bits = 0
    for env in range(envs):
        bits |= actions[env]
    if bits >> 1:
        return -1
    dt, last_length, offset = rules[_DT], rules[_LAST_LENGTH], rules[_LANDING_OFFSET]
    steps, flight_steps = int(rules[_STEPS]), int(rules[_FLIGHT_STEPS])
    slack = ROUNDING * rules[_HORIZON]

    for env in range(envs):
        state[STARTS, env] = actions[env] & (state[SENT, env] == IDLE) & (state[STEP, env] < steps)
    for battery in range(NODES + BATTERY, len(state), PER_NODE):
        for env in range(envs):
            state[STARTS, env] &= state[battery, env] > 0
    for battery in range(NODES + BATTERY, len(state), PER_NODE):
        for env in range(envs):
            state[battery, env] -= state[STARTS, env]

    ended = 0
    for env in range(envs):
        step, delivered = state[STEP, env], state[DELIVERED, env]
        live = step < steps
        sent = step if state[STARTS, env] else state[SENT, env]
        length = last_length if step == steps - 1 else dt
        lands = live & (sent != IDLE) & (step - sent == flight_steps - 1) & (offset <= length + slack)
        drop = sent - delivered if lands else 0
        area = ((step - delivered) * dt + length / 2) * length - drop * dt * max(length - offset, 0.0)
        rewards[env] = -area if live else 0.0
        state[DELIVERED, env] = delivered + drop
        state[SENT, env] = IDLE if lands else sent
        state[STEP, env] = step + live
        ended += step + 1 == steps
    for env in range(envs):
        totals[AREA, env] -= rewards[env]
    settle(state, totals, arrivals, rules, obs)
    return ended


@compiled()
def settle(state: Table, totals: Floats, arrivals: Table, rules: Floats, obs: Observations) -> None:
    """Take in the packets that have arrived by now, and fill `obs[n, k]`. Doing so twice changes nothing."""
    envs, nodes = arrivals.shape[:2]
    for node in range(nodes):
        at = NODES + PER_NODE * node
        for env in range(envs):
            step = state[STEP, env]
            if step >= state[at + DUE, env]:
                first = cursor = state[at + CURSOR, env]
                while arrivals[env, node, cursor] <= step:
                    cursor += 1
                state[at + CURSOR, env] = cursor
                state[at + DUE, env] = arrivals[env, node, cursor]
                state[at + BATTERY, env] = min(state[at + BATTERY, env] + cursor - first, state[at + CAPACITY, env])
            obs[env, int(rules[_BATTERIES_AT]) + node] = state[at + BATTERY, env]

    dt, horizon, delay, steps = rules[_DT], rules[_HORIZON], rules[_DELAY], int(rules[_STEPS])
    hours_per_unit, last_cut = rules[_HOURS_PER_UNIT], dt - rules[_LAST_LENGTH]
    for env in range(envs):
        step, sent = state[STEP, env], state[SENT, env]
        cut = last_cut if step == steps else 0.0
        obs[env, int(rules[_AGE_AT])] = min((step - state[DELIVERED, env]) * dt - cut, horizon)
        obs[env, int(rules[_IN_FLIGHT_AT])] = (sent != IDLE) * (
            delay - (step - sent) * dt + cut
        ) + 0.0  # clears a minus sign
    if rules[_TIME_LEFT_AT] != ABSENT:
        for env in range(envs):
            obs[env, int(rules[_TIME_LEFT_AT])] = 0.0 if state[STEP, env] == steps else horizon - state[STEP, env] * dt
    if rules[_TIME_OF_DAY_AT] != ABSENT:
        for env in range(envs):
            hours = totals[START_HOUR, env] + min(state[STEP, env] * dt, horizon) * hours_per_unit
            obs[env, int(rules[_TIME_OF_DAY_AT])] = hours % 24
