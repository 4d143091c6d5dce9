"""What tasks are called: by the nearest id and what differs from it, and among others by what sets them apart."""

import contextlib
import functools
import hashlib
import json
import re
from collections.abc import Collection, Sequence
from typing import Any

from aoi_gym import InputError, Task
from aoi_gym.core import Fingerprint, Follows, Json, registry

_LONGEST = 64
_IN_WORDS = {"sources": "number of sources", "capacity": "capacity of a battery", "cost.limit": "limit on the age"}


def title_of(task: Fingerprint, ignoring: Collection[str] = ()) -> str:
    """Equal tasks have one title, and unequal ones two. The keys to be `ignoring` are said elsewhere."""
    changes = {
        env_id: {key: value for key, value in _changes(task.described, fields).items() if key not in ignoring}
        for env_id, fields in _ids(task.canonical["kind"], bool(task.traces)).items()
    }
    titles = {
        env_id: f"{env_id} ({', '.join(f'{key}={spelled(value)}' for key, value in own.items())})" if own else env_id
        for env_id, own in changes.items()
    }
    nearest = min(titles, key=lambda env_id: (len(_fields(changes[env_id])), len(titles[env_id])))
    if len(titles[nearest]) <= _LONGEST:
        return titles[nearest]
    digest = hashlib.sha256(titles[nearest].encode()).hexdigest()[:6]
    return f"{nearest} ({', '.join(_fields(changes[nearest]))}; {digest})"


def _changes(own: Json, base: Json) -> Json:
    return {key: own[key] for key in sorted(own) if key not in base or own[key] != base[key]}


def _fields(keys: Collection[str]) -> list[str]:
    return list(dict.fromkeys(key.partition(".")[0] for key in keys))


@functools.cache
def _ids(kind: str, with_traces: bool) -> dict[str, Json]:
    """An id with a trace is slow to make, and may need an extra. It cannot be near a task that has none."""
    described = {}
    for env_id, fields in registry.KINDS[kind].ids.items():
        if with_traces or '"trace"' not in json.dumps(fields):
            with contextlib.suppress(InputError):
                described[env_id] = Task.from_id(env_id).fingerprint.described
    return described


def spelled(value: Any) -> str:
    if isinstance(value, Follows):
        return spelled(value.value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(spelled, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {spelled(value[key])}" for key in sorted(value)) + "}"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def differing_keys(tasks: Sequence[Fingerprint]) -> list[str]:
    """Return the keys in which tasks differ, other than by what follows from those."""
    first, *others = (task.described for task in tasks)
    keys = dict.fromkeys(key for task in tasks for key in task.described)
    return [key for key in keys if any(other.get(key, ...) != first.get(key, ...) for other in others)]


def short_name(key: str) -> str:
    """Return "rate" for "energy.rate". A kind or a path says nothing without its field."""
    field, _, inner = key.partition(".")
    return field if inner in ("", "kind", "path") else inner


def in_words(key: str, task: Fingerprint) -> str:
    own = _IN_WORDS | registry.kind_in(task.scenario).task.in_words
    return own.get(key) or own.get(short_name(key)) or short_name(key).replace("_", " ")


def slug(name: str) -> str:
    """A safe file name. Different names stay different, also where the file system ignores case."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:60]
    plain = safe == name and (name == name.lower() or re.fullmatch(r"\w+-v\d+", name))
    return safe if plain else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}".lstrip("-")
