"""The kinds of task, and their ids. `aoi_gym/__init__.py` adds ours."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium as gym

from aoi_gym.core.errors import InputError, suggest

DEFAULT_KIND = "relay"  # of stored JSON, and of an env's keywords, that name none
DEFAULT_ID = "AoI/TwoHop-v0"
DEFAULT_PER_NODE_ID = "AoI/TwoAgent-v0"
GROUPS = FIRST, EXACT, HIDDEN, SCHEDULING, AGENTS = (
    "Try these first",
    "One difficulty each, with an exact optimum",
    "Hidden state, long chains and measured energy",
    "Scheduling many sources",
    "Several agents",
)


class Kind(NamedTuple):
    """All that the shared code knows of a kind of task.

    Attributes:
        task: its subclass of `Task`.
        simulator: its subclass of `Simulator`.
        ids: the fields in which each id differs from the defaults.
        purposes: what each id tests, in a few words.
        groups: its ids, under those headings of `GROUPS` that say what they are for.
    """

    task: Any
    simulator: Any
    ids: Mapping[str, dict[str, Any]]
    purposes: Mapping[str, str]
    groups: Mapping[str, Sequence[str]] = {}


KINDS: dict[str, Kind] = {}
IDS: dict[str, dict[str, Any]] = {}  # of all kinds


def register(kind: Kind) -> None:
    """Ids with several agents are registered with Gymnasium too, so that `gym.make` can say where they are played."""
    KINDS[kind.task.kind] = kind
    IDS.update(kind.ids)
    for env_id, fields in kind.ids.items():
        gym.register(
            env_id,
            entry_point="aoi_gym:AoIEnv",
            vector_entry_point="aoi_gym:AoIVectorEnv",
            kwargs=named_kind(kind.task.kind) | fields,
            # The env checks order and actions itself; wrappers would cost more than the step does.
            order_enforce=False,
            disable_env_checker=True,
        )


def named_kind(name: str) -> dict[str, Any]:
    """Return the key that tells this kind among plain fields."""
    return {} if name == DEFAULT_KIND else {"kind": name}


def kind_in(fields: Mapping[str, Any]) -> Kind:
    name = fields.get("kind", DEFAULT_KIND)
    if not isinstance(name, str) or name not in KINDS:
        raise InputError(f"unknown kind of task {name!r}. {suggest(name, KINDS)}")
    return KINDS[name]


def kind_of(env_id: str) -> Kind:
    """The name of a kind's class stands for a task without an id, whose fields have their defaults."""
    name = env_id.removeprefix("aoi_gym:")
    if plain := [kind for kind in KINDS.values() if kind.task.__name__ == name]:
        return plain[0]
    if name not in IDS:
        raise InputError(f"unknown env id {env_id!r}. {suggest(name, IDS)}")
    return next(kind for kind in KINDS.values() if name in kind.ids)


def fields_of(env_id: str) -> dict[str, Any]:
    """Return the fields in which an id differs from the defaults."""
    return kind_of(env_id).ids.get(env_id.removeprefix("aoi_gym:"), {})
