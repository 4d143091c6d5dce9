"""Scaling of observations, inside the policy so that it cannot get lost between training and evaluation.

Stored runs depend on this module: `model.zip` names the class by its path, and the weights assume these very
features. Different features need a new class.
"""

import math
from collections.abc import Sequence

import torch
from gymnasium.spaces import Space
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor


class Features(BaseFeaturesExtractor):
    """Fixed transforms from obs[n, k] in raw units to numbers of order one. They hold no threshold or schedule."""

    def __init__(self, observation_space: Space[object], names: Sequence[str], slot: float, horizon: float) -> None:
        self._nodes = list(names).index("age")
        self._has_deadline, self._has_clock = "time_left" in names, "time_of_day" in names
        self._slot, self._horizon = slot, horizon
        super().__init__(observation_space, 2 * self._nodes + 6 + 2 * self._has_deadline + 4 * self._has_clock)

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        rows = obs.t().contiguous()  # each step below then runs over one dense row
        batteries = rows[: self._nodes]
        smallest = batteries.amin(dim=0, keepdim=True)
        age, flight = (rows[self._nodes : self._nodes + 2] / self._slot).split(1)
        parts = [
            torch.log1p(batteries) / 2 - 1,
            4 / (1 + batteries) - 1,
            torch.log1p(smallest) - 2,
            6 / (1 + smallest) - 1,
            (smallest == 0).float(),
            2 * age.clamp(max=3) - 2,
            torch.log1p(age),
            flight,
        ]
        if self._has_deadline:
            left = rows[self._nodes + 2 : self._nodes + 3]
            parts += [2 * left / self._horizon - 1, torch.log1p(left / self._slot) - 2]
        if self._has_clock:
            angle = rows[-1:] * (2 * math.pi / 24)
            parts += [angle.sin(), angle.cos(), (2 * angle).sin(), (2 * angle).cos()]
        return torch.cat(parts).t()
