"""SARSA(λ) in plain torch, with one small network that scores every source: an example for several sources.

aoi-gym train --config shared-sarsa.yaml

The reward is a weighted sum over the sources, so the value is learned as such a sum too, each term from that source's
own observed age. One step then gives K samples, and the noise of the other sources stays out of each. The policy sends
the source whose weighted term gains most.
"""

import math

import numpy as np
import torch
from torch import nn

from aoi_agents import Argmax, Trial
from aoi_gym import InputError, Scenario

# Times are in rounds: K slots, in which every source can have its turn.
DEFAULTS = {
    "rollout": 32,
    "minibatches": 8,
    "learning_rate": 3e-3,
    "discount_time": 8.0,
    "trace_time": 0.2,
    "temperature": 0.1,
    "width": 32,
}


class Network(nn.Module):
    """Takes raw observations and scores the K + 1 actions, so `Argmax(network)` is a policy."""

    def __init__(self, scenario: Scenario, width: int) -> None:
        super().__init__()
        self.scenario = scenario
        self.round = scenario.sources * scenario.slot
        self.weights = torch.tensor(scenario.source_weights) * scenario.sources
        rates = torch.tensor(scenario.node_rates[: scenario.sources]) * self.round
        self.traits = torch.column_stack([self.weights.log1p(), torch.tensor(scenario.delivery_chances), rates.log1p()])
        inputs = self.features(torch.zeros(1, len(scenario.observation_names))).shape[-1]
        self.layers = nn.Sequential(
            nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, 2)
        )

    def features(self, obs: torch.Tensor) -> torch.Tensor:
        """Return [n, sources, features]."""
        seen = self.scenario.view(obs)
        ages, batteries = seen.ages / self.round, seen.batteries[:, : self.scenario.sources]
        left = seen.time_left / self.round if self.scenario.deadline else torch.full((len(obs),), math.inf)
        own = [ages.clamp(max=8), ages.log1p(), batteries.log1p(), 2 / (1 + batteries), batteries == 0]
        shared = (-left / 2).exp()[:, None].expand_as(ages)
        return torch.cat([torch.stack([*own, shared], -1), self.traits.expand(len(obs), -1, -1)], -1) * 2 - 1.5

    def scores(self, obs: torch.Tensor, savings: torch.Tensor) -> torch.Tensor:
        scores = torch.column_stack([torch.zeros(len(obs)), self.weights * savings])
        return scores.masked_fill(~self.scenario.view(obs).mask, -1e9)

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        return self.scores(obs, self.layers(self.features(obs))[..., 1])


def cost_to_go(outputs: torch.Tensor, sends: torch.Tensor) -> torch.Tensor:
    """The network gives a source's cost to go if it waits, and what sending saves of that."""
    return 4 * outputs[..., 0] - sends * outputs[..., 1]


def learn(trial: Trial) -> None:
    settings = DEFAULTS | trial.hyperparameters
    scenario = trial.scenario
    if scenario.cost is not None:
        raise InputError("this learner reads each source's term of the reward from its age, so it takes no cost")
    torch.manual_seed(trial.seed)
    network = Network(scenario, int(settings["width"]))
    optimiser = torch.optim.Adam(network.parameters())
    step_length = scenario.dt / network.round
    gamma, trace = (math.exp(-step_length / settings[key]) for key in ("discount_time", "trace_time"))
    envs = trial.make_vec(autoreset_mode="SameStep")
    obs = torch.from_numpy(envs.reset()[0])

    while trial.steps < trial.total_steps:
        trial.report(Argmax(network))
        left = 1 - trial.steps / trial.total_steps

        # Collect a rollout. Noise on the scores, which fades, makes it try both choices wherever they are close.
        rows = []
        for _ in range(int(settings["rollout"])):
            with torch.no_grad():
                features = network.features(obs)
                outputs = network.layers(features)
            scores = network.scores(obs, outputs[..., 1])
            noise = -torch.rand_like(scores).log().neg().log()  # Gumbel's, so that the choice is a softmax
            actions = (scores + settings["temperature"] * (1 + 3 * left) * noise).argmax(1)
            sends = actions[:, None] == torch.arange(1, scenario.sources + 1)
            cost = (scenario.view(obs).ages / network.round - 1) * step_length  # centred, which keeps values small
            after, _, terminated, truncated, _ = envs.step(actions.numpy())
            ends = torch.from_numpy(np.stack([terminated, truncated]))[..., None]
            rows.append((features, sends, cost, cost_to_go(outputs, sends), *ends))
            obs = torch.from_numpy(after)
        states, sent, costs, values, terminal, cut_short = (torch.stack(each) for each in zip(*rows, strict=True))

        # Work out each source's λ-returns. Where the next step is unknown, the estimate stands.
        returns = values.clone()
        for step in reversed(range(len(rows) - 1)):
            later = torch.lerp(values[step + 1], returns[step + 1], trace) * ~terminal[step]
            returns[step] = torch.where(cut_short[step], values[step], costs[step] + gamma * later)

        optimiser.param_groups[0]["lr"] = settings["learning_rate"] * left
        states, sent, returns = (each[:-1].flatten(0, 1) for each in (states, sent, returns))
        for batch in torch.randperm(len(states)).chunk(int(settings["minibatches"])):
            loss = (cost_to_go(network.layers(states[batch]), sent[batch]) - returns[batch]).square().mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
