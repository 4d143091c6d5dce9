"""A table's cells, as text. Rows are counted as lines of the file, from 1."""

import contextlib
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from aoi_gym.core import InputError, check_memory, limits
from aoi_gym.energy.tables.layout import SAMPLE_ROWS, RowShape, find_delimiter, find_header, split_rows
from aoi_gym.energy.tables.names import find_column
from aoi_gym.energy.tables.numbers import MISSING_MARKS, NUMBER, Cells, Decimal, decimal_mark, read_numbers

OWN_FORMAT = "Read a vendor's own format with its reader, as in pvlib.iotools, and pass that to Trace.from_arrays."
_DECLARED = re.compile(r'"?sep=(.)"?[^\w\n]*(?=\n)', re.IGNORECASE)
_LONGEST_FOOTER = 200  # rows, unless an empty line sets it apart
_LONGEST_ROW = 1_000_000
_BYTES_PER_CHARACTER = 20  # at most, while the cells are held as strings


class Table:
    """Delimited text whose data may have a title, site facts, comments and units above it, and a footer below.

    Args:
        wanted: the column that will be read, if there is just one. A name helps to find the header.

    Attributes:
        rows: the data, indexed by its lines.
        notes: what was skipped although it held numbers.
    """

    def __init__(
        self,
        text: str,
        path: Path,
        decimal: Decimal | None = None,
        wanted: str | int | None = None,
        missing: Sequence[str] = (),
    ) -> None:
        self.path, self.decimal = path, decimal
        self.notes: list[str] = []
        self._missing = MISSING_MARKS | {word.casefold() for word in missing}
        declared = _DECLARED.match(text)
        text = text[declared.end() :] if declared else text
        lines = text.split("\n", 3 * SAMPLE_ROWS)[: 3 * SAMPLE_ROWS]
        if text.count("\n") > limits.MAX_TABLE_ROWS:
            raise InputError(f"{path}: it is past the limit of {limits.MAX_TABLE_ROWS:,} rows. Keep what is needed.")
        if max(map(len, lines)) > _LONGEST_ROW:
            raise InputError(f"{path}: a row is longer than 1 MB. Put each reading in a row of its own.")
        check_memory(_BYTES_PER_CHARACTER * len(text), f"reading {path}")

        self.delimiter = declared[1] if declared else find_delimiter(lines, decimal)
        head = split_rows(lines, self.delimiter, path)
        header = find_header(head, lines, self.delimiter, wanted if isinstance(wanted, str) else None)
        self.names = [" ".join(name.split()) for name in header.cells]
        data = [row for row in head if row[0] >= header.first_row]
        self.width = len(self.names) or max((len(cells) for _, cells in data), default=0)
        if not self.width:
            raise InputError(f"{path}: found no rows of data. Is this the right file? {OWN_FORMAT}")

        self.rows = self._split(text.split("\n", header.first_row - 1)[header.first_row - 1 :], header.first_row)
        if self.names:  # a logger writes its header again whenever it starts
            self.rows = self.rows[(self.rows[list(range(self.width))] != header.cells).any(axis=1)]
        if shape := RowShape.usual(data[: SAMPLE_ROWS // 8]):
            self._drop_footer(shape, range(self.width) if wanted is None else [self.find(wanted)])
        if not self.names:
            self.width = max((len(self._cells(at)) for at in range(len(self.rows[:SAMPLE_ROWS]))), default=1)

    def find(self, column: str | int) -> int:
        """Return the index of a column given by name, or by position from 1."""
        return find_column(column, self.names, self.width, self.path)

    def title(self, index: int) -> str:
        return f"column {self.names[index]!r}" if self.names and self.names[index] else f"column {index + 1}"

    def column(self, index: int, most_rows: int | None = None) -> Cells:
        return self.rows[index].iloc[:most_rows].str.strip().rename((self.path, self.title(index)))

    def sample_of(self, index: int) -> list[str]:
        return self.column(index, SAMPLE_ROWS).tolist()

    def first_of(self, index: int) -> str:
        return next(filter(None, self.sample_of(index)), "")

    def numbers(self, index: int, most_rows: int | None = None, remedy: str = "Mend the cell.") -> pd.Series:
        """Return a column's numbers, with NaN where a cell is empty or marked as missing."""
        cells = self.column(index, most_rows)
        others = map(str.strip, self.rows.iloc[:SAMPLE_ROWS].to_numpy().flat)
        decimal = self.decimal or decimal_mark(cells, others, self.delimiter)
        return read_numbers(cells, decimal, self._missing, remedy)

    def check_widths(self) -> None:
        """Between spaces, an empty cell cannot be seen. A mark for a missing reading may stand for a row's rest."""
        is_ragged = (self.rows.iloc[:, self.width :] != "").any(axis=1)
        if self.delimiter is None:
            is_ragged |= self.rows[self.width - 1] == ""
        for at in np.flatnonzero(is_ragged).tolist():
            if len(cells := self._cells(at)) > self.width or cells[-1].casefold() not in self._missing:
                raise InputError(
                    f"{self.path}, row {self.rows.index[at]}: found {len(cells)} cells where the table has "
                    f"{self.width} columns. Mend it, or separate with semicolons if cells are empty or have decimal "
                    f"commas. {OWN_FORMAT}"
                )

    def skip_header_of_codes(self) -> None:
        """Without a header, take the first row for one if it lies far from all others in most columns."""
        with contextlib.suppress(ValueError):  # not all cells are numbers
            first, *others = self.rows.iloc[:SAMPLE_ROWS, : self.width].to_numpy(np.float64)
            stands_out = abs(first - np.median(others, axis=0)) > 3 * np.ptp(others, axis=0) if len(others) > 2 else []
            if not self.names and np.count_nonzero(stands_out) > max(self.width / 2, 2):
                self.notes.append(
                    f"{self.path}: its first row stands out, and was skipped as a header of codes. If it is data, put "
                    "a row of names above it."
                )
                self.rows = self.rows.iloc[1:]

    def _split(self, data: list[str], first_row: int) -> pd.DataFrame:
        """Return the rows that hold anything but a comment. Two spare columns show whether one is too long."""
        columns = range(self.width + 2)
        content = "\n".join([(self.delimiter or " ").join(map(str, columns)), *data]).encode()
        options = {"dtype": object, "na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
        try:
            rows = pd.read_csv(
                io.BytesIO(content), sep=self.delimiter or r"\s+", usecols=columns, index_col=False, **options
            )
        except ValueError as error:
            raise InputError(f"{self.path}: cannot split its rows ({error}). Look for a stray quote.") from None
        rows.columns, rows.index = columns, rows.index + first_row
        is_skipped = (rows == "").all(axis=1)
        if b"#" in content:  # a lone # before a delimiter is the name of a column, and #N/A is a missing value
            is_alone = (rows[0] == "#") & ((rows[1] == "") | (self.delimiter is None))
            is_skipped |= is_alone | rows[0].str.startswith(("# ", "##"))
        return rows[~is_skipped]

    def _cells(self, at: int) -> list[str]:
        """Return a row without its trailing empty cells."""
        cells = [cell.strip() for cell in self.rows.iloc[at]]
        return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=1)]

    def _drop_footer(self, shape: RowShape, may_have_gaps: Sequence[int]) -> None:
        """After an empty line, words begin a legend or another table. Otherwise the footer is found from the end."""
        after_gaps = np.flatnonzero(np.diff(self.rows.index) > 1) + 1
        begin_with_words = after_gaps[~self.rows[0].iloc[after_gaps].str.match(r"\d").to_numpy(bool)]
        legends = (at for at in begin_with_words if len(cells := self._cells(at)) > 1 and not RowShape.of(cells).values)
        end = next(legends, len(self.rows))
        earliest = max(end - _LONGEST_FOOTER, 0)
        while end > earliest and shape.is_footer(self._cells(end - 1), may_have_gaps):
            end -= 1
        for at in range(end, len(self.rows)):
            # A row that begins like a number counts too, as that may be a mistyped one.
            if RowShape.of(cells := self._cells(at)).values or NUMBER.match("".join(cells)):
                self.notes.append(
                    f"{self.path}: the data ends above row {self.rows.index[end]}. What follows was skipped as a "
                    f"footer, although it holds numbers, as in row {self.rows.index[at]}: {' '.join(cells)[:60]!r}."
                )
                break
        self.rows = self.rows.iloc[:end]
