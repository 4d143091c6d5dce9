"""A trained network, ready to play."""

import itertools
import math
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.dqn.policies import DQNPolicy

from aoi_agents.learning import kernels
from aoi_agents.learning.features import Features
from aoi_agents.learning.settings import Inputs, Settings
from aoi_gym import InputError
from aoi_gym.basics.arrays import Floats, Ints, Observations
from aoi_gym.observations import Layout
from aoi_gym.scoring.leaks import Exposure

DIVERGED = (
    "training has diverged: the network's numbers are no longer finite. "
    "Start a new run with a lower hyperparameters.learning_rate or rewards.scale."
)


class TrainedAgent:
    """What `aoi_agents.load` returns. It takes raw observations, one or a batch, as Stable-Baselines3 models do."""

    def __init__(self, policy: BasePolicy, settings: Settings, inputs: Inputs, exposures: Sequence[Exposure]) -> None:
        self.aoi_gym_exposures = exposures
        self.policy = policy
        self.deterministic = settings.mode == "argmax"
        self.observation_space = policy.observation_space
        self.observation_names = inputs.names
        self._layout = Layout(inputs.names)
        self._masked = settings.algorithm == "maskable-ppo"
        self._epsilon: float = getattr(settings.hyperparameters, "exploration_final_eps", 0.0)

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool | None = None
    ) -> tuple[Ints, None]:
        """Return (actions, None): by arg-max, sampled, or by default in the run's own mode."""
        obs = np.asarray(observation, dtype=np.float32)
        if obs.ndim not in (1, 2) or obs.shape[-1] != len(self.observation_names):
            raise InputError(f"the model takes ({', '.join(self.observation_names)}), got shape {obs.shape}")
        batch = obs if obs.ndim == 2 else obs[None]
        if self.deterministic if deterministic is None else deterministic:
            actions = self._preference(batch) > 0
        else:
            actions = torch.rand(len(batch)).numpy() < self.transmit_probability(batch)
        return actions.astype(np.int64).reshape(obs.shape[:-1]), None

    def transmit_probability(self, obs: Observations) -> Floats:
        """Return the chance[n] of a transmit when actions are sampled; DQN samples by its final epsilon."""
        preference = self._preference(obs).astype(np.float64)
        if isinstance(self.policy, DQNPolicy):
            return (preference > 0) * (1 - self._epsilon) + self._epsilon / 2
        return (1 + np.tanh(preference / 2)) / 2

    def _preference(self, obs: Observations) -> Observations:
        """Transmit's logit or Q-value less wait's. Torch's cost per call would be most of a validation's."""
        extractor, layers = _actor_of(self.policy)
        hidden = extractor.compiled(obs) if isinstance(extractor, Features) else np.ascontiguousarray(obs.T)
        for weights, biases, activation in layers:
            hidden = kernels.dense(weights, biases, hidden, activation is torch.nn.ReLU)
            if activation is torch.nn.Tanh:
                np.tanh(hidden, out=hidden)
        preference = hidden[1] - hidden[0]
        if math.isnan(preference @ preference):
            raise InputError(DIVERGED)
        if self._masked:
            # It cannot tell the nodes apart at time 0. All may then try, and a relay's try is a wait.
            preference[~self._layout.view(obs, "all").can_transmit] = -np.inf
        return preference


_ACTORS: "weakref.WeakKeyDictionary[BasePolicy, Any]" = weakref.WeakKeyDictionary()


def _actor_of(policy: Any) -> tuple[Any, list[tuple[Any, Any, type]]]:
    """Return the features and each layer's weights, biases and activation. They share memory with the policy's."""
    if policy not in _ACTORS:
        if isinstance(policy, DQNPolicy):
            extractor = policy.q_net.features_extractor
            modules = list(policy.q_net.q_net)
        else:
            extractor = policy.features_extractor
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        pairs = itertools.zip_longest(modules[::2], modules[1::2])
        _ACTORS[policy] = (
            extractor,
            [(*(part.detach().numpy() for part in each.parameters()), type(after)) for each, after in pairs],
        )
    return _ACTORS[policy]
