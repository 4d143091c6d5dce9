"""Changes to a config's values, by dotted key: from `--set`, or from a grid's `set` and `sweep`.

Mappings merge, so a change touches only the keys that it names. `null` empties a section. The changes of one layer
have no order: where two reach the same value, the one with the longer key wins.
"""

import copy
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from aoi_agents.config.models import has_models
from aoi_agents.config.settings import HYPERPARAMETERS, Settings
from aoi_gym import DataWarning, InputError
from aoi_gym.core import registry
from aoi_gym.core.files.yaml import parse_yaml

Overrides = Mapping[str, Any]

_ENERGY = ("scenario", "energy")
_COST = ("scenario", "cost")
_KINDS = ("scenario", "kinds")
_NO_ID = "SlottedNetwork"
_ALTERNATIVES = {"rate": "packet_size", "packet_size": "rate"}  # a trace takes one of the two


class _Whole(dict[str, Any]):
    """A mapping that replaces the one that it meets, in place of merging with it."""


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Read the `key=value` texts of `--set`. A message's `key: value` may be pasted too, even without quotes.

    >>> parse_overrides(["test.seed=1", "time_format=%H:%M", "decimal:", ",", "missing: [a, b]"])
    {'test.seed': 1, 'time_format': '%H:%M', 'decimal': ',', 'missing': ['a', 'b']}
    """
    pairs = []
    texts = iter(assignments)
    for assignment in texts:
        if re.fullmatch(r"[\w.]+:", assignment):
            assignment += " " + next(texts, "")
        if not (match := re.fullmatch(r"\s*([^=:\s]+)\s*(?:=|: )(.*)", assignment, re.DOTALL)):
            raise InputError(f"--set {assignment}: write key=value, for example total_steps=1e6")
        key, text = match.groups()
        # The shell has taken away the quotes that YAML needs around such text.
        value = text if re.match(r"[%,@`|>#]|-$", text) else parse_yaml(text, f"--set {assignment}")
        pairs.append((key, value))
    return gathered(pairs)


def gathered(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """Return (key, value) pairs as one layer of changes, and warn of each value that loses to another."""
    overrides: dict[str, Any] = {}
    for key, value in pairs:
        overrides[key] = _combined(overrides[key], value) if key in overrides else value
    in_force = leaves(_as_tree(overrides))
    for key, value in pairs:
        for leaf, item in leaves({key: value}).items():
            if repr(in_force.get(leaf, item)) != repr(item):  # NaN is not equal to itself
                message = f"{leaf} is given more than once; {in_force[leaf]!r} is used, and not {item!r}"
                warnings.warn(message, DataWarning, stacklevel=1)
    return overrides


def apply_overrides(values: Mapping[str, Any], layers: Sequence[Overrides]) -> dict[str, Any]:
    """Return a config's values with each layer of changes applied in turn."""
    env = next((layer["env"] for layer in [*reversed(layers), values] if "env" in layer), registry.DEFAULT_ID)
    changed = copy.deepcopy(dict(values))
    for layer in layers:
        tree = _as_tree(layer)
        if isinstance(layer.get("hyperparameters"), dict) and _takes_other_hyperparameters(changed, tree):
            tree["hyperparameters"] = _Whole(tree["hyperparameters"])
        changed = _merged(changed, tree, (), str(env))
    return changed | ({"env": _NO_ID} if _has_no_id(values, changed, layers) else {})


def _has_no_id(values: Mapping[str, Any], changed: Mapping[str, Any], layers: Sequence[Overrides]) -> bool:
    """Whole `kinds` need no id. They also replace that of a config which was written for another sort of task."""

    def kinds_in(config: Mapping[str, Any]) -> Any:
        return config["scenario"].get("kinds") if isinstance(config.get("scenario"), dict) else None

    kinds = kinds_in(changed)
    if not isinstance(kinds, list) or any("env" in layer for layer in layers):
        return False
    if "env" not in values:
        return True
    is_network = "kinds" in registry.kind_of(str(values["env"])).task.model_fields
    return kinds_in(values) is None and (not is_network or has_models(kinds))


def leaves(overrides: Overrides) -> dict[str, Any]:
    """Return the single values that these changes set, by dotted key.

    >>> leaves({"test": {"seed": 1}, "scenario.dt": 0.5})
    {'test.seed': 1, 'scenario.dt': 0.5}
    """
    found: dict[str, Any] = {}
    for key, value in overrides.items():
        if isinstance(value, Mapping):
            found |= {f"{key}.{inner}": item for inner, item in leaves(value).items()}
        else:
            found[key] = value
    return found


