"""What a score means: the loop that `evaluate` and `Trial` are held to. It shares no code with them."""

import gymnasium as gym
import numpy as np


def plain_ages(new_actor, new_env, seeds):
    """Play each episode in a new env, with a new actor for each node. An actor maps one observation to an action."""
    ages = []
    for seed in seeds:
        env = new_env()
        obs, info = env.reset(seed=seed)
        if isinstance(env, gym.Env):
            act = new_actor()
            while "mean_age" not in info:
                obs, _, _, _, info = env.step(act(obs))
        else:
            actors = {agent: new_actor() for agent in env.agents}
            while env.agents:
                obs, _, _, _, infos = env.step({agent: act(obs[agent]) for agent, act in actors.items()})
            info = infos["source"]
        ages.append(info["mean_age"])
    return np.array(ages)
