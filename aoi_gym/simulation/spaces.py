"""Actions, as the outside sees them."""

from enum import IntEnum
from typing import Any

import numpy as np

from aoi_gym.basics.arrays import Ints
from aoi_gym.errors import InputError


class Action(IntEnum):
    """What an agent can do in a step."""

    WAIT = 0
    TRANSMIT = 1


def checked_actions(actions: Any, shape: tuple[int, ...], num_actions: int, what: str = "the action") -> Ints:
    """Return `actions` as int64, or say how `what` falls outside the action space."""
    try:
        array = np.asarray(actions)
    except (TypeError, ValueError, RuntimeError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} should be {described_actions(num_actions)}, got {actions!r:.80}")
    if array.shape != shape:
        wanted = f"shape {shape}, one action per env{' and node' if len(shape) > 1 else ''}"
        raise InputError(f"{what} has the wrong shape, {array.shape}; expected {wanted if shape else 'a single one'}")
    if array.dtype.kind == "b" and num_actions > len(Action):
        raise InputError(f"{what} is true or false, but it should be {described_actions(num_actions)}")
    if array.dtype.kind == "f" or (array.dtype.kind != "b" and not 0 <= array.min() <= array.max() < num_actions):
        outside = ~np.isin(array, range(num_actions))
        if outside.any():
            value = array[outside].flat[0]
            problem = "NaN" if np.isnan(value) else f"{value}, outside the action space"
            raise InputError(f"{what} is {problem}; it should be {described_actions(num_actions)}")
    return array.astype(np.int64)


def described_actions(num_actions: int) -> str:
    if num_actions == len(Action):
        return "0 (wait) or 1 (transmit)"
    return f"0 (wait), or a source from 1 to {num_actions - 1}"
