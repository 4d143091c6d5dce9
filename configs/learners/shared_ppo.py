"""PPO in plain torch for a slotted network, with one small network that treats all sources alike.

aoi-gym train --config shared-ppo.yaml

Each source acts on its own row of the observation, so the policy runs on any number of sources, under either control.
It learns from the one reward, without knowing that this is a sum. The critic is the mean of what a second such network
says of each row. With `own_rewards`, each source has a value and an advantage of its own instead.
"""

import numpy as np
import torch
from torch import nn

from aoi_agents import Trial
from aoi_gym import InputError, SlottedNetwork

DEFAULTS = {
    "rollout": 16,
    "minibatches": 4,
    "learning_rate": 1e-2,
    "gamma": 0.9,
    "gae_lambda": 0.5,
    "clip": 0.2,
    "width": 16,
}


def features_of(task: SlottedNetwork, obs: torch.Tensor) -> torch.Tensor:
    """Return numbers of order one for each row."""
    seen = task.view(obs.movedim(-1, 0).contiguous().movedim(0, -1))  # each entry is then dense, which is quicker
    rates = [(task.slot * rate).log1p() for rate in (seen.mean_rate, seen.rate)]
    own = [2 * (seen.age / task.slot).log1p(), seen.battery.log1p(), seen.weight.log1p(), 2 * seen.stay - 1, *rates]
    ending = [2 * (-seen.time_left / task.slot).exp()] if task.deadline else []
    return (torch.stack([*own, *(2 * seen.erasure).unbind(-1), *ending]) - 0.8).movedim(0, -1)


def layers(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, outputs)
    )


class Actor(nn.Module):
    """Takes raw observations and gives each source's logits, so `trial.report` and `evaluate` can play it as it is."""

    def __init__(self, task: SlottedNetwork, inputs: int, width: int) -> None:
        super().__init__()
        self.task = task
        self.layers = layers(inputs, width, len(task.powers))
        # At first, about as many sources send as there are channels.
        self.offset = -float(np.log(len(task.powers) * max(task.sources / task.channels - 1, 1)))

    def logits(self, features: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
        return nn.functional.pad(self.layers(features) + self.offset, (1, 0)) - 1e9 * ~mask

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        return self.logits(features_of(self.task, obs), self.task.view(obs).mask)


def log_softmax(logits: torch.Tensor) -> torch.Tensor:
    """Over the last axis, which torch is slow at while that is short."""
    return logits.movedim(-1, 0).contiguous().log_softmax(0).movedim(0, -1)


def learn(trial: Trial) -> None:
    settings, task = DEFAULTS | trial.hyperparameters, trial.scenario
    if not isinstance(task, SlottedNetwork):
        raise InputError("shared-ppo is for a slotted network, such as AoI/ManyFading-v0")
    torch.manual_seed(trial.seed)
    envs = trial.make_vec(autoreset_mode="SameStep")

    def as_table(obs: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(obs).reshape(envs.num_envs, task.sources, -1)

    obs = as_table(envs.reset()[0])
    inputs, width = features_of(task, obs).shape[-1], int(settings["width"])
    actor, critic = Actor(task, inputs, width), layers(inputs, width, 1)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], eps=1e-5, fused=True)

    def values_of(features: torch.Tensor) -> torch.Tensor:
        """Return [envs, 1] for the team, or [envs, sources]."""
        by_source = critic(features)[..., 0]
        return by_source if envs.own_rewards else by_source.mean(-1, keepdim=True)

    scale = (task.sources if envs.own_rewards else 1) * (1 - settings["gamma"]) / task.typical_cost * 4
    mean_reward = None
    # First episodes are cut short, so that the envs are not all at the same point of theirs.
    first_lengths = np.arange(envs.num_envs) * task.horizon // envs.num_envs
    while trial.steps < trial.total_steps:
        trial.report(actor)
        left = 1 - trial.steps / trial.total_steps

        # Collect a rollout.
        rows = []
        with torch.no_grad():
            for _ in range(int(settings["rollout"])):
                features, mask = features_of(task, obs), task.view(obs).mask
                log_probabilities = log_softmax(actor.logits(features, mask))
                bounds = log_probabilities[..., :-1].exp().cumsum(-1)
                actions = (torch.rand(*bounds.shape[:-1], 1) >= bounds).sum(-1, keepdim=True)
                after, reward, terminated, truncated, _ = envs.step(actions.numpy().reshape(envs.action_space.shape))
                if (is_cut := first_lengths == trial.steps // envs.num_envs).any():
                    after, truncated = envs.reset(options={"reset_mask": is_cut})[0], truncated | is_cut
                outcome = [
                    torch.from_numpy(each).reshape(envs.num_envs, -1) for each in (reward, terminated, truncated)
                ]
                rows.append((features, mask, actions, log_probabilities.gather(-1, actions), *outcome))
                obs = as_table(after)
            states, masks, taken, old, rewards, terminal, cut_short = map(torch.stack, zip(*rows, strict=True))
            values = values_of(torch.cat([states, features_of(task, obs)[None]]))

        # Estimate advantages. Less their mean, rewards give small values. Where an episode is cut, the estimate stands.
        mean_reward = rewards.mean() if mean_reward is None else torch.lerp(mean_reward, rewards.mean(), 0.05)
        later = settings["gamma"] * ~terminal
        advantages = ((rewards - mean_reward).float() * scale + later * values[1:] - values[:-1]) * ~cut_short
        for step in reversed(range(len(rows) - 1)):
            advantages[step] += settings["gae_lambda"] * later[step] * ~cut_short[step] * advantages[step + 1]
        returns = advantages + values[:-1]
        advantages = (advantages - advantages.mean((1, 2), keepdim=True)) / (advantages.std() + 1e-8)

        # One pass of updates, in which each source's probability is clipped on its own.
        optimiser.param_groups[0]["lr"] = settings["learning_rate"] * left
        columns = [each.flatten(0, 1) for each in (states, masks, taken, old, advantages[..., None], returns)]
        for batch in torch.randperm(len(columns[0])).chunk(int(settings["minibatches"])):
            features, mask, actions, before, advantage, target = (each[batch] for each in columns)
            log_probabilities = log_softmax(actor.logits(features, mask))
            ratio = (log_probabilities.gather(-1, actions) - before).exp()
            clipped = ratio.clamp(1 - settings["clip"], 1 + settings["clip"])
            gain = torch.minimum(ratio * advantage, clipped * advantage).mean()
            optimiser.zero_grad()
            ((values_of(features) - target).square().mean() - gain).backward()
            optimiser.step()
