"""Actions and observations as the outside sees them."""

from enum import IntEnum
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from aoi_gym.basics.arrays import Bools, Ints
from aoi_gym.errors import InputError
from aoi_gym.observations import Layout, View
from aoi_gym.scenario import Scenario

MAX_BATTERY = 2**24  # what float32 counts exactly


class Action(IntEnum):
    WAIT = 0
    TRANSMIT = 1


def observation_space(scenario: Scenario) -> Any:
    """Under per-node control this is one node's. All nodes have the same, so that they can share a network."""
    batteries = [min(capacity or MAX_BATTERY, MAX_BATTERY) for capacity in scenario.node_capacity]
    flight = max(scenario.service_times) if scenario.is_per_node else scenario.delay
    times = ("age", "held_age", "sent_age", "held_ages", "sent_ages", "time_left")
    highs = dict.fromkeys(times, scenario.horizon) | {
        "batteries": batteries,
        "battery": max(batteries),
        "in_flight": max(flight, scenario.dt),  # checkers warn of a range of no width
        "time_of_day": 24.0,
        "switches": 1.0,
    }
    high = Layout(scenario.observation_names).build(1, highs)[0]
    return Box(np.zeros_like(high), high, dtype=np.float32)


def state_space(scenario: Scenario) -> Box:
    """Of the whole state, under per-node control."""
    twin = scenario.revealed()
    high = Layout(twin.observation_names).shared(observation_space(twin).high)
    return Box(np.zeros_like(high), high, dtype=np.float32)


def action_masks(seen: View) -> Bools:
    """Return masks[..., 2] for obs[..., k]: a wait always has its effect, and a transmit only if it can start."""
    can_transmit = seen.can_transmit
    masks = np.ones((*can_transmit.shape, 2), dtype=np.bool_)
    masks[..., Action.TRANSMIT] = can_transmit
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
        wanted = f"shape {shape}, one action per env{' and node' * (len(shape) > 1)}" if shape else "a single 0 or 1"
        raise InputError(f"{what} has the wrong shape, {array.shape}; expected {wanted}")
    if array.dtype.kind != "b" and (array.dtype.kind == "f" or np.count_nonzero(array >> 1)):
        outside = (array != 0) & (array != 1)
        if outside.any():
            value = array[outside].flat[0]
            problem = "NaN" if np.isnan(value) else f"{value}, outside the action space"
            raise InputError(f"{what} is {problem}; it should be 0 (wait) or 1 (transmit)")
    return array.astype(np.int64)
