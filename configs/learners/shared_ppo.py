"""PPO in plain torch for many sources, with one small network that treats all of them alike.

aoi-gym train --config shared-ppo.yaml

The network scores each source from that source's own numbers. In a slotted network each source then acts on its scores,
so the policy runs on any number of sources, under either control. In a `Scenario` the sources share one link, and their
scores are the logits of one choice.

It learns from the one reward, without knowing that this is a sum. The critic is the mean of what a second such network
says of each source. With `own_rewards`, each source has a value and an advantage of its own instead.
"""

from typing import Any

import numpy as np
import torch
from torch import nn

from aoi_agents import Argmax, Stochastic, Trial
from aoi_gym import InputError, Scenario, SlottedNetwork

DEFAULTS = {
    "rollout": 16,
    "minibatches": 4,
    "learning_rate": 1e-2,
    "gamma": 0.9,
    "gae_lambda": 0.5,
    "clip": 0.2,
    "width": 16,
}


def layers(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, outputs)
    )


class Actor(nn.Module):
    """Takes raw observations and gives logits, so that `Argmax` or `Stochastic` make a policy of it."""

    def __init__(self, task: Any, width: int, outputs: int, offset: float) -> None:
        super().__init__()
        self.task, self.offset = task, offset
        self.inputs = self.features(torch.ones(1, len(task.observation_names))).shape[-1]
        self.layers = layers(self.inputs, width, outputs)

    def features(self, obs: torch.Tensor) -> torch.Tensor:
        """Return numbers of order one for each source."""
        raise NotImplementedError

    def scores(self, features: torch.Tensor) -> torch.Tensor:
        """Return the logits of all actions but waiting, whose logit is 0."""
        return self.layers(features)

    def logits(self, features: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
        return nn.functional.pad(self.scores(features) + self.offset, (1, 0)) - 1e9 * ~mask

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        return self.logits(self.features(obs), self.task.view(obs).mask)


class SlottedActor(Actor):
    def __init__(self, task: SlottedNetwork, width: int) -> None:
        # At first, about as many sources send as there are channels.
        offset = -float(np.log(len(task.powers) * max(task.sources / task.channels - 1, 1)))
        super().__init__(task, width, len(task.powers), offset)
        self.choices = task.sources  # in a step

    def features(self, obs: torch.Tensor) -> torch.Tensor:
        task = self.task
        seen = task.view(obs.movedim(-1, 0).contiguous().movedim(0, -1))  # each entry is then dense, which is quicker
        rates = [(task.slot * rate).log1p() for rate in (seen.mean_rate, seen.rate)]
        own = [2 * (seen.age / task.slot).log1p(), seen.battery.log1p(), seen.weight.log1p(), 2 * seen.stay - 1, *rates]
        ending = [2 * (-seen.time_left / task.slot).exp()] if task.deadline else []
        return (torch.stack([*own, *(2 * seen.erasure).unbind(-1), *ending]) - 0.8).movedim(0, -1)


class SourceActor(Actor):
    """For a `Source` of your own. Each entry of a row is scaled by its bounds in the observation space."""

    def __init__(self, task: SlottedNetwork, width: int) -> None:
        space, outputs = task.observation_space, len(task.kinds[0].uses) - 1
        self.low, self.high = (torch.tensor(each).reshape(-1, space.shape[-1])[0] for each in (space.low, space.high))
        super().__init__(task, width, outputs, -float(np.log(outputs * max(task.sources / task.channels - 1, 1))))
        self.choices = task.sources

    def features(self, obs: torch.Tensor) -> torch.Tensor:
        return 4 * (obs - self.low).clamp(min=0).log1p() / (self.high - self.low).log1p() - 2


class RelayActor(Actor):
    choices = 1

    def __init__(self, task: Scenario, width: int) -> None:
        self.round = task.sources * task.slot  # the time in which every source can have its turn
        weights, rates = torch.tensor(task.source_weights), torch.tensor(task.node_rates[: task.sources])
        deliveries = torch.tensor(task.delivery_chances)
        self.traits = [(weights * task.sources).log1p(), (rates * self.round).log1p(), 2 * deliveries]
        super().__init__(task, width, 1, 0.0)

    def features(self, obs: torch.Tensor) -> torch.Tensor:
        seen = self.task.view(obs)
        own = [2 * (seen.ages / self.round).log1p(), seen.batteries[..., : self.task.sources].log1p(), *self.traits]
        ending = [2 * (-seen.time_left[..., None] / self.round).exp()] if self.task.deadline else []
        return torch.stack(torch.broadcast_tensors(*own, *ending), -1) - 0.8

    def scores(self, features: torch.Tensor) -> torch.Tensor:
        return self.layers(features)[..., 0]


def log_softmax(logits: torch.Tensor) -> torch.Tensor:
    """Over the last axis, which torch is slow at while that is short."""
    return logits.movedim(-1, 0).contiguous().log_softmax(0).movedim(0, -1)


def learn(trial: Trial) -> None:
    settings, task = DEFAULTS | trial.hyperparameters, trial.scenario
    torch.manual_seed(trial.seed)
    width = int(settings["width"])
    actor: SlottedActor | SourceActor | RelayActor
    if isinstance(task, SlottedNetwork):
        actor = (SourceActor if task.has_own_sources else SlottedActor)(task, width)
    elif isinstance(task, Scenario) and task.sources > 1:
        actor = RelayActor(task, width)
    else:
        raise InputError("shared-ppo is for a slotted network or several sources, as in AoI/ManySource-v0")
    critic = layers(actor.inputs, width, 1)
    envs = trial.make_vec(autoreset_mode="SameStep")

    def as_table(obs: np.ndarray) -> torch.Tensor:
        """With a row for each choice."""
        return torch.from_numpy(obs).reshape(envs.num_envs, actor.choices, -1)

    obs = as_table(envs.reset()[0])
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], eps=1e-5, fused=True)

    def values_of(features: torch.Tensor) -> torch.Tensor:
        """Return [n, 1] for the team, or [n, sources]."""
        by_source = critic(features).reshape(-1, task.sources)
        return by_source if envs.own_rewards else by_source.mean(-1, keepdim=True)

    scale = (task.sources if envs.own_rewards else 1) * (1 - settings["gamma"]) / (task.typical_cost * task.dt) * 4
    mean_reward = None
    # First episodes are cut short, so that the envs are not all at the same point of theirs.
    first_lengths = np.arange(envs.num_envs) * task.steps // envs.num_envs
    while trial.steps < trial.total_steps:
        trial.report(Stochastic(actor, logits=True) if trial.mode == "sampled" else Argmax(actor))
        left = 1 - trial.steps / trial.total_steps

        # Collect a rollout.
        rows = []
        with torch.no_grad():
            for _ in range(int(settings["rollout"])):
                features, mask = actor.features(obs), task.view(obs).mask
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
            values = values_of(torch.cat([states, actor.features(obs)[None]])).unflatten(0, (-1, envs.num_envs))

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
