"""An entry of a network's `kinds` that is a source of the user's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from aoi_gym.core import InputError, Json
from aoi_gym.slotted.own.listing import tables_of
from aoi_gym.slotted.own.source import Source
from aoi_gym.slotted.own.tables import Tables, tables_in


@dataclass(frozen=True, eq=False, repr=False)
class ListedKind:
    """It has the source's parameters as attributes. One that was stored or pickled has its tables alone."""

    tables: Tables
    source: Source | None = None

    @classmethod
    def of(cls, given: Any, horizon: int) -> "ListedKind":
        """Take a `Source`, one of these, or what `plain` gave."""
        if isinstance(given, Source):
            return cls(tables_of(given, horizon), given)
        kind = given if isinstance(given, ListedKind) else cls(_stored_tables(given))
        if kind.tables.steps >= horizon:
            return cls(kind.tables.within(horizon), kind.source)
        if kind.source is None:
            raise InputError(
                f"the stored tables of {kind} hold for a horizon of up to {kind.tables.steps:,}. "
                "For a longer one, make the network from the source itself"
            )
        return cls.of(kind.source, horizon)

    @classmethod
    def from_text(cls, text: str) -> "ListedKind":
        return cls(tables_in(text))

    def plain(self) -> Json:
        return {"model": self.tables.name, **self.tables.parameters, "tables": self.tables.text}

    def __getattr__(self, name: str) -> Any:
        if (
            name.startswith("_")
            or name == "tables"
            or name not in (known := {"uses": self.tables.uses} | self.tables.parameters)
        ):
            raise AttributeError(name)
        return known[name]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ListedKind) and self.tables.digest == other.tables.digest

    def __hash__(self) -> int:
        return hash(self.tables.digest)

    def __repr__(self) -> str:
        return f"{self.tables.name}({', '.join(f'{key}={value!r}' for key, value in self.tables.parameters.items())})"

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process may not have the user's class."""
        return ListedKind, (self.tables,)

    def __deepcopy__(self, memo: object) -> "ListedKind":
        return self


def is_own(kind: Any) -> bool:
    return isinstance(kind, Source | ListedKind) or (isinstance(kind, Mapping) and "model" in kind)


def _stored_tables(stored: Mapping[str, Any]) -> Tables:
    if not isinstance(stored.get("tables"), str):
        raise InputError("a config may name a model's file. In Python, import its class, and give an instance of that")
    tables = tables_in(stored["tables"])
    if {key: value for key, value in stored.items() if key not in ("model", "tables")} != tables.parameters:
        raise InputError(
            f"the stored tables are those of {ListedKind(tables)}, and no parameter of them can be changed"
        )
    return tables
