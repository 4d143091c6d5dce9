"""From settings to a Stable-Baselines3 model, or to its bare network."""

import io
import math
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from aoi_agents.config.settings import Inputs, Settings
from aoi_agents.train.networks.kinds import features_arguments
from aoi_agents.train.sb3 import shortcuts
from aoi_gym import Action, InputError, Task
from aoi_gym.energy import exposures_of

Model = PPO | MaskablePPO | A2C | DQN

_ALGORITHMS: dict[str, type[Model]] = {"ppo": shortcuts.PPO, "maskable-ppo": MaskablePPO, "a2c": A2C, "dqn": DQN}


def build_model(settings: Settings, inputs: Inputs, env: VecEnv) -> Model:
    values = settings.hyperparameters.model_dump(exclude={"final_learning_rate", "final_ent_coef"})
    transmit_probability = values.pop("initial_transmit_probability", None)
    if (final := settings.hyperparameters.final_learning_rate) is not None:
        values["learning_rate"] = linear_schedule(
            values["learning_rate"], final, settings.rollout_steps / settings.total_steps
        )
    policy_kwargs = network_arguments(settings, inputs)
    if not values.get("use_rms_prop"):
        policy_kwargs["optimizer_class"] = shortcuts.Adam
        policy_kwargs["optimizer_kwargs"] = {"eps": 1e-8 if settings.algorithm == "dqn" else 1e-5, "fused": True}
    algorithm = _ALGORITHMS[settings.algorithm]
    policy: Any = "MlpPolicy"
    if issubclass(algorithm, PPO | A2C):
        policy, values["rollout_buffer_class"] = shortcuts.ActorCriticPolicy, shortcuts.RolloutBuffer
    model = algorithm(policy, env, policy_kwargs=policy_kwargs, seed=settings.small_seed, device="cpu", **values)
    _name_the_librarys_classes(model)
    if transmit_probability is not None:
        start_transmitting_with(transmit_probability, model.policy)
    return model


def _name_the_librarys_classes(model: Model) -> None:
    """Have model.zip open with those, and not depend on our shortcuts. The model has its parts by now."""
    model.policy_class = model.policy_aliases["MlpPolicy"]
    if model.policy_kwargs.get("optimizer_class") is shortcuts.Adam:
        del model.policy_kwargs["optimizer_class"]
    if isinstance(model, PPO | A2C):
        model.rollout_buffer_class = RolloutBuffer


def start_transmitting_with(probability: float, policy: Any) -> None:
    """Set an untrained actor's odds. Its last weights are near 0, so its bias alone decides them."""
    if not hasattr(policy, "action_net"):
        raise InputError("initial_transmit_probability needs an actor-critic policy. Leave it out for this learner.")
    if not isinstance(probability, float) or not 0 < probability < 1:
        raise InputError(f"initial_transmit_probability should lie between 0 and 1, got {probability!r}")
    with torch.no_grad():
        counts = np.ravel(getattr(policy.action_space, "nvec", len(policy.action_net.bias)))
        for biases in policy.action_net.bias.split(counts.tolist()):
            biases[Action.TRANSMIT :] = math.log(probability / (1 - probability) / (len(biases) - 1))


def linear_schedule(start: float, final: float, lead: float) -> LinearSchedule:
    """Give each update the rate at the start of its rollout.

    The library asks once the rollout is over, when a plain schedule would give the last update, or the only one, a
    rate of `final`: usually 0. So this one begins early, by `lead`: a rollout's share of the run.
    """
    return LinearSchedule(start - lead * (final - start), final, 1 + lead)


def model_zip(model: Any, scenario: Task) -> bytes:
    """Return the library's own file, with what `evaluate` needs to warn of test data that the model has met."""
    vars(model)["aoi_gym_exposures"] = list(map(list, exposures_of(scenario)))
    model.save(buffer := io.BytesIO())
    return buffer.getvalue()


def build_policy(settings: Settings, inputs: Inputs) -> BasePolicy:
    """Return an untrained network of the right shape, leaving torch's global generator as it was."""
    policy_class: Any = _ALGORITHMS[settings.algorithm].policy_aliases["MlpPolicy"]
    space = Box(0, np.inf, inputs.observation_shape, np.float32)
    with torch.random.fork_rng(devices=[]):
        return policy_class(
            space,
            inputs.action_space,
            lambda _: 0.0,
            optimizer_class=shortcuts.Adam,
            **network_arguments(settings, inputs),
        )


def network_arguments(settings: Settings, inputs: Inputs) -> dict[str, Any]:
    network = settings.network
    activation = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}[network.activation]
    kwargs: dict[str, Any] = {"net_arch": list(network.layers), "activation_fn": activation}
    return kwargs | features_arguments(inputs) if network.features else kwargs
