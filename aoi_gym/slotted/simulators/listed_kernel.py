"""The compiled step of many envs of the user's own sources. The tests hold it to the user's own.

The states and the outcomes of all kinds are numbered one kind after the other. `Tables` describes them.

    states[env, source]
    paid[env, source]           the cost of the last step
    roots[state, action]        the first outcome of that call
    outcomes[outcome, 2]        its `lasts` and `nexts`

In a step, each source has some words of luck. The first decides whether it is carried, and each other gives two draws.
"""

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import Floats, Int32s, Ints, Observations, compiled
from aoi_gym.slotted.simulators.common import (
    AGES,
    COSTS,
    FAST,
    HORIZON,
    LOAD,
    STEP,
    USES,
    are_actions,
    free_channels,
    hashed,
    is_carried,
    two_draws,
)

WORDS = 17  # enough for the most draws
_u = np.uint64  # an unsigned index spares the test for a negative one


@compiled(forceinline=True, **FAST)
def _outcome(outcomes: Int32s, at: np.uint64, draw: int) -> np.uint64:
    luck = draw >> 1
    at += _u(outcomes[at, 0] - luck) >> _u(63)  # most draws have two outcomes, and a sign bit needs no branch
    while luck > outcomes[at, 0]:
        at += _u(1)
    return at


@compiled(forceinline=True, **FAST)
def _last_outcome(outcomes: Int32s, first: int, key: np.uint64, source: int) -> np.uint64:
    at = _u(first)
    for word in range(WORDS * source + 1, WORDS * (source + 1)):
        one, other = two_draws(key, word)
        at = _outcome(outcomes, at, one)
        if outcomes[at, 1] < 0:
            break
        at = _outcome(outcomes, _u(outcomes[at, 1]), other)
        if outcomes[at, 1] < 0:
            break
        at = _u(outcomes[at, 1])
    return at


@compiled(**FAST)
def start(states: Int32s, keys: NDArray[np.uint64], envs: Ints, roots: Int32s, outcomes: Int32s) -> None:
    """`roots` are those of each source's start."""
    for env in envs:
        for source in range(len(roots)):
            states[env, source] = -1 - outcomes[_last_outcome(outcomes, roots[source], hashed(keys[env], 0), source), 1]


@compiled(**FAST)
def advance(
    states: Int32s,
    paid: Floats,
    clocks: Int32s,
    totals: Floats,
    keys: NDArray[np.uint64],
    rules: Ints,
    roots: Int32s,
    outcomes: Int32s,
    costs: Floats,
    ages: Floats,
    uses: Floats,
    scratch: Ints,
    actions: Ints,
    rewards: Floats,
) -> int:
    """`uses` is [source, action], and `scratch` is [3, source]."""
    if not are_actions(actions, uses.shape[1]):
        return -1
    (count, sources), ended = actions.shape, 0
    senders, played, places = scratch[0], scratch[1], scratch[2]
    for env in range(count):
        rewards[env] = 0.0
        if clocks[STEP, env] == rules[HORIZON]:
            continue
        clocks[STEP, env] += 1
        ended += clocks[STEP, env] == rules[HORIZON]
        key = hashed(keys[env], clocks[STEP, env])

        load = 0
        for source in range(sources):
            played[source] = actions[env, source]
            senders[_u(load)] = source
            load += uses[0, _u(played[source])] > 0
        clocks[LOAD, env] = load
        free = free_channels(rules, load)
        for turn in range(load if free < load else 0):
            carried = is_carried(two_draws(key, WORDS * senders[turn])[0], free, load - turn)
            free -= carried
            played[_u(senders[turn])] *= carried

        # In short loops, the processor waits for the tables of several sources at once.
        age, cost, use = 0.0, 0.0, 0.0
        for source in range(sources):
            use += uses[source, _u(played[source])]
            places[source] = roots[_u(states[env, source]), _u(played[source])]
        for source in range(sources):
            places[source] = _last_outcome(outcomes, places[source], key, source)
        for source in range(sources):
            at = _u(places[source])
            states[env, source] = state = -1 - outcomes[at, 1]
            paid[env, source] = costs[at]
            age, cost = age + ages[_u(state)], cost + costs[at]
        totals[AGES, env] += age / sources
        totals[COSTS, env] += cost / sources
        totals[USES, env] += use
        rewards[env] = -cost / sources
    return ended


@compiled(**FAST)
def observe(
    states: Int32s, clocks: Int32s, shown: Observations, row: tuple[int, ...], clock: int, obs: Observations
) -> None:
    """`clock` is the place of the time left, or -1. `row` is as long as one, so that the loop over it is unrolled."""
    count, sources, _ = obs.shape
    for env in range(count):
        elapsed = np.float32(clocks[STEP, env])
        for source in range(sources):
            state = _u(states[env, source])
            for entry in range(len(row)):
                obs[env, source, entry] = shown[state, entry] - (elapsed if entry == clock else np.float32(0))
