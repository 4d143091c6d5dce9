"""Where a trace is and how to read it, and what reading it gives."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PlainValidator, TypeAdapter

from aoi_gym.core import Floats, InputError, Ints, Real, Record, one_or_each
from aoi_gym.energy.tables.times import Stamps, duration

PVLIB_PREFIX = "pvlib:"
INLINE_PREFIX = "data:"  # then the file itself, so that a trace made from arrays can go wherever its keys go
INLINE_NAME = "arrays-{}.csv.gz"
_MISSING_AT_OR_BELOW = -999.0  # loggers write -999, -6999, -7999, -9999.9 and the like
_REAL = TypeAdapter(Real)


def _name_or_position(value: Any) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"expected a column's name, or its position from 1, got {value!r}")
    return value


def _checked_duration(text: str) -> str:
    duration(text)
    return text


def _number_or_word(value: Any) -> float | str:
    try:
        return _REAL.validate_python(value)
    except ValueError:
        if isinstance(value, str):
            return value.strip()
        raise ValueError(f"expected a number or a word, got {value!r}") from None


ColumnName = Annotated[Any, PlainValidator(_name_or_position)]
Duration = Annotated[str, BeforeValidator(str), AfterValidator(_checked_duration)]


class Source(Record):
    """docs/traces.md explains each key."""

    path: Annotated[str, BeforeValidator(lambda path: str(path) if isinstance(path, Path) else path)]
    column: ColumnName
    time_column: Annotated[Any, one_or_each(ColumnName)] | None = None
    time_column_unit: Duration | None = None
    time_format: str | None = None
    step: Duration | None = None
    max_gap: Duration | None = None
    missing: Annotated[
        tuple[Annotated[Any, PlainValidator(_number_or_word)], ...],
        BeforeValidator(lambda value: [value] if isinstance(value, str | int | float) else value),
    ] = ()
    cumulative: bool | None = None
    day_first: bool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    reader: Literal["auto", "table", "tmy2", "tmy3", "epw", "surfrad", "solrad"] = "auto"

    @property
    def file(self) -> Path:
        """For a trace made from arrays, just a name."""
        if self.path.startswith(PVLIB_PREFIX):
            return Path(pvlib().__file__).parent / "data" / self.path.removeprefix(PVLIB_PREFIX)
        if self.path.startswith(INLINE_PREFIX):
            return Path(INLINE_NAME.format(hashlib.sha256(self.path.encode()).hexdigest()[:12]))
        return Path(self.path).expanduser()

    @property
    def missing_words(self) -> list[str]:
        return [mark for mark in self.missing if isinstance(mark, str)]

    def without_missing(self, values: Floats) -> Floats:
        """Put NaN in place of the numbers that stand for a missing reading, and return the same array."""
        codes = [mark for mark in self.missing if not isinstance(mark, str)]
        values[(values <= _MISSING_AT_OR_BELOW) | np.isin(values, codes)] = np.nan
        return values


@dataclass
class Readings:
    """The rows of a file, before any rule about gaps or energy."""

    stamps: Stamps
    values: Floats  # NaN where missing
    title: str  # of their column
    rows: Ints  # each one's line in the file
    clock: str  # where the times come from, in words
    flaws: list[str] = field(default_factory=list)
    rose_as_written: bool = False  # whether the values mostly rose before their rows were sorted by time


def is_local(path: str) -> bool:
    """Whether a trace's path names a file of the user's: neither one that pvlib ships, nor data in memory."""
    return not path.startswith((PVLIB_PREFIX, INLINE_PREFIX))


def pvlib() -> Any:
    try:
        import pvlib as library
    except ImportError:
        raise InputError(
            "solar files need pvlib. Install it with: pip install 'aoi-gym[solar]' (in a clone: pip install '.[solar]')"
        ) from None
    return library
