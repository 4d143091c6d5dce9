"""Parts of Stable-Baselines3 and torch with less overhead. A test holds them to the originals, bit for bit."""

import inspect
from collections.abc import Generator
from typing import Any

import numpy as np
import stable_baselines3
import torch
from gymnasium.spaces import Discrete
from stable_baselines3.common import buffers, policies
from stable_baselines3.common.type_aliases import RolloutBufferSamples

_SAMPLED = ("observations", "actions", "values", "log_probs", "advantages", "returns")


class Adam(torch.optim.Adam):
    """The same methods, without the wrappers that hide them from `torch.compile`.

    Those import the compiler when they are first called, which takes as long as importing torch does.
    """

    add_param_group = inspect.unwrap(torch.optim.Adam.add_param_group)
    zero_grad = inspect.unwrap(torch.optim.Adam.zero_grad)
    state_dict = inspect.unwrap(torch.optim.Adam.state_dict)
    load_state_dict = inspect.unwrap(torch.optim.Adam.load_state_dict)
    step = torch.no_grad()(inspect.unwrap(torch.optim.Adam.step))


class RolloutBuffer(buffers.RolloutBuffer):
    """Shuffles each array once for an epoch, and hands out slices of it."""

    def get(self, batch_size: int | None = None) -> Generator[RolloutBufferSamples]:
        order = np.random.permutation(self.buffer_size * self.n_envs)
        if not self.generator_ready:
            vars(self).update({name: self.swap_and_flatten(vars(self)[name]) for name in _SAMPLED})
            self.generator_ready = True
        obs, actions, *numbers = (torch.from_numpy(vars(self)[name].take(order, axis=0)) for name in _SAMPLED)
        columns = [obs, actions.float(), *(each.flatten() for each in numbers)]
        for own_obs, *rest in zip(*(column.split(batch_size or len(order)) for column in columns), strict=True):
            yield RolloutBufferSamples(own_obs.clone(), *rest)  # BLAS may round by how its input is aligned


class ActorCriticPolicy(policies.ActorCriticPolicy):
    """Acts in rollouts without the calls of modules and distributions, which cost more than a small network does."""

    def forward(self, obs: torch.Tensor, deterministic: bool = False) -> tuple[torch.Tensor, ...]:  # type: ignore[override]
        # One softmax over all logits would be wrong for a MultiDiscrete, which has a distribution for each entry.
        if deterministic or torch.is_grad_enabled() or not isinstance(self.action_space, Discrete):
            return super().forward(obs, deterministic)
        with torch.inference_mode():
            features = self.features_extractor.forward(obs)
            logits = _through([*self.mlp_extractor.policy_net, self.action_net], features)
            values = _through([*self.mlp_extractor.value_net, self.value_net], features)
            logits -= logits.logsumexp(-1, keepdim=True)
            actions = torch.multinomial(logits.softmax(-1), 1, replacement=True)
            return actions[:, 0], values, logits.gather(-1, actions)[:, 0]


def _through(layers: list[Any], hidden: torch.Tensor) -> torch.Tensor:
    for layer in layers:
        hidden = layer.forward(hidden)
    return hidden


class PPO(stable_baselines3.PPO):
    """Looks for finished episodes in the infos of the envs that are done, and not in those of all."""

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: Any = None) -> None:
        super()._update_info_buffer([infos[row] for row in np.flatnonzero(dones)], dones[dones])
