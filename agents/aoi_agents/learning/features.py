"""Scaling of observations, inside the policy so that it cannot get lost between training and evaluation.

Stored runs depend on this module: `model.zip` names the class by its path, and the weights assume these very
features. A new kind of entry may get features after the others; different features for an old one need a new class.
"""

import math
from collections.abc import Sequence

import torch
from gymnasium.spaces import Space
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from aoi_gym import InputError
from aoi_gym.observations import Layout


class Features(BaseFeaturesExtractor):
    """Fixed transforms from obs[n, k] in raw units to numbers of order one. They hold no threshold or schedule."""

    def __init__(self, observation_space: Space[object], names: Sequence[str], slot: float, horizon: float) -> None:
        self._layout = Layout(names)
        self._slot = slot
        self._horizon = horizon
        transforms = {
            "batteries": self._of_batteries,
            "age": self._of_age,
            "in_flight": self._of_wait,
            "time_left": self._of_time_left,
            "time_of_day": self._of_hour,
            "switches": self._of_switches,
        }
        self._parts = [(self._layout.span(name), each) for name, each in transforms.items() if name in self._layout]
        covered = {name for span, _ in self._parts for name in names[span]}
        if unknown := [name for name in names if name not in covered]:
            raise InputError(f"the network has no features for {', '.join(unknown)}. Set network.features: false.")
        super().__init__(observation_space, self.forward(torch.zeros(1, len(names))).shape[1])

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        rows = obs.t().contiguous()  # each transform then runs over dense rows
        return torch.cat([feature for span, transform in self._parts for feature in transform(rows[span])]).t()

    def _of_batteries(self, batteries: torch.Tensor) -> list[torch.Tensor]:
        smallest = batteries.amin(dim=0, keepdim=True)
        return [
            torch.log1p(batteries) / 2 - 1,
            4 / (1 + batteries) - 1,
            torch.log1p(smallest) - 2,
            6 / (1 + smallest) - 1,
            (smallest == 0).float(),
        ]

    def _of_age(self, age: torch.Tensor) -> list[torch.Tensor]:
        slots = age / self._slot
        return [2 * slots.clamp(max=3) - 2, torch.log1p(slots)]

    def _of_wait(self, wait: torch.Tensor) -> list[torch.Tensor]:
        return [wait / self._slot]

    def _of_time_left(self, left: torch.Tensor) -> list[torch.Tensor]:
        return [2 * left / self._horizon - 1, torch.log1p(left / self._slot) - 2]

    def _of_hour(self, hour: torch.Tensor) -> list[torch.Tensor]:
        angle = hour * (2 * math.pi / 24)
        return [angle.sin(), angle.cos(), (2 * angle).sin(), (2 * angle).cos()]

    def _of_switches(self, switches: torch.Tensor) -> list[torch.Tensor]:
        return [2 * switches - 1]
