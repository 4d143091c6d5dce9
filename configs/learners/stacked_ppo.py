"""MaskablePPO on stacked frames: an example of training a library's model, through its wrappers, under a trial."""

import gymnasium as gym
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecFrameStack

from aoi_agents import Trial
from aoi_agents.train.networks.relay import Features
from aoi_agents.train.sb3.algorithms import start_transmitting_with
from aoi_gym import Scenario


class StackedFeatures(BaseFeaturesExtractor):
    """The usual features of the newest frame, and by how much each battery rose from each frame to the next."""

    def __init__(self, space: gym.spaces.Box, scenario: Scenario, frames: int) -> None:
        newest = Features(space, scenario.observation_names, scenario.slot, scenario.horizon)
        super().__init__(space, newest.features_dim + scenario.nodes * (frames - 1))
        self.newest = newest
        self.scenario = scenario
        self.frames = frames

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        frames = obs.reshape(len(obs), self.frames, -1)
        rises = self.scenario.view(frames).batteries.diff(dim=1).clamp(0, 1)
        return torch.cat([self.newest(frames[:, -1].contiguous()), rises.flatten(1)], dim=1)


class Reporting(BaseCallback):
    def __init__(self, trial: Trial) -> None:
        super().__init__()
        self.trial = trial

    def _on_rollout_start(self) -> None:
        self.trial.report(self.model)  # a model knows its env, so evaluation stacks the frames too

    def _on_step(self) -> bool:
        return True


def learn(trial: Trial) -> None:
    keys = trial.hyperparameters
    frames = keys.pop("frames")
    rate = keys.pop("learning_rate")
    transmit_probability = keys.pop("initial_transmit_probability")
    network = {
        "net_arch": [32, 32],
        "activation_fn": torch.nn.ReLU,
        "features_extractor_class": StackedFeatures,
        "features_extractor_kwargs": {"scenario": trial.scenario, "frames": frames},
    }
    envs = VecFrameStack(trial.make_sb3(shaped=True), frames)
    model = MaskablePPO("MlpPolicy", envs, lambda left: rate * left, policy_kwargs=network, seed=trial.seed, **keys)
    start_transmitting_with(transmit_probability, model.policy)
    model.learn(trial.total_steps, Reporting(trial))
    trial.report(model)
