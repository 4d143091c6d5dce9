"""The compiled layers of the built-in networks."""

import numpy as np
import pytest

from aoi_agents.train.networks.kernels import are_within, dense


@pytest.mark.parametrize("rectify", [False, True])
@pytest.mark.parametrize(("units", "features", "rows"), [(1, 1, 1), (2, 4, 7), (3, 10, 128), (33, 13, 1001)])
def test_a_layer_is_the_product_of_its_matrices(units, features, rows, rectify):
    rng = np.random.default_rng(0)
    weights, biases, inputs = (rng.standard_normal(n, np.float32) for n in ((units, features), units, (features, rows)))
    expected = weights.astype(float) @ inputs + biases[:, None]
    found = dense(weights, biases, inputs, rectify)
    np.testing.assert_allclose(found, expected.clip(0) if rectify else expected, atol=1e-5)


@pytest.mark.parametrize(("value", "expected"), [(-9, True), (10, False), (-np.inf, False), (np.nan, False)])
def test_one_value_past_the_bound_is_seen(value, expected):
    assert are_within(np.array([[0, 1], [value, 2]], np.float32), 10.0) == expected
