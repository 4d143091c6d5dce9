"""Keeping an env's Gymnasium spec storable as JSON, which Minari needs, whatever objects the env was made from."""

import dataclasses
import json
from typing import Any

from gymnasium.envs.registration import EnvSpec

from aoi_gym.errors import InputError
from aoi_gym.tasks.relay.scenario import Scenario


class PlainSpec:
    """For an env with a `scenario`. Gymnasium assigns `spec`, with the caller's arguments, once the env is made."""

    scenario: Scenario
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=_plain(spec.kwargs, self.scenario))


def _plain(arguments: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    """Return arguments that make an equal env. A class of the user's has no plain form, and stays as it is."""
    try:
        fields = scenario.plain_fields()
    except InputError:
        return arguments
    if type(scenario) is not Scenario:
        return arguments
    plain: dict[str, Any] = {}
    for name, value in arguments.items():
        if name in ("scenario", "env") and isinstance(value, Scenario):
            plain |= {field: fields[field] for field in fields if field in value.model_fields_set}
        elif _is_json(value):
            plain[name] = value
        else:
            plain[name] = fields.get(name, getattr(value, "value", value))  # the value of an enum: the autoreset mode
    return plain


def _is_json(value: Any) -> bool:
    try:
        json.dumps(value)
    except TypeError:
        return False
    return True
