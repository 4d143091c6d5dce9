"""From settings to a Stable-Baselines3 model, or to its bare network."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from aoi_agents.learning.features import Features
from aoi_agents.learning.settings import Inputs, Settings

Model = PPO | MaskablePPO | A2C | DQN

_ALGORITHMS: dict[str, type[Model]] = {"ppo": PPO, "maskable-ppo": MaskablePPO, "a2c": A2C, "dqn": DQN}


def build_model(settings: Settings, inputs: Inputs, env: VecEnv) -> Model:
    values = settings.hyperparameters.model_dump(exclude={"final_learning_rate", "final_ent_coef"})
    if (final := settings.hyperparameters.final_learning_rate) is not None:
        values["learning_rate"] = _linear_schedule(values["learning_rate"], final, settings)
    policy_kwargs = _policy_kwargs(settings, inputs)
    if not values.get("use_rms_prop"):
        policy_kwargs["optimizer_kwargs"] = {"eps": 1e-8 if settings.algorithm == "dqn" else 1e-5, "fused": True}
    seed = int(np.random.SeedSequence(settings.seed).generate_state(1)[0])
    algorithm = _ALGORITHMS[settings.algorithm]
    return algorithm("MlpPolicy", env, policy_kwargs=policy_kwargs, seed=seed, device="cpu", **values)


def _linear_schedule(start: float, final: float, settings: Settings) -> LinearSchedule:
    """Give each update the rate at the start of its rollout.

    The library asks once the rollout is over, when a plain schedule would give the last update, or the only one, a
    rate of `final`: usually 0. So this one begins a rollout early.
    """
    lead = settings.rollout_steps / settings.total_steps
    return LinearSchedule(start - lead * (final - start), final, 1 + lead)


def build_policy(settings: Settings, inputs: Inputs) -> BasePolicy:
    """Return an untrained network of the right shape, leaving torch's global generator as it was."""
    policy_class: Any = _ALGORITHMS[settings.algorithm].policy_aliases["MlpPolicy"]
    space = Box(0, np.inf, (len(inputs.names),), np.float32)
    with torch.random.fork_rng(devices=[]):
        return policy_class(space, Discrete(2), lambda _: 0.0, **_policy_kwargs(settings, inputs))


def _policy_kwargs(settings: Settings, inputs: Inputs) -> dict[str, Any]:
    network = settings.network
    activation = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}[network.activation]
    kwargs: dict[str, Any] = {"net_arch": list(network.layers), "activation_fn": activation}
    if network.features:
        kwargs |= {"features_extractor_class": Features, "features_extractor_kwargs": inputs.model_dump()}
    return kwargs
