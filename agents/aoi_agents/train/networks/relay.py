"""Scaling of observations, inside the policy so that it cannot get lost between training and evaluation.

Stored runs depend on this module: `model.zip` names the class by its path, and the weights assume these very
features. A new kind of entry may get features after the others; different features for an old one need a new class.
"""

import contextlib
from collections.abc import Sequence

import numpy as np
import torch
from gymnasium.spaces import Space
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from aoi_agents.train.networks import formulas
from aoi_gym import InputError
from aoi_gym.core import Observations
from aoi_gym.relay import Layout

_KINDS = [  # of the observation's entries, in the order of their features
    ("batteries", formulas.BATTERIES),
    ("batteries", formulas.SMALLEST),
    ("age", formulas.AGE),
    ("in_flight", formulas.WAIT),
    ("time_left", formulas.TIME_LEFT),
    ("time_of_day", formulas.HOUR),
    ("switches", formulas.SWITCH),
    ("battery", formulas.BATTERY),
    ("held_age", formulas.HELD_AGE),
    ("sent_age", formulas.AGE),
    ("held_ages", formulas.AGE),
    ("sent_ages", formulas.AGE),
    ("ages", formulas.AGE),
    ("sending", formulas.SENDING),
]


class Features(BaseFeaturesExtractor):
    """Fixed transforms from obs[n, k] in raw units to numbers of order one. They hold no threshold or schedule."""

    def __init__(self, observation_space: Space[object], names: Sequence[str], slot: float, horizon: float) -> None:
        self._layout = Layout(names)
        ages = self._layout.span("ages") if "ages" in self._layout else slice(0, 1)
        self._slot = slot * (ages.stop - ages.start)  # in which every source can have its turn
        self._horizon = horizon
        self._parts = [(kind, self._layout.span(name)) for name, kind in _KINDS if name in self._layout]
        self._program = np.array([(kind, span.start, span.stop) for kind, span in self._parts])
        covered = {name for _, span in self._parts for name in names[span]}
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
        features: list[torch.Tensor] = []
        for kind, span in self._parts:
            values = torch.amin(rows[span], 0)[None] if kind == formulas.SMALLEST else rows[span]
            features += formulas.features_of(kind, values, self._slot, self._horizon)[: formulas.COUNTS[kind]]
        return torch.cat(features).t()

    def compiled(self, obs: Observations) -> Observations:
        """Return the same as features[m, n], in one call. On a small batch torch's many calls are most of the cost."""
        if obs.ndim != 2 or obs.shape[1] != len(self._layout.names):
            raise InputError(f"the model takes ({', '.join(self._layout.names)}), got shape {obs.shape}")
        return formulas.all_features(obs, self._program, self._slot, self._horizon, self.features_dim)
