"""PPO with a GRU, in plain torch: an example of a learner with a memory.

aoi-gym train --config recurrent-ppo.yaml
"""

import math

import numpy as np
import torch
from torch import Tensor, nn

from aoi_agents import Argmax, Stochastic, Trial
from aoi_gym import Scenario

DEFAULTS = {
    "memory": 16,  # the GRU's units; with 0 it is the same learner without a memory
    "rollout": 32,
    "minibatches": 16,
    "learning_rate": 1e-2,
    "gamma": 1.0,
    "gae_lambda": 0.93,
    "clip": 0.2,
    "initial_transmit_probability": 0.05,
}

State = tuple[Tensor, Tensor]  # the GRU's, and the last observation


class Policy(nn.Module):
    """`forward(obs, state)` returns `(logits, state)`, so `trial.report` and `evaluate` carry its memory along."""

    def __init__(self, scenario: Scenario, memory: int, transmit_probability: float) -> None:
        super().__init__()
        self.scenario = scenario
        self.memory = memory
        self.gru = nn.GRUCell(2 * scenario.nodes, max(memory, 1))
        inputs = self.features(torch.zeros(1, len(scenario.observation_names))).shape[1] + memory
        self.actor, self.critic = (
            nn.Sequential(nn.Linear(inputs, 32), nn.ReLU(), nn.Linear(32, 32), nn.ReLU(), nn.Linear(32, 1))
            for _ in range(2)
        )
        self.first_logit = math.log(transmit_probability / (1 - transmit_probability))
        # The update gates start nearly shut, each to its own degree, so that the units remember for 2 to 100 steps.
        with torch.no_grad():
            self.gru.bias_hh[memory : 2 * memory] = torch.linspace(0, 4.6, memory)

    def forward(self, obs: Tensor, state: State | None = None) -> tuple[Tensor, State]:
        state = self.remember(obs, state or self.first_state(obs))
        return self.logits(obs, self.inputs(obs, state[0])), state

    def first_state(self, obs: Tensor) -> State:
        return torch.zeros(len(obs), self.memory), obs

    def remember(self, obs: Tensor, state: State) -> State:
        """Take in which batteries have gained a packet, and which are full and so could not."""
        if not self.memory:
            return state
        now, before = self.scenario.view(obs).batteries, self.scenario.view(state[1]).batteries
        is_full = now >= torch.tensor([capacity or math.inf for capacity in self.scenario.node_capacity])
        return self.gru(torch.cat([4 * (now - before).clamp(0, 1), is_full], dim=1), state[0]), obs

    def features(self, obs: Tensor) -> Tensor:
        seen = self.scenario.view(obs)
        age = 2 * (seen.age / self.scenario.slot).clamp(max=3) - 2
        scarcity = 6 / (1 + seen.smallest_battery) - 1
        return torch.column_stack(
            [torch.log1p(obs) / 2 - 1, age, scarcity, 4 / (1 + seen.batteries) - 1, seen.can_transmit]
        )

    def inputs(self, obs: Tensor, hidden: Tensor) -> Tensor:
        return torch.cat([self.features(obs), hidden], dim=1)

    def logits(self, obs: Tensor, inputs: Tensor) -> Tensor:
        """Where a transmit cannot start it is ruled out, so that those steps add no noise to the gradient."""
        transmit = torch.where(self.scenario.view(obs).can_transmit, self.actor(inputs)[:, 0] + self.first_logit, -30)
        return torch.stack([torch.zeros_like(transmit), transmit], dim=1)

    def unroll(self, obs: Tensor, starts: Tensor, state: State) -> tuple[Tensor, Tensor, State]:
        """Return log-chances[steps, envs, 2], values[steps, envs] and the last state, for obs[steps, envs, k]."""
        hidden = []
        for own, start in zip(obs, starts[..., None], strict=True):
            state = self.remember(own, (state[0] * ~start, torch.where(start, own, state[1])))
            hidden.append(state[0])
        rows = obs.flatten(0, 1)
        inputs = self.inputs(rows, torch.cat(hidden))
        log_chances = self.logits(rows, inputs).log_softmax(1)
        return log_chances.view(*starts.shape, 2), self.critic(inputs).view(starts.shape), state


def learn(trial: Trial) -> None:
    settings = DEFAULTS | trial.hyperparameters
    torch.manual_seed(trial.seed)
    policy = Policy(trial.scenario, int(settings["memory"]), settings["initial_transmit_probability"])
    optimiser = torch.optim.Adam(policy.parameters(), eps=1e-5)
    envs = trial.make_sb3(shaped=True)  # staggered episodes, and centred rewards that are scaled as the config says
    obs = torch.from_numpy(envs.reset())
    start = torch.ones(len(obs), dtype=torch.bool)
    state = policy.first_state(obs)

    while trial.steps < trial.total_steps:
        trial.report(Stochastic(policy, logits=True) if trial.mode == "sampled" else Argmax(policy))
        optimiser.param_groups[0]["lr"] = settings["learning_rate"] * (1 - trial.steps / trial.total_steps)

        # Collect a rollout, and keep the state that it began with.
        first_state = state
        rows = []
        with torch.no_grad():
            for _ in range(int(settings["rollout"])):
                log_chances, value, state = policy.unroll(obs[None], start[None], state)
                sends = (torch.rand(len(obs)) < log_chances[0, :, 1].exp()).long()
                after, reward, done, infos = envs.step(sends.numpy())
                for env in np.flatnonzero(done):  # a truncated episode would have gone on from about this value
                    reward[env] += infos[env]["TimeLimit.truncated"] * value[0, env].item()
                rows.append(
                    (obs, start, sends, log_chances[0], value[0], torch.from_numpy(reward), torch.from_numpy(done))
                )
                obs, start = torch.from_numpy(after), torch.from_numpy(done)
            last_value = policy.unroll(obs[None], start[None], state)[1]
        seen, starts, actions, old, values, rewards, ended = (torch.stack(each) for each in zip(*rows, strict=True))

        # Estimate advantages.
        carried = settings["gamma"] * ~ended
        advantages = rewards + carried * torch.cat([values[1:], last_value]) - values
        for step in reversed(range(len(rows) - 1)):
            advantages[step] += settings["gae_lambda"] * carried[step] * advantages[step + 1]
        returns = advantages + values
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

        # One pass of clipped updates. A minibatch holds whole rollouts of some envs, so gradients flow through time.
        for own in torch.randperm(len(obs)).chunk(int(settings["minibatches"])):
            log_chances, value, _ = policy.unroll(
                seen[:, own], starts[:, own], (first_state[0][own], first_state[1][own])
            )
            ratio = (log_chances - old[:, own]).gather(2, actions[:, own, None])[..., 0].exp()
            clipped = ratio.clamp(1 - settings["clip"], 1 + settings["clip"])
            gain = torch.minimum(ratio * advantages[:, own], clipped * advantages[:, own]).mean()
            optimiser.zero_grad()
            (0.5 * (value - returns[:, own]).square().mean() - gain).backward()
            nn.utils.clip_grad_norm_(policy.parameters(), 0.5)
            optimiser.step()
