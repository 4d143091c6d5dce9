"""The single envs of the relay's ids, and of the suite's tasks, play for a seed as when they were released."""

import hashlib
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import aoi_gym
from aoi_agents.study.suite.dials import DIALS

PINNED = json.loads((Path(__file__).parents[1] / "data" / "trajectories.json").read_text())


def action_at(step, actions):
    """With several sources it takes each in turn, and waits now and then."""
    return step * step % 13 == 3 if actions == 2 else step % actions


def joint_episode(env, seed, digest):
    (obs, info), step, total = env.reset(seed=seed), 0, 0.0
    while not info:
        digest.update(obs.round(3).tobytes() + env.action_masks().tobytes())
        obs, reward, terminated, truncated, info = env.step(action_at(step, env.action_space.n))
        step, total = step + 1, total + reward
    digest.update(bytes([terminated, truncated]))
    return total


def per_node_episode(env, seed, digest):
    (obs, infos), step, total = env.reset(seed=seed), 0, 0.0
    while env.agents:
        for agent in env.agents:
            digest.update(obs[agent].round(3).tobytes() + infos[agent]["action_mask"].tobytes())
        digest.update(env.state().round(3).tobytes())
        actions = {agent: (step + node) ** 2 % 13 == 3 for node, agent in enumerate(env.agents)}
        obs, rewards, terminated, truncated, infos = env.step(actions)
        step, total = step + 1, total + rewards["source"]
    digest.update(bytes([terminated["source"], truncated["source"]]))
    return total


def suite_tasks():
    return {dial.task(level): dial.fields(level) for dial in DIALS.values() for level in dial.levels}


def trajectory(task):
    """Return a hash of every observation and mask in two episodes of a seed, and the episodes' returns.

    The task is an id, or the name of a task of the suite.
    """
    env_id, fields = (task, {}) if task in gym.registry else ("AoI/TwoHop-v0", suite_tasks()[task])
    if "control" in gym.spec(env_id).kwargs | fields:
        env, play = aoi_gym.parallel_env(env_id, **fields), per_node_episode
        space = env.observation_space("source")
    else:
        env, play = gym.make(env_id, **fields), joint_episode
        space = env.observation_space
    digest = hashlib.sha256()
    returns = [play(env, seed, digest) for seed in (7, None)]
    tested = aoi_gym.evaluate(lambda obs: np.ones(len(obs)), env_id, episodes=2, **fields)
    return {
        "sha256": digest.hexdigest(),
        "numbers": [*returns, *tested.ages.tolist(), *space.high.tolist()],
        "test_seeds": list(tested.episode_seeds),
    }


@pytest.mark.parametrize("task", PINNED)
def test_it_plays_the_same(task):
    assert trajectory(task) == PINNED[task] | {"numbers": pytest.approx(PINNED[task]["numbers"], rel=1e-11)}
