"""What a scenario was at one moment, with the content of its traces: results pool only where these are equal."""

import functools
import json
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

from aoi_gym import Scenario
from aoi_gym.basics.validation import Json
from aoi_gym.tasks.relay.canonical import differing_fields, key_of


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
        return differing_fields(self._by_content(), other._by_content())

    @functools.cached_property
    def key(self) -> Hashable:
        """Equal for two fingerprints that have no `differences`."""
        return key_of(self._by_content())

    def _by_content(self) -> Json:
        energy = [model | {"path": self.traces[model["path"]]} if "path" in model else model for model in self.energy]
        return self.scenario | {"energy": energy if isinstance(self.scenario["energy"], list) else energy[0]}
