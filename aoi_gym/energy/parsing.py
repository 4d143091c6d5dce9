"""From what a user writes under `energy` to a model."""

import inspect
import math
import numbers
from collections.abc import Mapping
from typing import Any

from aoi_gym.energy.models import Arrivals, Bursty, EnergyModel, Poisson
from aoi_gym.energy.traces.trace import Trace
from aoi_gym.errors import InputError, suggest

Energy = EnergyModel | Arrivals

_KINDS: dict[str, type[Poisson | Arrivals | Bursty | Trace]] = {
    "poisson": Poisson,
    "arrivals": Arrivals,
    "bursty": Bursty,
    "trace": Trace,
}


def parse_energy(value: Any) -> Energy:
    """Return the model that a dict describes, or check an object that claims to be one."""
    if isinstance(value, Mapping):
        kind = value.get("kind")
        if not isinstance(kind, str) or kind not in _KINDS:
            problem = "the key 'kind' is missing" if kind is None else f"unknown kind {kind!r}"
            raise InputError(f"{problem}. {suggest(kind, _KINDS)}")
        return _KINDS[kind](**{str(key): item for key, item in value.items()})
    if isinstance(value, Arrivals):
        return value
    if not isinstance(value, EnergyModel):
        raise InputError(
            "expected a dict such as {'kind': 'poisson', 'rate': 1.0}, or an object with "
            f"sample(rng, horizon) and mean_rate, got {value!r}"
        )
    rate: object = value.mean_rate
    if not isinstance(rate, numbers.Real) or not 0 < float(rate) < math.inf:
        raise InputError(f"{type(value).__name__}.mean_rate should be a number above 0, got {rate!r}")
    return value


def is_built_in(model: object) -> bool:
    """Whether a model is one of ours as we wrote it. A subclass that adds a field or replaces a member is not."""
    kind = type(model)
    if kind in _KINDS.values():
        return True
    for ours in _KINDS.values():
        if issubclass(kind, ours):
            same_fields = kind.model_fields.keys() == ours.model_fields.keys()
            return same_fields and not _replaced(kind, ours) and not has_own_sample(model)
    return False


def has_own_sample(model: object) -> bool:
    """Whether a user's `sample` says what a model harvests, whatever it is a subclass of."""
    sample = getattr(type(model), "sample", None)
    return sample is not None and all(sample is not getattr(ours, "sample", None) for ours in _KINDS.values())


def _replaced(kind: type, ours: type) -> list[str]:
    members = [name for name, value in vars(ours).items() if inspect.isfunction(value) or isinstance(value, property)]
    return [
        name
        for name in members
        if not name.startswith(("__", "model_")) and getattr(kind, name) is not vars(ours)[name]
    ]
