"""Actions and observations as the outside sees them."""

from enum import IntEnum
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from aoi_gym.basics.arrays import Bools, Ints, Observations
from aoi_gym.errors import InputError
from aoi_gym.scenario import Scenario

MAX_BATTERY = 2**24  # what float32 counts exactly


class Action(IntEnum):
    WAIT = 0
    TRANSMIT = 1


def observation_space(scenario: Scenario) -> Space[Any]:
    highs = {
        "age": scenario.horizon,
        "in_flight": max(scenario.delay, scenario.dt),  # checkers warn of a range of no width
        "time_left": scenario.horizon,
        "time_of_day": 24.0,
    }
    batteries = [min(capacity or MAX_BATTERY, MAX_BATTERY) for capacity in scenario.node_capacity]
    high = np.array(batteries + [highs[name] for name in scenario.observation_names[scenario.nodes :]], np.float32)
    return Box(np.zeros_like(high), high, dtype=np.float32)


def usable_energy(obs: Observations, nodes: int) -> Observations:
    """Return the smallest battery[n] in obs[n, k]: how many updates the nodes can afford together."""
    smallest = obs[:, 0]
    for node in range(1, nodes):  # several times faster than min(axis=1) on so few columns
        smallest = np.minimum(smallest, obs[:, node])
    return smallest


def action_masks(obs: Observations, nodes: int) -> Bools:
    """Return masks[n, 2] for obs[n, k]: waiting always has its effect; a transmit needs energy and a free link."""
    masks = np.ones((len(obs), 2), dtype=np.bool_)
    masks[:, Action.TRANSMIT] = (usable_energy(obs, nodes) > 0) & (obs[:, nodes + 1] == 0)
    return masks


def checked_actions(actions: Any, shape: tuple[int, ...], what: str = "the action") -> Ints:
    """Return `actions` as int64, or say how `what` falls outside the action space."""
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} should be 0 (wait) or 1 (transmit), got {actions!r:.80}")
    if array.shape != shape:
        wanted = f"shape {shape}, one action per env" if shape else "a single 0 or 1"
        raise InputError(f"{what} has the wrong shape, {array.shape}; expected {wanted}")
    if array.dtype.kind != "b":
        outside = (array != 0) & (array != 1)
        if outside.any():
            value = array[outside].flat[0]
            problem = "NaN" if np.isnan(value) else f"{value}, outside the action space"
            raise InputError(f"{what} is {problem}; it should be 0 (wait) or 1 (transmit)")
    return array.astype(np.int64)
