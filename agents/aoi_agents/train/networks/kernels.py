"""Our networks' forward pass, compiled. The tests hold it to torch's."""

import numpy as np

from aoi_gym.core import Observations, compiled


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
