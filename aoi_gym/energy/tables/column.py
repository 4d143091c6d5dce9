"""Some rows of one column of a table, still as text."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from aoi_gym.errors import InputError

Decimal = Literal[".", ","]


class Column(NamedTuple):
    """The cells, how to point the user at one, and what the table around them tells of their spelling."""

    path: Path
    title: str
    rows: Sequence[int]
    cells: list[str]
    delimiter: str | None = None
    decimal: Decimal | None = None  # if the user has said
    shown_decimal: Callable[[], Decimal | None] = lambda: None  # the mark that the table's own numbers show

    def error(self, index: int, problem: str) -> InputError:
        return InputError(f"{self.path}, row {self.rows[index]}, {self.title}: {problem}")
