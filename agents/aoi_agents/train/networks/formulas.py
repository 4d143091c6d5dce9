"""The arithmetic of the features. It takes torch's tensors, and single numbers inside a compiled loop.

Stored weights depend on every digit here.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from numba.extending import overload, register_jitable

from aoi_gym.core import Ints, Observations, compiled

_LOGS = np.log1p(np.arange(1024, dtype=np.float32))  # a battery holds a whole number, and mostly a small one


def _operation(on_tensors: Callable[..., torch.Tensor], on_numbers: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def operation(values: Any) -> Any:
        return on_tensors(values)

    overload(operation, strict=False, jit_options={"forceinline": True})(lambda values: on_numbers)
    return operation


_log1p = _operation(torch.log1p, lambda x: np.log(np.float32(1 + x)))
_log1p_of_count = _operation(
    torch.log1p, lambda x: _LOGS[int(x)] if 0 <= x < len(_LOGS) and x == int(x) else np.log1p(x)
)
_at_most_3 = _operation(lambda x: x.clip(max=3), lambda x: min(x, 3))
_sign = _operation(torch.sign, lambda x: np.sign(x))
_sin = _operation(torch.sin, lambda x: math.sin(x))
_cos = _operation(torch.cos, lambda x: math.cos(x))


BATTERIES, SMALLEST, BATTERY, AGE, HELD_AGE, WAIT, TIME_LEFT, HOUR, SWITCH, SENDING = range(10)  # the kinds of entry
COUNTS = (2, 3, 3, 2, 3, 1, 2, 4, 1, 1)  # of each one's features


@register_jitable(error_model="numpy", forceinline=True)
def features_of(kind: int, value: Any, slot: float, horizon: float) -> tuple[Any, Any, Any, Any]:
    """Return an entry's features, padded to four. `value` is a tensor or a number."""
    if kind == BATTERIES or kind == BATTERY:  # noqa: SIM109
        return _log1p_of_count(value) / 2 - 1, 4 / (1 + value) - 1, 1.0 - _sign(value), 0.0  # whether it is empty
    if kind == SMALLEST:
        return _log1p_of_count(value) - 2.0, 6 / (1 + value) - 1, 1.0 - _sign(value), 0.0
    if kind == AGE or kind == HELD_AGE:  # noqa: SIM109
        slots = value / slot
        return 2 * _at_most_3(slots) - 2, 1.0 * _log1p(slots), 2.0 * _sign(value) - 1, 0.0  # a relay, or the source
    if kind == TIME_LEFT:
        return 2 * value / horizon - 1, _log1p(value / slot) - 2.0, 0.0, 0.0
    if kind == HOUR:
        sine, cosine = _sin(value * (2 * math.pi / 24)), _cos(value * (2 * math.pi / 24))
        return sine, cosine, 2 * sine * cosine, cosine**2 - sine**2
    if kind == SENDING:
        return 1.0 * _log1p_of_count(value), 0.0, 0.0, 0.0
    return value / slot if kind == WAIT else 2.0 * value - 1, 0.0, 0.0, 0.0


@compiled(error_model="numpy")
def all_features(obs: Observations, program: Ints, slot: float, horizon: float, count: int) -> Observations:
    """Return features[count, n]. Each row of `program` has a kind of entry, its first column and the one after."""
    out = np.empty((count, len(obs)), np.float32)
    at = 0
    for kind, first, stop in program:
        width = 1 if kind == SMALLEST else stop - first  # the entries of a group take turns within each feature
        for entry in range(width):
            for row in range(len(obs)):
                value = obs[row, first + entry]
                for other in range(first + 1, stop if kind == SMALLEST else 0):
                    value = min(value, obs[row, other])
                found = features_of(kind, value, slot, horizon)
                for feature in range(COUNTS[kind]):
                    out[at + entry + feature * width, row] = found[feature]
        at += COUNTS[kind] * width
    return out