def _as_tree(layer: Overrides) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key in sorted(layer, key=lambda key: key.count(".")):
        branch = copy.deepcopy(layer[key])
        for part in reversed(key.split(".")):
            branch = {part: branch}
        tree = _combined(tree, branch)
    return tree


def _combined(first: Any, second: Any) -> Any:
    """Return one change that does the work of two."""
    if not isinstance(second, dict):
        return second
    if not isinstance(first, dict):
        if first is not None:
            raise InputError(f"cannot set {', '.join(second)} inside {first!r}, which has no keys")
        return _Whole(second)
    both = {key: _combined(first[key], item) if key in first else item for key, item in second.items()}
    return type(first)(first | both)


def _merged(base: Any, change: Any, place: tuple[str, ...], env: str) -> Any:
    if not isinstance(change, dict):
        return change
    if isinstance(change, _Whole):
        base = None
    if place == _ENERGY:
        base = _energy_to_keep(base, change, env)
    if place == _COST:  # keys change the config's cost, else the id's, and another kind starts afresh
        base = base or registry.fields_of(env).get("cost")
        if isinstance(base, dict) and change.get("kind", base.get("kind")) != base.get("kind"):
            base = None
    if place == _KINDS and not isinstance(change, _Whole):
        return _with_kinds_changed(base or registry.fields_of(env).get("kinds"), change)
    if base is not None and not isinstance(base, dict):
        name = ".".join(place)
        raise InputError(f"cannot set {', '.join(change)} in {name}, which has no keys. Set {name} as a whole.")
    base = base or {}
    return base | {key: _merged(base.get(key), item, (*place, key), env) for key, item in change.items()}


def _with_kinds_changed(kinds: Any, change: dict[str, Any]) -> list[Any]:
    """A key changes every kind of source, as in `kinds.rate`, or the one whose place it follows: `kinds.0.rate`."""
    if not isinstance(kinds, list) or not all(isinstance(kind, dict) for kind in kinds):
        raise InputError(f"cannot set {', '.join(map(str, change))} in scenario.kinds, as this task has no such list")
    by_place = {int(key): value for key, value in change.items() if str(key).isdigit()}
    if not all(place < len(kinds) and isinstance(value, dict) for place, value in by_place.items()):
        raise InputError(f"scenario.kinds has the places 0 to {len(kinds) - 1}. Set a key of one, as in kinds.0.rate")
    for_all = {key: value for key, value in change.items() if not str(key).isdigit()}
    return [kind | for_all | by_place.get(place, {}) for place, kind in enumerate(kinds)]


def task_changes(entry: Any) -> dict[str, Any]:
    """Return the changes to a config that a task entry stands for: an id, or changed fields and perhaps an `env`.

    >>> task_changes({"env": "AoI/TwoHop-v0", "energy.rate": 2})
    {'env': 'AoI/TwoHop-v0', 'scenario.energy.rate': 2}
    """
    if not isinstance(entry, str | Mapping):
        raise InputError(f"a task is an id, or a dict of changed fields such as {{capacity: 4}}; got {entry!r}")
    fields = {"env": entry} if isinstance(entry, str) else entry
    return {key if key == "env" else f"scenario.{key}": value for key, value in fields.items()}


def _energy_to_keep(base: Any, change: dict[str, Any], env: str) -> Any:
    """Keys change the config's energy, else the id's. Another kind, or a kind with another file, starts afresh."""
    if base is None:
        base = registry.fields_of(env).get("energy", {"kind": "poisson"})
    if not isinstance(base, dict):  # one model per node
        return None if "kind" in change else base
    if "kind" in change and any(change[key] != base.get(key) for key in ("kind", "path") if key in change):
        return None
    return {key: item for key, item in base.items() if change.get(_ALTERNATIVES.get(key, "")) is None}


def _takes_other_hyperparameters(values: Mapping[str, Any], change: Mapping[str, Any]) -> bool:
    old = values.get("algorithm", Settings.model_fields["algorithm"].default)
    new = change.get("algorithm", old)
    return HYPERPARAMETERS.get(str(old).lower()) is not HYPERPARAMETERS.get(str(new).lower())
