"""Small runs, and the command line in this process."""

import json
import math

import pytest

from aoi_agents.config.loading import find_config, load_config

ANY_ALGORITHM = {
    "scenario.horizon": 10,
    "scenario.capacity": 3,
    "total_steps": 4096,
    "num_envs": 8,
    "network.layers": [8],
    "validation.episodes": 8,
    "test.episodes": 40,
}
# Enough updates to leave the first policy, which never transmits and would make any two scores equal.
TINY = ANY_ALGORITHM | {
    "hyperparameters.batch_size": 64,
    "hyperparameters.n_epochs": 2,
    "hyperparameters.learning_rate": 0.02,
    "hyperparameters.gamma": 0.9,
}
TINY_FLAGS = ["--set", *(f"{key}={value}" for key, value in TINY.items())]


def tiny_config(name="ppo", **changes):
    return load_config(find_config(name), (TINY if "ppo" in name else ANY_ALGORITHM) | changes)


def results(folder):
    return json.loads((folder / "results.json").read_text())


def assert_same_but_for_wider_intervals(row, stored):
    """Compare rows of a card. Up to 0.4.0, an interval over three seeds could be too narrow, by up to 40%."""
    assert row.keys() == stored.keys()
    for key, was in stored.items():
        if key.endswith(("_low", "_high")) and was and math.isfinite(float(was)):
            mean = float(stored[key.partition("_ci95")[0]])
            assert 1 - 1e-9 <= (float(row[key]) - mean) / (float(was) - mean) <= 1.40
        elif row[key] != was:
            assert float(row[key]) == pytest.approx(float(was))
