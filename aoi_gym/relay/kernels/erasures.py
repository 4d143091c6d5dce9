"""The step of `dynamics.py` where updates can be lost, compiled. The arrays are those of `physics.py`, with more rows.

    ATTEMPTS, LOST      the last two of `state`: how many updates have been due to land, and how many are known lost
    STAMP               in `totals`, in place of DELIVERED: the birth of the destination's update, or its expectation
    LUCK                in `totals`: the episode's key, whose hash with ATTEMPTS decides each update's fate

So the k-th update of an episode meets the same fate under every policy.
"""

import numpy as np

from aoi_gym.core import Arrays, Floats, Int32s, Ints, Observations, compiled
from aoi_gym.core.steps import ROUNDING
from aoi_gym.relay.kernels import physics
from aoi_gym.relay.kernels.physics import (
    AGE_AT,
    AREA,
    DELIVERED,
    DT,
    FLIGHT_STEPS,
    HORIZON,
    IDLE,
    LANDING_OFFSET,
    LAST_LENGTH,
    LUCK,
    SENT,
    STAMP,
    STARTS,
    STEP,
    STEPS,
    are_zero_or_one,
    area_of_step,
    start_updates,
)
from aoi_gym.relay.scenario import Scenario

_ATTEMPTS, _LOST = -2, -1
_CHANCE, _FEEDBACK = physics.RULES, physics.RULES + 1
_settle_all_else = physics.settle


def rules_of(scenario: Scenario) -> Floats:
    return np.append(physics.rules_of(scenario), [scenario.delivery_chance, scenario.feedback])


def first_state(scenario: Scenario) -> Int32s:
    return np.pad(physics.first_state(scenario), (0, 2))


def named_rows(state: Int32s, totals: Floats, nodes: int) -> Arrays:
    own: Arrays = {"delivered": totals[STAMP], "attempts": state[_ATTEMPTS], "lost": state[_LOST]}
    return physics.named_rows(state, totals, nodes) | own


@compiled(_nrt=False)
def advance(
    state: Int32s, totals: Floats, arrivals: Int32s, rules: Floats, actions: Ints, obs: Observations, rewards: Floats
) -> int:
    """As `physics.advance`."""
    if not are_zero_or_one(actions):
        return -1
    start_updates(state, rules, actions)
    ended = _pass_time(state, totals, rules, rewards)
    settle(state, totals, arrivals, rules, obs)
    return ended


@compiled(_nrt=False)
def settle(state: Int32s, totals: Floats, arrivals: Int32s, rules: Floats, obs: Observations) -> None:
    """As `physics.settle`."""
    _settle_all_else(state, totals, arrivals, rules, obs)
    column = np.uint64(rules[AGE_AT])
    for env in range(len(obs)):
        cut = rules[DT] - rules[LAST_LENGTH] if state[STEP, env] == rules[STEPS] else 0.0
        obs[env, column] = min((state[STEP, env] - totals[STAMP, env]) * rules[DT] - cut, rules[HORIZON])


@compiled(inline="always")
def _pass_time(state: Int32s, totals: Floats, rules: Floats, rewards: Floats) -> int:
    """Move on by a step, land or lose the updates that are due in it, and pay for its age."""
    dt = rules[DT]
    steps = int(rules[STEPS])
    flight_steps = int(rules[FLIGHT_STEPS])
    offset = rules[LANDING_OFFSET]
    slack = ROUNDING * rules[HORIZON]
    ended = 0
    for env in range(len(rewards)):
        step = state[STEP, env]
        stamp = totals[STAMP, env]
        live = step < steps
        sent = step if state[STARTS, env] else state[SENT, env]
        length = rules[LAST_LENGTH] if step == steps - 1 else dt
        is_due = live & (sent != IDLE) & (step - sent == flight_steps - 1) & (offset <= length + slack)
        drop = _through(state, totals, rules, env) * (sent - stamp) if is_due else 0.0
        area = area_of_step((step - stamp) * dt, length, drop * dt, offset) if live else 0.0
        rewards[env] = 0.0 - area
        totals[AREA, env] += area
        totals[STAMP, env] = stamp + drop
        state[DELIVERED, env] = stamp + drop  # for a cost, which needs feedback, so that the stamp is whole
        state[SENT, env] = IDLE if is_due else sent
        state[STEP, env] = step + live
        ended += step + 1 == steps
    return ended


@compiled(inline="always")
def _through(state: Int32s, totals: Floats, rules: Floats, env: int) -> float:
    """Return the share of the update that is due which arrives."""
    state[_ATTEMPTS, env] += 1
    if not rules[_FEEDBACK]:
        return rules[_CHANCE]
    arrives = uniform(np.uint64(totals[LUCK, env]), np.uint64(state[_ATTEMPTS, env])) < rules[_CHANCE]
    state[_LOST, env] += not arrives
    return 1.0 * arrives


@compiled(inline="always")
def uniform(key: np.uint64, count: np.uint64) -> float:
    """The count-th number of the generator SplitMix64, by Steele, Lea and Flood, from this key."""
    bits = key + count * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2**53
