"""A task as the user stated it, and what it is therefore called."""

import hashlib
import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from aoi_gym.core import Json, Record, registry
from aoi_gym.energy import INLINE_PREFIX

_LONGEST = 72
_IN_WORDS = {"sources": "number of sources", "capacity": "capacity of a battery", "cost.limit": "limit on the age"}


class Stated(NamedTuple):
    """An id and the changes to it, as in a config's `env` and `scenario`.

    Attributes:
        swept: the values that a grid's sweep gave it, by their keys under `scenario`.
        setting: the title that it would have without those.
    """

    env: str = registry.DEFAULT_ID
    changes: Json = {}  # noqa: RUF012
    swept: Json = {}  # noqa: RUF012
    setting: str = ""

    @property
    def fields(self) -> Json:
        """Every single value, by its dotted key."""
        model = registry.kind_of(self.env).task.model_fields
        defaults = {
            name: None if field.is_required() or field.default is math.nan else field.default
            for name, field in model.items()
        }
        return _leaves(defaults | registry.fields_of(self.env) | self.changes)

    def title(self, ignoring: Collection[str] = ()) -> str:
        """A long one names the fields, and adds a hash. The keys to be `ignoring` are said elsewhere."""
        own, base = self.fields, Stated(self.env).fields
        named = {_for_all_kinds(key) for key in own}
        lacking = [key for key in base if key.startswith("kinds.") and _for_all_kinds(key) not in named]
        if lacking or own.get("kinds") != base.get("kinds"):  # then the id's kinds have been replaced whole
            base = {key: value for key, value in base.items() if not key.startswith("kinds")}
        changed = {
            key: value for key, value in own.items() if value != _value_in(base, key, ...) and key not in ignoring
        }
        name = self.env if self.env in registry.IDS else changed.pop("kinds.model", self.env)
        if changed.get("kinds") == 1 and self.env not in registry.IDS:
            del changed["kinds"]
        whole = f"{name} ({in_pairs(dict(sorted(changed.items())))})" if changed else name
        if len(whole) <= _LONGEST:
            return whole
        if self.swept:
            return f"{self.setting} with {in_pairs(self.swept)}"
        fields = ", ".join(sorted({key.partition(".")[0] for key in changed}))
        return f"{name} ({fields}; {hashlib.sha256(whole.encode()).hexdigest()[:6]})"

    def in_words(self, key: str) -> str:
        """Name a field for an axis."""
        if one := re.fullmatch(r"kinds\.(\d+)\.(.*)", key):
            return f"{self.in_words(f'kinds.{one[2]}')} of kind {int(one[1]) + 1}"
        own = _IN_WORDS | registry.kind_of(self.env).task.in_words
        return own.get(key) or own.get(short_name(key)) or short_name(key).replace("_", " ")


def _leaves(fields: Mapping[str, Any], prefix: str = "") -> Json:
    """`kinds` gives their number, and `kinds.rate` or else `kinds.0.rate` and so on. A file goes by its name."""
    found: Json = {}
    for name, value in fields.items():
        value = value.model_dump() if isinstance(value, Record) else value
        if name == "kinds" and isinstance(value, list) and all(isinstance(kind, Mapping) for kind in value):
            kinds, found["kinds"] = list(map(_leaves, value)), len(value)
            for key in dict.fromkeys(key for kind in kinds for key in kind):
                by_kind = {f"kinds.{place}.{key}": kind[key] for place, kind in enumerate(kinds) if key in kind}
                is_common = all(kind.get(key) == kinds[0].get(key) for kind in kinds)
                found |= {f"kinds.{key}": kinds[0][key]} if is_common else by_kind
        elif isinstance(value, Mapping):
            found |= _leaves(value, f"{prefix}{name}.")
        else:
            found[f"{prefix}{name}"] = _plain(name, value)
    return found


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_leaves(each) if isinstance(each, Mapping) else _plain(name, each) for each in value]
    if name == "model":
        return str(value).rpartition(":")[2]
    if name == "path" and isinstance(value, str):
        return "arrays" if value.startswith(INLINE_PREFIX) else PurePath(value).name
    return value


def _value_in(fields: Json, key: str, missing: Any = None) -> Any:
    return fields.get(key, fields.get(_for_all_kinds(key), missing))


def _for_all_kinds(key: str) -> str:
    return re.sub(r"^kinds\.\d+\.", "kinds.", key)


def differences(tasks: Sequence[Stated]) -> list[Json]:
    """Return each task's values of the keys in which they differ."""
    fields = [task.fields for task in tasks]
    keys = dict.fromkeys(key for own in fields for key in own)
    by_kind = {_for_all_kinds(key) for key in keys if key != _for_all_kinds(key)}
    values = {key: [_value_in(own, key) for own in fields] for key in keys if key not in by_kind}
    differing = [key for key, own in values.items() if any(value != own[0] for value in own)]
    return [{key: values[key][at] for key in differing} for at in range(len(tasks))]


def in_pairs(values: Json) -> str:
    return ", ".join(f"{key}={spelled(value)}".removeprefix("=") for key, value in values.items())


def spelled(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(spelled, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {spelled(item)}" for key, item in _leaves(value).items()) + "}"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def short_name(key: str) -> str:
    """Return "rate" for "energy.rate". A kind, a path or a place says nothing without its field."""
    field, _, inner = key.partition(".")
    return field if inner in ("", "kind", "path") else key if inner[0].isdigit() else inner


def slug(name: str) -> str:
    """A safe file name. Different names stay different, also where the file system ignores case."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    plain = safe == name and (name == name.lower() or re.fullmatch(r"\w+-v\d+", name))
    return safe if plain else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}".lstrip("-")
