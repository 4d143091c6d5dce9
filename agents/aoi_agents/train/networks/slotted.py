"""Scaling of a network's observations, inside the policy.

Stored runs depend on this module: `model.zip` names the class by its path, and the weights assume these very features.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from gymnasium.spaces import Space
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from aoi_gym.core import Observations
from aoi_gym.slotted import SlottedView


class SlottedFeatures(BaseFeaturesExtractor):
    """Fixed transforms of each source's row to numbers of order one, side by side. They hold no schedule."""

    def __init__(self, observation_space: Space[object], names: Sequence[str], slot: float) -> None:
        self._names, self._slot = tuple(names), slot
        self._powers = range(sum(name.startswith("erasure") for name in names))
        # In a table each source has weights of its own, which need not be told what never changes.
        self._is_one_row = math.prod(observation_space.shape or ()) == len(names)
        super().__init__(observation_space, self.forward(torch.ones(1, *observation_space.shape or ())).shape[1])

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        by_entry = obs.reshape(len(obs), -1, len(self._names)).permute(2, 1, 0).contiguous()  # for dense transforms
        seen = SlottedView(by_entry.permute(1, 2, 0), self._names, self._powers)
        age = seen.age / self._slot
        features = [2 * age.log1p() - 1.2, 2 / (1 + seen.battery) - 1, 2 * seen.battery / seen.capacity - 1]
        features += [seen.condition]
        if self._is_one_row:
            features += [age.clamp(max=3) - 1, seen.weight.log1p() - 0.7, 2 * seen.stay - 1]
            features += [(self._slot * rate).log1p() - 0.7 for rate in (seen.mean_rate, seen.rate)]
            features += [2 * erasure - 1 for erasure in seen.erasure.unbind(-1)]
        if "time_left" in self._names:
            features += [2 * (-seen.time_left[:1] / (2 * self._slot)).exp()]
        return torch.cat(features).t()

    def compiled(self, obs: Observations) -> Observations:
        """Return the same as features[m, n], for the quick forward pass of a trained agent."""
        return self.forward(torch.from_numpy(np.array(obs))).t().numpy()
