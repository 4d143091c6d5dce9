"""A trained network, ready to play."""

import itertools
import pickle
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.dqn.policies import DQNPolicy

from aoi_agents.config.settings import Centre, Inputs, Settings
from aoi_agents.train.networks import kernels
from aoi_agents.train.networks.kinds import masks_in
from aoi_gym import InputError, UnavailableError
from aoi_gym.core import Choices, Floats, Ints, Observations
from aoi_gym.energy import Exposure

_LARGEST = 1e18  # past which a float32's square overflows
_ROWS_AT_ONCE = 4096  # more would not stay in the processor's cache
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
        self._actions = Choices(inputs.action_space)
        self._inputs = inputs
        self._is_masked = settings.algorithm == "maskable-ppo"
        self._epsilon: float = getattr(settings.hyperparameters, "exploration_final_eps", 0.0)
        self._gamma: float = settings.hyperparameters.gamma
        self._is_centred = settings.rewards.centre
        self._factor = settings.rewards.factor(inputs.cost_of_a_slot or inputs.slot**2)
        self.centre: Centre | None = None  # when its weights were these; early formats did not store it

    def __deepcopy__(self, memo: dict[int, Any]) -> "TrainedAgent":
        """A network in training holds tensors with a history, which torch pickles but does not copy."""
        return pickle.loads(pickle.dumps(self))

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool | None = None,
        action_masks: ArrayLike | None = None,
    ) -> tuple[Ints, None]:
        """Return (actions, None): by arg-max, sampled, or by default in the run's own mode.

        A masked model reads its masks from the observation, unless it is given them.
        """
        batch = self._as_batch(observation)
        if self.deterministic if deterministic is None else deterministic:
            actions = self._actions.best(self._scores(batch, action_masks))
        else:
            probabilities = self._action_probabilities(batch, action_masks)
            actions = self._actions.drawn(probabilities, lambda shape: torch.rand(shape).numpy())
        return self._like(observation, actions), None

    def transmit_probability(self, obs: Observations) -> Floats:
        """Return the probability[n] of any transmit when actions are sampled; DQN samples by its final epsilon.

        Where each source has an action of its own, it is the probability[n, sources] that each sends.
        """
        return self._action_probabilities(obs)[..., 1:].sum(axis=-1)

    def _action_probabilities(self, obs: Observations, masks: ArrayLike | None = None) -> Floats:
        scores = self._scores(obs, masks)
        if isinstance(self.policy, DQNPolicy):
            greedy = self._actions.one_hot(self._actions.best(scores))
            return greedy * (1 - self._epsilon) + self._epsilon / scores.shape[1]
        return self._actions.softmax(scores)

    def critic(self, observation: ArrayLike) -> Floats:
        """Return its estimates in the env's own rewards: DQN's Q-values[n, actions], or an actor-critic's values[n].

        It was trained on c × (reward − m), where c is `rewards.scale` / the cost of a slot and m the running mean
        reward. So this is the network's output / c + m × (1 + gamma + gamma² + ...), summed to the deadline if
        there is one.
        """
        batch = self._as_batch(observation)
        policy: Any = self.policy
        with torch.no_grad():
            network = policy.q_net if isinstance(policy, DQNPolicy) else lambda obs: policy.predict_values(obs)[:, 0]
            values = network(torch.tensor(batch)).double().numpy() / self._factor
        if self._is_centred:
            values = (values.T + self._centred_away(batch)).T
        return self._like(observation, values)

    def _centred_away(self, obs: Observations) -> Floats | float:
        """Return the discounted sum of the mean reward over the steps to come."""
        if self.centre is None:
            raise UnavailableError("a run from before aoi-gym 0.3.0 did not store its mean reward. Train it again.")
        mean_reward, dt = self.centre
        if "time_left" in self.observation_names:
            time_left = obs[..., self.observation_names.index("time_left")].reshape(len(obs), -1)[:, 0]
            steps = np.ceil(time_left.astype(np.float64) / dt - 0.01)
            return mean_reward * (steps if self._gamma == 1 else (1 - self._gamma**steps) / (1 - self._gamma))
        if self._gamma == 1:
            raise UnavailableError("at gamma=1 and without a deadline, values in the env's own rewards are infinite")
        return mean_reward / (1 - self._gamma)

    def _as_batch(self, observation: ArrayLike) -> Observations:
        obs = np.asarray(observation, dtype=np.float32)
        shape = self._inputs.observation_shape
        if shape not in (obs.shape, obs.shape[1:]):
            rows = "" if self._inputs.rows is None else f"{self._inputs.rows} rows of "
            raise InputError(f"the model takes {rows}({', '.join(self.observation_names)}), got shape {obs.shape}")
        return obs.reshape(-1, *shape)

    def _like(self, observation: ArrayLike, answers: NDArray[Any]) -> NDArray[Any]:
        """Return a batch of answers, or one for one observation."""
        return answers[0, ...] if np.ndim(observation) == len(self._inputs.observation_shape) else answers

    def _scores(self, obs: Observations, masks: ArrayLike | None) -> Observations:
        """Return the logits or Q-values[n, actions]. Torch's cost per call would be most of a validation's."""
        if len(obs) > _ROWS_AT_ONCE:
            parts = [slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(obs), _ROWS_AT_ONCE)]
            return np.concatenate(
                [self._scores(obs[own], None if masks is None else np.asarray(masks)[own]) for own in parts]
            )
        extractor, layers = _actor_of(self.policy)
        has_features = hasattr(extractor, "compiled")
        hidden = extractor.compiled(obs) if has_features else np.ascontiguousarray(obs.reshape(len(obs), -1).T)
        for weights, biases, activation in layers:
            hidden = kernels.dense(weights, biases, hidden, activation is torch.nn.ReLU)
            if activation is torch.nn.Tanh:
                np.tanh(hidden, out=hidden)
        if not kernels.are_within(hidden, _LARGEST):  # an overflow is inf on one processor and NaN on another
            raise InputError(DIVERGED)
        scores = hidden.T
        if self._is_masked:
            allowed = masks_in(obs, self._inputs) if masks is None else np.asarray(masks, np.bool_)
            scores[~allowed.reshape(scores.shape)] = -np.inf
        return scores


_ACTORS: "weakref.WeakKeyDictionary[BasePolicy, Any]" = weakref.WeakKeyDictionary()


def _actor_of(policy: Any) -> tuple[Any, list[tuple[Any, Any, type]]]:
    """Return the features and each layer's weights, biases and activation. They share memory with the policy's.

    They are looked up again once a weight has been given other memory, as `load_from_vector` does.
    """
    owners, places, actor = _ACTORS.get(policy, ((), None, None))
    if places != [getattr(own, name).data_ptr() for own, name in owners]:
        if isinstance(policy, DQNPolicy):
            extractor = policy.q_net.features_extractor
            modules = list(policy.q_net.q_net)
        else:
            extractor = policy.features_extractor
            modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        pairs = itertools.zip_longest(modules[::2], modules[1::2])
        layers = [(*(part.detach().numpy() for part in each.parameters()), type(after)) for each, after in pairs]
        owners = [(each, name) for each in modules[::2] for name, _ in each.named_parameters()]
        actor = extractor, layers
        _ACTORS[policy] = owners, [getattr(own, name).data_ptr() for own, name in owners], actor
    return actor
