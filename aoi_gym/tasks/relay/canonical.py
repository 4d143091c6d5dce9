"""In which fields two scenarios differ. Spellings of one problem are alike: `capacity=2` and `capacity=(2, 2)`."""

import math
import pickle
from collections.abc import Hashable, Mapping
from typing import Any

from aoi_gym.costs import BuiltInCost
from aoi_gym.energy.harvester import BuiltIn, as_harvester
from aoi_gym.tasks.relay.scenario import Scenario, delivery_chances

_OBSERVED = ("deadline", "time_of_day", "reveal")  # these change what a policy sees, and not what happens

# A scenario's fields as `Scenario.to_json` stores them, but with the hash of each trace in place of its path.
# So a run can be compared without its trace files, and a trace that has only moved is the same.
Fields = Mapping[str, Any]


def differing_fields(one: Scenario | Fields, other: Scenario | Fields, *, observed: bool = True) -> list[str]:
    """Return the names of the fields. Without `observed`, leave out those that change only the observation."""
    first, second = (_canonical(_fields_of(each) if isinstance(each, Scenario) else each) for each in (one, other))
    names = [name for name in first | second if observed or name not in _OBSERVED]
    return [name for name in names if name not in first or name not in second or not _same(first[name], second[name])]


def key_of(fields: Fields) -> Hashable:
    """Return what stands for stored fields in a dict. Two keys are equal if no field differs."""

    def frozen(value: Any) -> Hashable:
        if isinstance(value, Mapping):
            return frozenset((name, frozen(item)) for name, item in value.items())
        return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value

    return frozen(_canonical(fields))


def _fields_of(scenario: Scenario) -> Fields:
    def plain(model: Any) -> Any:
        if not isinstance(model, BuiltIn) or as_harvester(model) is not model:  # the user's own
            return model
        return model.stored() | ({"path": model.sha256} if hasattr(model, "sha256") else {})

    cost = scenario.cost.model_dump() if isinstance(scenario.cost, BuiltInCost) else scenario.cost
    return dict(scenario) | {"energy": list(map(plain, _by_node(scenario.energy, scenario.nodes))), "cost": cost}


def _canonical(given: Fields) -> dict[str, Any]:
    """Spell out every field, in one way."""
    fields = {name: field.default for name, field in Scenario.model_fields.items()} | dict(given)
    fields.pop("format", None)
    sources = fields["sources"]
    nodes = sources + len(fields["service_times"]) - 1
    models = _by_node(fields["energy"], nodes)
    ours = [model for model in models if isinstance(model, Mapping)]
    chances = delivery_chances(_by_node(fields["erasure"], nodes), sources)
    weights = fields["weights"] or [1.0] * sources
    can_hide = fields["control"] == "per-node" or any(model["kind"] == "bursty" for model in ours)
    return fields | {
        "energy": [_as_met_by(node, nodes, model) for node, model in enumerate(models)],
        "capacity": _by_node(fields["capacity"], nodes),
        "initial_energy": _by_node(fields["initial_energy"], nodes),
        "erasure": [round(chance, 14) for chance in chances],
        "weights": [round(weight / math.fsum(weights), 14) for weight in weights],
        "feedback": fields["feedback"] or min(chances) == 1,
        "time_of_day": any(model.get("time_of_day") for model in ours),
        "reveal": fields["reveal"] and can_hide,
    }


def _as_met_by(node: int, nodes: int, model: Any) -> Any:
    if not isinstance(model, Mapping) or model["kind"] != "trace":
        return model
    return {**model, "gain": _by_node(model["gain"], nodes)[node], "time_of_day": None}


def _by_node(value: Any, nodes: int) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value] * nodes


def _same(one: object, other: object) -> bool:
    """A user's model may have no `==`, or hold arrays; equal pickles then show equal objects."""
    try:
        if one is other or one == other:
            return True
    except (TypeError, ValueError):
        pass
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    try:
        return pickle.dumps(one) == pickle.dumps(other)
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
