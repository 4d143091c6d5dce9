"""Scaling of observations, inside the policy so that it cannot get lost between training and evaluation.

Stored runs depend on this module: `model.zip` names the class by its path, and the weights assume these very
features. A new kind of entry may get features after the others; different features for an old one need a new class.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Space
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from aoi_gym import InputError
from aoi_gym.basics.arrays import Observations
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
            "battery": self._of_battery,
            "held_age": self._of_held_age,
            "sent_age": self._of_age,
            "held_ages": self._of_age,
            "sent_ages": self._of_age,
        }
        self._parts = [(self._layout.span(name), each) for name, each in transforms.items() if name in self._layout]
        covered = {name for span, _ in self._parts for name in names[span]}
        if unknown := [name for name in names if name not in covered]:
            raise InputError(f"the network has no features for {', '.join(unknown)}. Set network.features: false.")
        super().__init__(observation_space, self.forward(torch.zeros(1, len(names))).shape[1])

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        rows = obs.t().contiguous()  # each transform then runs over dense rows
        return torch.cat([feature for span, transform in self._parts for feature in transform(rows[span], torch)]).t()

    def in_numpy(self, obs: Observations) -> Observations:
        """Return the same as features[m, n]. On a small batch NumPy's calls cost a fraction of torch's."""
        rows = np.ascontiguousarray(obs.T)
        return np.concatenate([feature for span, transform in self._parts for feature in transform(rows[span], np)])

    # Each takes its entries' rows, and `xp`: torch or numpy.

    def _of_batteries(self, batteries: Any, xp: Any) -> list[Any]:
        smallest = xp.amin(batteries, 0)[None]
        return [
            xp.log1p(batteries) / 2 - 1,
            4 / (1 + batteries) - 1,
            xp.log1p(smallest) - 2,
            6 / (1 + smallest) - 1,
            1 - xp.sign(smallest),  # whether it is empty
        ]

    def _of_age(self, age: Any, xp: Any) -> list[Any]:
        slots = age / self._slot
        return [2 * slots.clip(max=3) - 2, xp.log1p(slots)]

    def _of_wait(self, wait: Any, xp: Any) -> list[Any]:
        return [wait / self._slot]

    def _of_time_left(self, left: Any, xp: Any) -> list[Any]:
        return [2 * left / self._horizon - 1, xp.log1p(left / self._slot) - 2]

    def _of_hour(self, hour: Any, xp: Any) -> list[Any]:
        angle = hour * (2 * math.pi / 24)
        return [xp.sin(angle), xp.cos(angle), xp.sin(2 * angle), xp.cos(2 * angle)]

    def _of_switches(self, switches: Any, xp: Any) -> list[Any]:
        return [2 * switches - 1]

    def _of_battery(self, battery: Any, xp: Any) -> list[Any]:
        return [xp.log1p(battery) / 2 - 1, 4 / (1 + battery) - 1, 1 - xp.sign(battery)]

    def _of_held_age(self, age: Any, xp: Any) -> list[Any]:
        return [*self._of_age(age, xp), 2 * xp.sign(age) - 1]  # the last tells a relay from the source
