"""One spelling of a scenario's stored fields: `capacity=2` and `capacity=(2, 2)` are the same problem."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from aoi_gym.core import Json


def canonical(fields: Json, traces: Mapping[str, str]) -> Json:
    """A trace is named by its hash, so that one which has only moved is the same."""
    sources = fields["sources"]
    nodes = sources + len(fields["service_times"]) - 1
    models = _by_node(fields["energy"], nodes)
    ours = [model for model in models if isinstance(model, Mapping)]
    chances = delivery_chances(_by_node(fields["erasure"], nodes), sources)
    weights = fields["weights"] or [1.0] * sources
    can_hide = fields["control"] == "per-node" or any(model["kind"] == "bursty" for model in ours)
    return fields | {
        "energy": [_as_met_by(node, nodes, model, traces) for node, model in enumerate(models)],
        "capacity": _by_node(fields["capacity"], nodes),
        "initial_energy": _by_node(fields["initial_energy"], nodes),
        "erasure": [round(chance, 14) for chance in chances],
        "weights": [round(weight / math.fsum(weights), 14) for weight in weights],
        "feedback": fields["feedback"] or min(chances) == 1,
        "time_of_day": any(model.get("time_of_day") for model in ours),
        "reveal": fields["reveal"] and can_hide,
    }


def _as_met_by(node: int, nodes: int, model: Any, traces: Mapping[str, str]) -> Any:
    if not isinstance(model, Mapping) or model["kind"] != "trace":
        return model
    # Format 1 lacks these keys. A column that may be read without `cumulative` is power, as it is with false.
    own = {key: value for key, value in model.items() if value or key not in ("time_format", "cumulative")}
    return {**own, "path": traces[model["path"]], "gain": _by_node(model["gain"], nodes)[node], "time_of_day": None}


def _by_node(value: Any, nodes: int) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value] * nodes


def delivery_chances(erasures: Sequence[float], sources: int) -> tuple[float, ...]:
    """From the erasure of each node, return the chance that each source's update gets through all hops."""
    return tuple(math.prod(1 - each for each in (own, *erasures[sources:])) for own in erasures[:sources])
