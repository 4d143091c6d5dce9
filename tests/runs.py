"""Small runs, and the command line in this process."""

import json

from aoi_agents.runs.config import find_config, load_config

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
