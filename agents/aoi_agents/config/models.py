"""A config's sources of the user's own. It names each as `{model: harq.py:Harq, error: 0.2}`, and keeps its tables."""

import functools
import json
from collections.abc import Mapping
from typing import Any

from aoi_agents.config import users_code
from aoi_gym import InputError, Source
from aoi_gym.core import Json, located
from aoi_gym.slotted import ListedKind

Tables = dict[str, str]  # as text, by the `key_of` a kind


def is_model(kind: Any) -> bool:
    return isinstance(kind, Mapping) and "model" in kind


def has_models(kinds: Any) -> bool:
    return isinstance(kinds, list) and any(map(is_model, kinds))


def key_of(kind: Json) -> str:
    return json.dumps(kind, sort_keys=True, default=str)


def stored_kinds(kinds: list[Any], tables: Tables) -> list[Any]:
    """Return the kinds from their tables. No code of the user's runs."""
    if lacking := [kind for kind in kinds if is_model(kind) and key_of(kind) not in tables]:
        raise InputError(
            f"the run has no tables of {lacking[0]}, and making them would run that model's file. "
            "If you trust it, add --trust"
        )
    return [ListedKind.from_text(tables[key_of(kind)]) if is_model(kind) else kind for kind in kinds]


class Models:
    """Makes the sources that configs name: from their files, or from the classes and tables that it has met."""

    def __init__(self, tables: Tables | None = None, may_run_files: bool = True) -> None:
        self.tables = dict(tables or {})
        self._may_run_files = may_run_files
        self._classes: dict[str, type[Source]] = {}

    def named(self, value: Any) -> Any:
        """Return a script's values with each source as a config names it."""
        if isinstance(value, ListedKind) and value.source is not None:
            return self.named(value.source)
        if isinstance(value, Source):
            name = type(value).__name__
            if self._classes.setdefault(name, type(value)) is not type(value):
                raise InputError(f"two classes of source are both called {name}. Rename one")
            return {"model": name} | value.model_dump(mode="json")
        if isinstance(value, ListedKind) or (is_model(value) and "tables" in value):
            kind = dict(value.plain() if isinstance(value, ListedKind) else value)
            text = kind.pop("tables")
            if self.tables.setdefault(key_of(kind), text) != text:
                raise InputError(f"two stored sources are both {kind}, and their tables differ")
            return kind
        if isinstance(value, Mapping):
            return {key: self.named(item) for key, item in value.items()}
        return list(map(self.named, value)) if isinstance(value, list | tuple) else value

    def can_make(self, kind: Any) -> bool:
        return not is_model(kind) or self._may_run_files or key_of(kind) in self.tables

    def made(self, kind: Any) -> Any:
        """Return an entry of `kinds` as a network takes it."""
        if not is_model(kind):
            return kind
        model = str(kind["model"])
        if model not in self._classes and key_of(kind) in self.tables:
            return ListedKind.from_text(self.tables[key_of(kind)])
        with located(model.rpartition("/")[2]):
            own = self._classes.get(model) or _class_in(model, users_code.source_of(model))
            return own(**{str(key): value for key, value in kind.items() if key != "model"})


@functools.cache
def _class_in(spec: str, source: bytes | None) -> type[Source]:
    """A file is run once for each content, so that its sources are listed once."""
    if ":" not in spec:
        raise InputError("name a model by its file and its class, as in harq.py:Harq")
    found = users_code.load_object(spec, source)
    if not isinstance(found, type) or not issubclass(found, Source):
        raise InputError("it is not a subclass of aoi_gym.Source")
    if missing := sorted(found.__abstractmethods__):
        raise InputError(f"it lacks the method {missing[0]}")
    return found
