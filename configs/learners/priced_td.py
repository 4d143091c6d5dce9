"""Temporal-difference learning in plain torch for a slotted network, in which each source learns from its own age.

aoi-gym train --config priced-td.yaml

The reward is a weighted sum over the sources, so one step gives K samples, and the noise of the other sources stays out
of each. One small network learns a source's cost to go from just after a decision. The observation tells what a power
spends and how likely it is to deliver, so those values tell what sending saves. Harvests and conditions are learned.

Every update pays a price: what the best of the sources that find no channel would usually have saved. Under joint
control, those send that save most. Sources that decide apart send if they beat the price.
"""

import numpy as np
import torch
from torch import nn

from aoi_agents import Trial
from aoi_gym import InputError, SlottedNetwork

DEFAULTS = {
    "rollout": 16,
    "minibatches": 16,
    "learning_rate": 1e-2,
    "discount_time": 8.0,  # in rounds: the typical time between two updates of a source
    "trace": 0.9,
    "noise": 0.05,
    "width": 32,
}
LEAST_NOISE = 0.02  # which keeps equal sources that decide apart from all sending at once


class Network(nn.Module):
    """Takes raw observations and gives the actions, so `trial.report` and `evaluate` can play it as it is."""

    price: torch.Tensor

    def __init__(self, task: SlottedNetwork, width: int) -> None:
        super().__init__()
        self.task = task
        self.of_traits = nn.Linear(self.traits(torch.ones(1, len(task.observation_names))).shape[-1], width)
        self.of_state = nn.Linear(4, width, bias=False)
        self.rest = nn.Sequential(nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))
        self.register_buffer("price", torch.zeros(()))

    def traits(self, obs: torch.Tensor) -> torch.Tensor:
        """Return the features that no decision changes."""
        seen, one_round = self.task.view(obs), self.task.slot
        own = [seen.weight.log1p(), 2 * seen.stay - 1, *(2 * seen.erasure).unbind(-1)]
        own += [(one_round * rate).log1p() for rate in (seen.mean_rate, seen.rate)]
        own += [2 * (-seen.time_left / (rounds * one_round)).exp() for rounds in (1, 4)] if self.task.deadline else []
        return (torch.stack(own) - 0.8).movedim(0, -1)

    def cost_to_go(self, obs: torch.Tensor, battery: torch.Tensor, age: torch.Tensor) -> torch.Tensor:
        """Return it for sources that saw `obs`, and are left with this battery and age. Those may have more axes."""
        age = age / self.task.slot
        state = torch.stack([age - 1, 4 * age.log1p() - 2.5, 2 * battery.log1p() - 2, 4 / (1 + battery) - 2])
        later = self.rest(self.of_traits(self.traits(obs)) + self.of_state(state.movedim(0, -1)))[..., 0]
        weight = self.task.view(obs).weight
        return weight * age / self.task.slot + 2 * weight.sqrt() * later

    def offers(self, obs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Return each source's cost to go if it waits, what its best power would save of that, and that power."""
        seen = self.task.view(obs)
        left = [(seen.battery - energy).clamp(min=0) for energy in self.task.powers]
        older, fresh = seen.age + 1, torch.ones_like(seen.age)
        ages = torch.stack([older, *[older] * len(left), *[fresh] * len(left)])
        outcomes = self.cost_to_go(obs, torch.stack([seen.battery, *left, *left]), ages)
        waiting, (lost, delivered) = outcomes[0], outcomes[1:].chunk(2)
        savings = waiting - torch.lerp(delivered, lost, seen.erasure.movedim(-1, 0))
        best, power = (savings - 1e9 * ~seen.mask[..., 1:].movedim(-1, 0)).max(0)
        return waiting, best, power + 1

    def actions(self, offers: torch.Tensor, powers: torch.Tensor) -> torch.Tensor:
        return powers * (offers > (self.price if self.task.control == "per-source" else self.clearing_price(offers)))

    def clearing_price(self, offers: torch.Tensor) -> torch.Tensor:
        """Return the highest offer that finds no channel, in offers[n, K]. The channels are in proportion to K."""
        channels = round(offers.shape[-1] * self.task.channels / self.task.sources)
        if channels >= offers.shape[-1]:
            return torch.zeros(len(offers), 1)
        return offers.topk(channels + 1).values[:, -1:].clamp(min=0)

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        _, offers, powers = self.offers(obs)
        if self.task.agent_axis:
            return self.actions(offers + LEAST_NOISE * torch.randn_like(offers), powers)
        by_number = 1e-5 * torch.arange(obs.shape[1] if obs.ndim == 3 else 1)  # parts ties
        return self.actions(offers + by_number, powers)


def learn(trial: Trial) -> None:
    settings, task = DEFAULTS | trial.hyperparameters, trial.scenario
    if not isinstance(task, SlottedNetwork) or task.cost is not None or task.has_own_sources:
        raise InputError(
            "priced-td reads each source's cost from its age, so it takes kinds that are dicts, and no cost"
        )
    torch.manual_seed(trial.seed)
    network = Network(task, int(settings["width"]))
    optimiser = torch.optim.Adam(network.parameters(), fused=True)
    gamma = float(np.exp(-1 / (task.slot * settings["discount_time"])))
    energies = torch.tensor([0, *task.powers])
    envs = trial.make_vec(autoreset_mode="Disabled")

    def as_table(obs: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(obs).reshape(envs.num_envs, task.sources, -1)

    # First episodes are cut short, so that the envs are not all at the same point of theirs.
    first_lengths = np.arange(envs.num_envs) * task.horizon // envs.num_envs
    obs, mean_costs = as_table(envs.reset()[0]), torch.ones(task.sources) / task.slot
    while trial.steps < trial.total_steps:
        trial.report(network)
        left = 1 - trial.steps / trial.total_steps

        # Collect a rollout. Noise on the offers, which fades, makes it try both choices wherever they are close.
        rows = []
        with torch.no_grad():
            for _ in range(int(settings["rollout"]) + 1):
                waiting, offers, powers = network.offers(obs)
                value = waiting - (offers - network.price).clamp(min=0)
                offers += (LEAST_NOISE + settings["noise"] * left) * torch.randn_like(offers)
                actions = network.actions(offers, powers)
                network.price.lerp_(network.clearing_price(offers).median(), 0.01)
                after, _, terminated, truncated, _ = envs.step(actions.numpy().reshape(envs.action_space.shape))
                has_ended = terminated | truncated | (first_lengths == trial.steps // envs.num_envs)
                ends = [torch.from_numpy(each) for each in (terminated, has_ended)]
                rows.append((obs, actions, value, task.view(as_table(after)).age, *ends))
                obs = as_table(envs.reset(options={"reset_mask": has_ended})[0] if has_ended.any() else after)
        states, taken, values, ages, terminal, ended = map(torch.stack, zip(*rows, strict=True))

        # A target is the cost of the new age and the best value from there, plus a part of the next step's error.
        # Less each source's mean cost, the values stay small.
        seen = task.view(states)
        batteries, costs = seen.battery - energies[taken], seen.weight * ages / task.slot**2
        mean_costs.lerp_((costs + network.price * (taken > 0)).mean((0, 1)), 0.01)
        with torch.no_grad():
            estimates = network.cost_to_go(states, batteries, ages)
        targets = estimates.clone()
        for step in reversed(range(len(rows) - 1)):
            surprise = settings["trace"] * (targets[step + 1] - estimates[step + 1])
            target = costs[step] - mean_costs + gamma * (values[step + 1] + surprise) * ~terminal[step, :, None]
            targets[step] = torch.where((terminal | ~ended)[step, :, None], target, estimates[step])
        before, battery, age, targets = (each[:-1].flatten(0, 1) for each in (states, batteries, ages, targets))
        optimiser.param_groups[0]["lr"] = settings["learning_rate"] * left
        for batch in torch.randperm(len(before)).chunk(int(settings["minibatches"])):
            estimates = network.cost_to_go(before[batch], battery[batch], age[batch])
            optimiser.zero_grad()
            (estimates - targets[batch]).square().mean().backward()
            optimiser.step()
