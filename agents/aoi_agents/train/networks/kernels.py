"""Our networks' forward pass, compiled. The tests hold it to torch's."""

import numpy as np

from aoi_gym.core import Observations, compiled


@compiled(fastmath={"contract"})
def dense(weights: Observations, biases: Observations, inputs: Observations, rectify: bool) -> Observations:
    """Return outputs[units, n] for inputs[features, n]. BLAS would start threads, which slow parallel runs down."""
    units, features = weights.shape
    count = inputs.shape[1]
    outputs = np.empty((units + units % 2, count), np.float32)
    # Loads and stores are the cost, so each pass over the rows takes four features into two units.
    for unit in range(0, units, 2):
        following = min(unit + 1, units - 1)
        own, other = weights[unit], weights[following]
        out, next_out = outputs[unit], outputs[unit + 1]
        out[:], next_out[:] = biases[unit], biases[following]
        for first in range(0, features - 3, 4):
            a, b, c, d = inputs[first], inputs[first + 1], inputs[first + 2], inputs[first + 3]
            wa, wb, wc, wd = own[first], own[first + 1], own[first + 2], own[first + 3]
            va, vb, vc, vd = other[first], other[first + 1], other[first + 2], other[first + 3]
            for row in range(count):
                xa, xb, xc, xd = a[row], b[row], c[row], d[row]
                out[row] += wa * xa + wb * xb + wc * xc + wd * xd
                next_out[row] += va * xa + vb * xb + vc * xc + vd * xd
        for feature in range(features - features % 4, features):
            a, wa, va = inputs[feature], own[feature], other[feature]
            for row in range(count):
                out[row] += wa * a[row]
                next_out[row] += va * a[row]
        if rectify:
            for row in range(count):
                out[row] = np.float32(0) if out[row] < 0 else out[row]
                next_out[row] = np.float32(0) if next_out[row] < 0 else next_out[row]
    return outputs[:units]


@compiled()
def are_within(outputs: Observations, bound: float) -> bool:
    """False for a NaN too."""
    inside = 0
    for value in outputs.ravel():
        inside += int(abs(value) < bound)
    return inside == outputs.size
