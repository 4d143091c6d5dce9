"""What all our envs share: a Gymnasium spec that JSON can hold, as Minari needs, and a generator that can be set."""

import dataclasses
import json
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import seeding

from aoi_gym.core import InputError, Task, registry


class PlainSpec:
    """For an env with a `scenario`. Gymnasium assigns `spec`, with the caller's arguments, once the env is made."""

    scenario: Task
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=_plain(spec.kwargs, self.scenario))


def _plain(arguments: dict[str, Any], scenario: Task) -> dict[str, Any]:
    """Return arguments that make an equal env. A class of the user's has no plain form, and stays as it is."""
    try:
        fields = scenario.plain_fields()
    except InputError:
        return arguments
    if type(scenario) is not registry.KINDS[scenario.kind].task:
        return arguments
    plain: dict[str, Any] = {}
    for name, value in arguments.items():
        if name == "scenario" and isinstance(value, Task):
            plain |= registry.named_kind(scenario.kind)
            plain |= {field: fields[field] for field in fields if field in value.model_fields_set}
        elif type(value).__module__ == "builtins" and _is_json(value):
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


class RedrawsFuture:
    """For an env with a `batch`. An episode is drawn whole at its reset, so a new generator must draw it again."""

    batch: Any
    _np_random: np.random.Generator | None = None
    _np_random_seed: int | None = None

    @property
    def np_random(self) -> np.random.Generator:
        """Assign a generator to keep the present state, and draw from it all that is still to come."""
        if self._np_random is None:
            self._np_random, self._np_random_seed = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = rng, -1  # Gymnasium's mark for a seed that is not known
        self.batch.redraw_future(np.random.default_rng(rng))
