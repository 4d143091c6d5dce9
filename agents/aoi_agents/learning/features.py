"""Scaling of observations, inside the policy so that it cannot get lost between training and evaluation.

Stored runs depend on this module: `model.zip` names the class by its path, and the weights assume these very
features. A new kind of entry may get features after the others; different features for an old one need a new class.
"""

import contextlib
import math
from collections.abc import Sequence

import numpy as np
import torch
from gymnasium.spaces import Space
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from aoi_agents.learning import kernels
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
            "batteries": (self._of_batteries, kernels.BATTERIES),
            "age": (self._of_age, kernels.AGE),
            "in_flight": (self._of_wait, kernels.WAIT),
            "time_left": (self._of_time_left, kernels.TIME_LEFT),
            "time_of_day": (self._of_hour, kernels.HOUR),
            "switches": (self._of_switches, kernels.SWITCHES),
            "battery": (self._of_battery, kernels.BATTERY),
            "held_age": (self._of_held_age, kernels.HELD_AGE),
            "sent_age": (self._of_age, kernels.AGE),
            "held_ages": (self._of_age, kernels.AGE),
            "sent_ages": (self._of_age, kernels.AGE),
        }
        present = [(self._layout.span(name), *each) for name, each in transforms.items() if name in self._layout]
        self._parts = [(span, transform) for span, transform, _ in present]
        self._program = np.array([(kind, span.start, span.stop) for span, _, kind in present])
        covered = {name for span, _ in self._parts for name in names[span]}
        if unknown := [name for name in names if name not in covered]:
            raise InputError(f"the network has no features for {', '.join(unknown)}. Set network.features: false.")
        super().__init__(observation_space, self.in_torch(torch.zeros(1, len(names))).shape[1])

    def forward(self, obs: torch.Tensor) -> torch.Tensor:
        is_plain = type(obs) is torch.Tensor and obs.dtype is torch.float32 and not torch.jit.is_tracing()  # type: ignore[attr-defined]
        if is_plain and not torch.compiler.is_compiling():
            with contextlib.suppress(RuntimeError, TypeError):  # it needs gradients, or lies on another device
                return torch.from_numpy(self.compiled(obs.numpy())).t()
        return self.in_torch(obs)

    def in_torch(self, obs: torch.Tensor) -> torch.Tensor:
        rows = obs.t().contiguous()  # each transform then runs over dense rows
        return torch.cat([feature for span, transform in self._parts for feature in transform(rows[span])]).t()

    def compiled(self, obs: Observations) -> Observations:
        """Return the same as features[m, n], in one call. On a small batch torch's many calls are most of the cost."""
        if obs.ndim != 2 or obs.shape[1] != len(self._layout.names):
            raise InputError(f"the model takes ({', '.join(self._layout.names)}), got shape {obs.shape}")
        return kernels.features(obs, self._program, self._slot, self._horizon, self.features_dim)

    def _of_batteries(self, batteries: torch.Tensor) -> list[torch.Tensor]:
        smallest = torch.amin(batteries, 0)[None]
        return [
            torch.log1p(batteries) / 2 - 1,
            4 / (1 + batteries) - 1,
            torch.log1p(smallest) - 2,
            6 / (1 + smallest) - 1,
            1 - torch.sign(smallest),  # whether it is empty
        ]

    def _of_age(self, age: torch.Tensor) -> list[torch.Tensor]:
        slots = age / self._slot
        return [2 * slots.clip(max=3) - 2, torch.log1p(slots)]

    def _of_wait(self, wait: torch.Tensor) -> list[torch.Tensor]:
        return [wait / self._slot]

    def _of_time_left(self, left: torch.Tensor) -> list[torch.Tensor]:
        return [2 * left / self._horizon - 1, torch.log1p(left / self._slot) - 2]

    def _of_hour(self, hour: torch.Tensor) -> list[torch.Tensor]:
        angle = hour * (2 * math.pi / 24)
        return [torch.sin(angle), torch.cos(angle), torch.sin(2 * angle), torch.cos(2 * angle)]

    def _of_switches(self, switches: torch.Tensor) -> list[torch.Tensor]:
        return [2 * switches - 1]

    def _of_battery(self, battery: torch.Tensor) -> list[torch.Tensor]:
        return [torch.log1p(battery) / 2 - 1, 4 / (1 + battery) - 1, 1 - torch.sign(battery)]

    def _of_held_age(self, age: torch.Tensor) -> list[torch.Tensor]:
        return [*self._of_age(age), 2 * torch.sign(age) - 1]  # the last tells a relay from the source
