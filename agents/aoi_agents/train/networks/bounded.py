"""Scaling of the observations of a user's own sources, inside the policy.

Stored runs depend on this module: `model.zip` names the class by its path, and the weights assume these very features.
"""

from collections.abc import Sequence

import numpy as np
import torch
from gymnasium.spaces import Space
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from aoi_gym.core import Observations


class BoundedFeatures(BaseFeaturesExtractor):
    """Each entry runs from -1 to 1 between its `bounds`: once evenly, and once with more room for small values."""

    def __init__(self, observation_space: Space[object], bounds: Sequence[Sequence[float]]) -> None:
        super().__init__(observation_space, 2 * int(np.prod(observation_space.shape or ())))
        self._low, high = torch.tensor(bounds, dtype=torch.float32)
        self._range = high - self._low

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        return self.of_rows(obs).flatten(1)

    def of_rows(self, obs: torch.Tensor) -> torch.Tensor:
        above, whole = obs - self._low.to(obs.device), self._range.to(obs.device)
        return 2 * torch.cat([above / whole, above.clamp(min=0).log1p() / whole.log1p()], -1) - 1

    def compiled(self, obs: Observations) -> Observations:
        """Return the same as features[m, n], for the quick forward pass of a trained agent."""
        return self.forward(torch.from_numpy(np.array(obs))).t().numpy()
