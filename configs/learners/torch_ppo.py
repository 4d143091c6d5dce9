"""PPO in plain torch, to read from top to bottom: an example of a learner of your own.

aoi-gym train --config torch-ppo.yaml
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import nn

from aoi_agents import Argmax, Stochastic, Trial

DEFAULTS = {
    "rollout": 64,
    "minibatches": 8,
    "learning_rate": 5e-3,
    "gamma": 0.9997,
    "gae_lambda": 0.96,
    "clip": 0.2,
    "entropy": 0.02,
    "shaped": True,  # staggered starts, and centred and scaled rewards
    "features": True,  # scaled inputs
}


class Network(nn.Module):
    """Takes raw observations, so `Argmax(network)` is a policy for `trial.report` and `evaluate`."""

    def __init__(self, features: Callable[[torch.Tensor], torch.Tensor], inputs: int, outputs: int) -> None:
        super().__init__()
        self.features = features
        self.layers = nn.Sequential(
            nn.Linear(inputs, 32), nn.ReLU(), nn.Linear(32, 32), nn.ReLU(), nn.Linear(32, outputs)
        )

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        return self.layers(self.features(obs))


def learn(trial: Trial) -> None:
    settings = DEFAULTS | trial.hyperparameters
    torch.manual_seed(trial.seed)
    envs = trial.make_vec(shaped=bool(settings["shaped"]), autoreset_mode="SameStep")
    obs = torch.from_numpy(envs.reset()[0])
    features: Callable[[torch.Tensor], torch.Tensor] = trial.features if settings["features"] else nn.Identity()
    actor, critic = (Network(features, features(obs).shape[1], outputs) for outputs in (2, 1))
    weights = [*actor.parameters(), *critic.parameters()]
    optimiser = torch.optim.Adam(weights, eps=1e-5)

    while trial.steps < trial.total_steps:
        trial.report(Stochastic(actor, logits=True) if trial.mode == "sampled" else Argmax(actor))
        left = 1 - trial.steps / trial.total_steps

        # Collect a rollout.
        rows = []
        for _ in range(int(settings["rollout"])):
            with torch.no_grad():
                sends = torch.rand(len(obs)) < actor(obs).softmax(1)[:, 1]
            after, reward, terminated, truncated, info = envs.step(sends.long().numpy())
            reached = after.copy()
            for env in np.flatnonzero(terminated | truncated):  # it has been reset at once
                reached[env] = info["final_obs"][env]
            row = (obs, sends, reward.astype(np.float32), reached, terminated, terminated | truncated)
            rows.append([torch.as_tensor(each) for each in row])
            obs = torch.from_numpy(after)
        states, actions, rewards, next_states, terminal, ended = (torch.cat(each) for each in zip(*rows, strict=True))

        # Estimate advantages. A truncated episode goes on in the critic's mind, and a terminated one does not.
        with torch.no_grad():
            old_log_chances = actor(states).log_softmax(1).gather(1, actions.long()[:, None])[:, 0]
            values = critic(states)[:, 0]
            errors = rewards + settings["gamma"] * critic(next_states)[:, 0] * ~terminal - values
        by_step = errors.view(len(rows), -1)
        carried = settings["gamma"] * settings["gae_lambda"] * ~ended.view(len(rows), -1)
        for step in reversed(range(len(rows) - 1)):
            by_step[step] += carried[step] * by_step[step + 1]
        advantages = by_step.flatten()
        returns = advantages + values
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

        # One pass of clipped updates: steps are cheaper than gradients here.
        optimiser.param_groups[0]["lr"] = settings["learning_rate"] * left
        for batch in torch.randperm(len(states)).chunk(int(settings["minibatches"])):
            log_chances = actor(states[batch]).log_softmax(1)
            ratio = (log_chances.gather(1, actions[batch].long()[:, None])[:, 0] - old_log_chances[batch]).exp()
            clipped = ratio.clamp(1 - settings["clip"], 1 + settings["clip"])
            gain = torch.minimum(ratio * advantages[batch], clipped * advantages[batch]).mean()
            entropy = -(log_chances.exp() * log_chances).sum(1).mean()
            value_loss = (critic(states[batch])[:, 0] - returns[batch]).square().mean()
            optimiser.zero_grad()
            (0.5 * value_loss - gain - settings["entropy"] * left * entropy).backward()
            nn.utils.clip_grad_norm_(weights, 0.5)
            optimiser.step()
