"""Actions and their masks, as the outside sees them."""

from enum import IntEnum
from typing import Any

import numpy as np

from aoi_gym.basics.arrays import Bools, Ints
from aoi_gym.errors import InputError
from aoi_gym.observations import View


class Action(IntEnum):
    """What an agent can do in a step."""

    WAIT = 0
    TRANSMIT = 1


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
