"""What a task is, in one canonical form. Pairing, pooling, resuming and the cache all go by it."""

import functools
import pickle
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from aoi_gym.core import registry
from aoi_gym.core.records import Json


@dataclass(frozen=True)
class Fingerprint:
    """Plain values, so that one can be stored, sent to a worker, and compared without the trace files at hand."""

    scenario: Json  # as `Task.to_json` writes it. A model or a cost of the user's stays an object
    traces: dict[str, str]  # the SHA-256 of each file, by path

    @functools.cached_property
    def canonical(self) -> Json:
        """Every field, spelled in one way."""
        task = registry.kind_in(self.scenario).task
        fields = {name: each.default for name, each in task.model_fields.items()} | self.scenario
        fields.pop("format", None)
        return task.canonical(fields | {"kind": task.kind}, self.traces)

    @functools.cached_property
    def key(self) -> Hashable:
        """Equal for two fingerprints that have no `differences`."""
        return _frozen(self.canonical)

    def check(self) -> None:
        """Read every field, so that damage to stored ones shows at once."""
        hash(self.key)

    def differences(self, other: "Fingerprint", *, observed: bool = True) -> list[str]:
        """Name what differs. Without `observed`, leave out the fields that change only the observation."""
        if changed := [path for path, sha256 in self.traces.items() if other.traces.get(path, sha256) != sha256]:
            return [f"the content of {path}" for path in changed]
        ours, theirs = self.canonical, other.canonical
        if ours["kind"] != theirs["kind"]:
            return ["their kind"]
        ignored = () if observed else registry.kind_in(ours).task.observed_fields
        names = [name for name in ours | theirs if name not in ignored]
        return [name for name in names if name not in ours or name not in theirs or not _same(ours[name], theirs[name])]


def _frozen(value: Any) -> Hashable:
    if isinstance(value, Mapping):
        return frozenset((name, _frozen(item)) for name, item in value.items())
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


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
