"""The compiled step of many envs whose sources are given as dicts. The tests hold it to a plain one.

    state[3, env, source]       each source's battery, age and condition

A *row* is a kind of source in one of its conditions. Probabilities are thresholds for a draw of 32 bits.

    first_rows[source]          that of its first condition
    harvests[row, n]            a draw that reaches this brings more than n units
    moves[row, c]               a draw that reaches this leads to a condition after c
    deliveries[row, action]     a carried update arrives if its draw is below this
    shown[row, entry]           the observation, but for the battery, the age and the time left
"""

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import Floats, Int32s, Ints, Observations, compiled
from aoi_gym.slotted.simulators.common import (
    AGES,
    COSTS,
    DEADLINE,
    FAST,
    HORIZON,
    LOAD,
    OLDEST,
    STEP,
    USES,
    are_actions,
    free_channels,
    hashed,
    is_carried,
    two_draws,
)

BATTERY, AGE, CONDITION = range(3)
HARVESTS_UNROLLED = 3  # `harvests` has at least one more column than this

_u = np.uint64  # an unsigned index spares the test for a negative one


@compiled(**FAST)
def draw_conditions(state: Int32s, keys: NDArray[np.uint64], envs: Ints, first_rows: Ints, shares: Ints) -> None:
    """Draw the first conditions. At a source's first row, `shares` is like `moves`, for the stationary law."""
    for env in envs:
        for source in range(len(first_rows)):
            draw, condition = two_draws(hashed(keys[env], 0), source)[0], 0
            while draw >= shares[first_rows[source], condition]:
                condition += 1
            state[CONDITION, env, source] = condition


@compiled(**FAST)
def advance(
    state: Int32s,
    clocks: Int32s,
    totals: Floats,
    keys: NDArray[np.uint64],
    rules: Ints,
    energies: Ints,
    costs: Floats,
    weights: Floats,
    first_rows: Ints,
    capacities: Ints,
    harvests: Ints,
    moves: Ints,
    deliveries: Ints,
    senders: Ints,
    actions: Ints,
    rewards: Floats,
) -> int:
    """`senders` is scratch space."""
    if not are_actions(actions, len(energies)):
        return -1
    (count, sources), ended = actions.shape, 0
    for env in range(count):
        rewards[env] = 0.0
        if clocks[STEP, env] == rules[HORIZON]:
            continue
        clocks[STEP, env] += 1
        ended += clocks[STEP, env] == rules[HORIZON]
        key = hashed(keys[env], clocks[STEP, env])
        batteries, ages, conditions = state[BATTERY, env], state[AGE, env], state[CONDITION, env]

        load = 0
        for source in range(sources):
            action = actions[env, source]
            senders[_u(load)] = source
            load += (action > 0) & (batteries[source] >= energies[_u(action)])
        clocks[LOAD, env] = load

        free = free_channels(rules, load)
        for turn in range(load):
            sender = _u(senders[turn])
            action = actions[env, sender]
            batteries[sender] -= energies[_u(action)]
            for_channel, for_erasure = two_draws(key, 2 * senders[turn] + 1)
            carried = is_carried(for_channel, free, load - turn)
            free -= carried
            arrives = carried & (for_erasure < deliveries[_u(first_rows[sender] + conditions[sender]), _u(action)])
            ages[sender] *= 1 - arrives

        age, cost, oldest = 0.0, 0.0, rules[OLDEST]
        for source in range(sources):
            ages[source] = min(ages[source] + 1, oldest)
            age += weights[source] * ages[source]
            row = _u(first_rows[source] + conditions[source])
            for_harvest, for_move = two_draws(key, 2 * source)
            units = 0
            for threshold in range(HARVESTS_UNROLLED):
                units += for_harvest >= harvests[row, threshold]
            while for_harvest >= harvests[row, _u(units)]:
                units += 1
            batteries[source] = min(batteries[source] + units, capacities[source])
            condition = int(for_move >= moves[row, 0])
            while for_move >= moves[row, _u(condition)]:
                condition += 1
            conditions[source] = condition
        if len(costs):
            for source in range(sources):
                cost += weights[source] * costs[_u(ages[source])]
        totals[AGES, env] += age
        totals[USES, env] += load
        totals[COSTS, env] += cost if len(costs) else age
        rewards[env] = -cost if len(costs) else -age
    return ended


@compiled(**FAST)
def observe(
    state: Int32s, clocks: Int32s, rules: Ints, first_rows: Ints, shown: Observations, obs: Observations
) -> None:
    """Fill in obs[env, source, entry]."""
    count, sources, width = obs.shape
    for env in range(count):
        time_left = np.float32(rules[HORIZON] - clocks[STEP, env])
        has_deadline = rules[DEADLINE]
        for source in range(sources):
            row = _u(first_rows[source] + state[CONDITION, env, source])
            for entry in range(2, 9):  # a row has at least nine, and a loop of fixed length is unrolled
                obs[env, source, entry] = shown[row, entry]
            for entry in range(9, width):
                obs[env, source, _u(entry)] = shown[row, _u(entry)]
            obs[env, source, 0] = state[BATTERY, env, source]
            obs[env, source, 1] = state[AGE, env, source]
            if has_deadline:
                obs[env, source, 3] = time_left
