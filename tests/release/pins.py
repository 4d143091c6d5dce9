"""What each id plays and scores, as plain values.

`python tests/release/pins.py > tests/data/pins-fc3819e.json` was run on that release, and is never run again.
"""

import contextlib
import hashlib
import io
import json

import gymnasium as gym
import numpy as np

import aoi_gym
from aoi_agents.cli import main

IDS = [env_id for env_id in gym.registry if env_id.startswith("AoI/")]
EPISODES = 8


def trajectory(env_id):
    """Return a hash of every observation and mask in two episodes under arbitrary actions, and their returns."""
    task = aoi_gym.Task.from_id(env_id)
    envs = aoi_gym.parallel_vector_env(task, 2) if task.agent_axis else aoi_gym.AoIVectorEnv(task, 2)
    obs, _ = envs.reset(seed=7)
    digest, returns = hashlib.sha256(), np.zeros(2)
    entries = np.arange(np.prod(envs.action_space.shape)).reshape(envs.action_space.shape)
    for step in range(task.steps):
        digest.update(obs.round(3).tobytes() + envs.action_masks().tobytes())
        is_sending = (step + entries) ** 2 % 13 == 3
        obs, rewards, *_ = envs.step(is_sending * (1 + step % (task.actions.width - 1)))
        returns += rewards
    return {"sha256": digest.hexdigest(), "returns": returns.tolist()}


def scores(env_id):
    """Return the id's optima, and the mean cost of each baseline and yardstick in a few test episodes."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main(["evaluate", "--env", env_id, "--episodes", str(EPISODES), "--json"])
    results = json.loads(printed.getvalue())
    optima = {key: results[key] for key in ("lower_bound", "online_optimum", "revealed_optimum")}
    rows = results["policies"] | results["yardsticks"]
    return optima | {name: row["mean_cost"] for name, row in rows.items()}


if __name__ == "__main__":
    print(
        json.dumps({env_id: {"trajectory": trajectory(env_id), "scores": scores(env_id)} for env_id in IDS}, indent=1)
    )
