"""From what a user writes under `energy` to a model."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from aoi_gym.core import InputError, record_of_kind
from aoi_gym.energy.harvester import BuiltIn, EnergyModel, as_harvester
from aoi_gym.energy.models import Arrivals, Bursty, Poisson
from aoi_gym.energy.traces.trace import Trace

_KINDS: dict[str, type[BuiltIn]] = {
    "poisson": Poisson,
    "arrivals": Arrivals,
    "bursty": Bursty,
    "trace": Trace,
}


def parse_energy(value: Any) -> EnergyModel:
    """Return the model that a dict describes, or check an object that claims to be one."""
    if isinstance(value, Mapping):
        return record_of_kind(value, _KINDS)
    if not isinstance(value, EnergyModel):
        raise InputError(
            "expected a dict such as {'kind': 'poisson', 'rate': 1.0}, or an object with "
            f"sample(rng, horizon) and mean_rate, got {value!r}"
        )
    if as_harvester(value) is value:  # one of ours, which has checked itself
        return value
    rate: object = value.mean_rate
    if not isinstance(rate, numbers.Real) or not 0 < float(rate) < math.inf:
        raise InputError(f"{type(value).__name__}.mean_rate should be a number above 0, got {rate!r}")
    return value
