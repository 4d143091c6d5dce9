"""Our networks' forward pass, compiled. The tests hold it to torch's, which `features.py` defines."""

import math

import numpy as np

from aoi_gym.basics.arrays import Ints, Observations
from aoi_gym.basics.compiling import compiled

BATTERIES, BATTERY, AGE, HELD_AGE, WAIT, TIME_LEFT, HOUR, SWITCHES = range(8)
_LOGS = np.log1p(np.arange(1024, dtype=np.float32))  # a battery holds a whole number, and mostly a small one


@compiled(error_model="numpy")
def features(obs: Observations, program: Ints, slot: float, horizon: float, count: int) -> Observations:
    """Return features[count, n]. Each row of `program` has a kind of entry, its first column and the one after."""
    out = np.empty((count, len(obs)), np.float32)
    at = 0
    for kind, first, stop in program:
        width = stop - first  # the entries of a group take turns within each of their features
        for entry in range(width):
            used = _of_entry(kind, obs[:, first + entry], slot, horizon, out[at + entry :: width])
        at += used * width
        if kind == BATTERIES:
            _of_smallest(obs[:, first:stop], out[at:])
            at += 3
    return out


@compiled(error_model="numpy")
def _of_entry(kind: int, values: Observations, slot: float, horizon: float, out: Observations) -> int:
    """Fill the first rows of `out`, and return how many."""
    if kind in (BATTERIES, BATTERY):
        for row, battery in enumerate(values):
            out[0, row] = _log_of_battery(battery) / 2 - 1
            out[1, row] = 4 / (1 + battery) - 1
            if kind == BATTERY:
                out[2, row] = 1 - np.sign(battery)
        return 2 + (kind == BATTERY)
    if kind in (AGE, HELD_AGE):
        for row, age in enumerate(values):
            out[0, row] = 2 * min(age / slot, 3) - 2
            out[1, row] = np.log(np.float32(1 + age / slot))
            if kind == HELD_AGE:
                out[2, row] = 2 * np.sign(age) - 1
        return 2 + (kind == HELD_AGE)
    if kind == TIME_LEFT:
        for row, left in enumerate(values):
            out[0, row] = 2 * left / horizon - 1
            out[1, row] = np.log(np.float32(1 + left / slot)) - 2
        return 2
    if kind == HOUR:
        for row, hour in enumerate(values):
            sine, cosine = math.sin(hour * (2 * math.pi / 24)), math.cos(hour * (2 * math.pi / 24))
            out[0, row] = sine
            out[1, row] = cosine
            out[2, row] = 2 * sine * cosine
            out[3, row] = cosine**2 - sine**2
        return 4
    for row, value in enumerate(values):
        out[0, row] = value / slot if kind == WAIT else 2 * value - 1
    return 1


@compiled(error_model="numpy")
def _of_smallest(batteries: Observations, out: Observations) -> None:
    for row in range(len(batteries)):
        smallest = batteries[row, 0]
        for node in range(1, batteries.shape[1]):
            smallest = min(smallest, batteries[row, node])
        out[0, row] = _log_of_battery(smallest) - 2
        out[1, row] = 6 / (1 + smallest) - 1
        out[2, row] = 1 - np.sign(smallest)


@compiled(inline="always")
def _log_of_battery(battery: float) -> float:
    return _LOGS[int(battery)] if 0 <= battery < len(_LOGS) and battery == int(battery) else np.log1p(battery)


@compiled(fastmath={"contract"})
def dense(weights: Observations, biases: Observations, inputs: Observations, rectify: bool) -> Observations:
    """Return outputs[units, n] for inputs[features, n]. BLAS would start threads, which slow parallel runs down."""
    units, features = weights.shape
    count = inputs.shape[1]
    outputs = np.empty((units, count), np.float32)
    for unit in range(units):
        out = outputs[unit]
        out[:] = biases[unit]
        for first in range(0, features - 3, 4):  # four at a time, as each pass over `out` costs a load and a store
            a, b, c, d = inputs[first], inputs[first + 1], inputs[first + 2], inputs[first + 3]
            wa, wb, wc, wd = (
                weights[unit, first],
                weights[unit, first + 1],
                weights[unit, first + 2],
                weights[unit, first + 3],
            )
            for row in range(count):
                out[row] += wa * a[row] + wb * b[row] + wc * c[row] + wd * d[row]
        for feature in range(features - features % 4, features):
            a, wa = inputs[feature], weights[unit, feature]
            for row in range(count):
                out[row] += wa * a[row]
        if rectify:
            for row in range(count):
                out[row] = np.float32(0) if out[row] < 0 else out[row]
    return outputs
