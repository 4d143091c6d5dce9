"""What a scenario was at one moment, with the content of its traces: results pool only where these are equal."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aoi_gym import Scenario
from aoi_gym.basics.validation import Json
from aoi_gym.scenario import LOSS_FIELDS


@dataclass(frozen=True)
class Fingerprint:
    """Plain values, so that one can be stored, sent to a worker, and compared without the trace files at hand."""

    scenario: Json  # as `Scenario.to_json` writes it
    traces: dict[str, str]  # the SHA-256 of each file, by path

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        return cls(json.loads(scenario.to_json()), {trace.path: trace.sha256 for trace in scenario.traces})

    @property
    def energy(self) -> list[Json]:
        models = self.scenario["energy"]
        return models if isinstance(models, list) else [models]

    def differences(self, other: "Fingerprint") -> list[str]:
        """Name what differs. A trace that has only moved does not."""
        changed = [path for path, sha256 in self.traces.items() if other.traces.get(path, sha256) != sha256]
        if changed:
            return [f"the content of {path}" for path in changed]
        return differing_keys(self._by_content(), other._by_content())

    def _by_content(self) -> Json:
        energy = [model | {"path": self.traces[model["path"]]} if "path" in model else model for model in self.energy]
        defaults = Scenario().plain_fields()
        lossless = {} if np.any(self.scenario.get("erasure", 0)) else {name: defaults[name] for name in LOSS_FIELDS}
        return defaults | self.scenario | lossless | {"energy": energy, "format": None}


def differing_keys(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    return [key for key in {**one, **other} if one.get(key) != other.get(key)]
