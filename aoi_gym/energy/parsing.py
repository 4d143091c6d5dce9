"""From what a user writes under `energy` to a model."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from aoi_gym.energy.models import Arrivals, Bursty, EnergyModel, Poisson
from aoi_gym.energy.trace import Trace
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
