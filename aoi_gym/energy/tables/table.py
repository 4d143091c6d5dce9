"""Reading a table's columns, some rows at a time. Rows are counted as lines of the file, from 1."""

import contextlib
import csv
import functools
import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from aoi_gym.basics import limits
from aoi_gym.energy.tables.column import Column, Decimal
from aoi_gym.energy.tables.layout import SAMPLE_ROWS, Header, Row, RowShape, find_delimiter, find_header
from aoi_gym.energy.tables.names import find_column
from aoi_gym.energy.tables.numbers import MISSING_MARKS, NUMBER, decimal_shown_by
from aoi_gym.errors import InputError
from aoi_gym.files.text import Text

OWN_FORMAT = "Read a vendor's own format with its reader, as in pvlib.iotools, and pass that to Trace.from_arrays."
_DECLARED = re.compile(r'"?sep=(.)"?\W*', re.IGNORECASE)
_CELLS_AT_ONCE = 20_000  # as strings, cells take ten times the room that they have in the file
_LONGEST_FOOTER = 200  # rows, unless an empty line sets it apart


class TextTable:
    """Delimited text whose data may have a title, site facts, comments and units above it, and a footer below.

    Args:
        wanted: the column that will be read, if there is just one. A name helps to find the header.

    Attributes:
        notes: once the rows have been read, what was skipped although it held numbers.
    """

    def __init__(
        self, text: Text, decimal: Decimal | None = None, wanted: str | int | None = None, missing: Sequence[str] = ()
    ) -> None:
        text.check_size(limits.MAX_TABLE_ROWS)
        self.path = text.path
        self.notes: dict[str, str] = {}
        self._text = text
        self._decimal = decimal
        self._missing = MISSING_MARKS | {word.casefold() for word in missing}
        lines = [line.rstrip("\n") for line in itertools.islice(text.lines(), 3 * SAMPLE_ROWS)]
        declared = _DECLARED.fullmatch(lines[0]) if lines else None
        self.delimiter = declared[1] if declared else find_delimiter(lines, decimal)
        head = list(itertools.islice(self._rows(2 if declared else 1), SAMPLE_ROWS))
        self._header = header = find_header(head, lines, self.delimiter, wanted if isinstance(wanted, str) else None)
        self.names = [" ".join(name.split()) for name in header.cells]
        self._shape = RowShape.usual([row for row in head if row[0] >= header.first_row][: SAMPLE_ROWS // 8])
        self._may_have_gaps: Sequence[int] = range(limits.MAX_NODES)
        self.width = len(self.names) or max((len(cells) for _, cells in head), default=0)
        if wanted is not None and self.width:
            self._may_have_gaps = [self.find(wanted)]
        self.sample = [cells for _, cells in itertools.islice(self._data_rows(), SAMPLE_ROWS)]
        self.width = len(self.names) or max(map(len, self.sample), default=0)
        if not self.width:
            raise InputError(f"{self.path}: found no rows of data. Is this the right file? {OWN_FORMAT}")

    def find(self, column: str | int) -> int:
        """Return the index of a column given by name, or by position from 1."""
        return find_column(column, self.names, self.width, self.path)

    def skip_header_of_codes(self) -> None:
        """Without a header, take the first row for one if it lies far from all others in most columns."""
        with contextlib.suppress(ValueError):  # not all cells are numbers
            first, *others = np.array(self.sample, dtype=np.float64)
            stands_out = abs(first - np.median(others, axis=0)) > 3 * np.ptp(others, axis=0) if len(others) > 2 else []
            if not self.names and np.count_nonzero(stands_out) > max(self.width / 2, 2):
                self.notes["codes"] = (
                    f"{self.path}: its first row stands out, and was skipped as a header of codes. If it is data, put "
                    "a row of names above it."
                )
                self._header = Header([], next(self._data_rows())[0] + 1)
                del self.sample[0]

    def sample_of(self, index: int) -> list[str]:
        return [cells[index].strip() if index < len(cells) else "" for cells in self.sample]

    def first_of(self, index: int) -> str:
        return next(filter(None, self.sample_of(index)), "")

    def title(self, index: int) -> str:
        return f"column {self.names[index]!r}" if self.names and self.names[index] else f"column {index + 1}"

    def chunks(self, indices: Sequence[int]) -> Iterator[list[Column]]:
        """Yield these columns, in runs of rows. A mark for a missing reading may stand for the rest of its row."""
        decimals = [functools.cache(functools.partial(self._decimal_shown_in, index)) for index in indices]
        rows = self._data_rows()
        while chunk := list(itertools.islice(rows, max(_CELLS_AT_ONCE // self.width, 1))):
            for row, cells in (each for each in chunk if len(each[1]) != self.width):
                if len(cells) > self.width or (self.delimiter is None and cells[-1].casefold() not in self._missing):
                    raise InputError(
                        f"{self.path}, row {row}: found {len(cells)} cells where the table has {self.width} columns. "
                        f"Mend it, or separate with semicolons if cells are empty or have decimal commas. {OWN_FORMAT}"
                    )
                cells += [""] * (self.width - len(cells))
            numbers = [row for row, _ in chunk]
            spelling = (self.delimiter, self._decimal)
            yield [
                Column(self.path, self.title(at), numbers, [cells[at].strip() for _, cells in chunk], *spelling, shown)
                for at, shown in zip(indices, decimals, strict=True)
            ]

    def row_of(self, place: int) -> int:
        """Return the line of a row of the data, counted from 0, for a message. This reads the file up to it."""
        return next(itertools.islice(self._data_rows(), place, None))[0]

    def _decimal_shown_in(self, index: int) -> Decimal | None:
        own = (cells[index].strip() for _, cells in self._data_rows() if index < len(cells))
        return decimal_shown_by(itertools.chain(own, (cell.strip() for cells in self.sample for cell in cells)))

    def _data_rows(self) -> Iterator[Row]:
        """Yield the rows between the header and the footer, without repeats of the header."""
        rows = self._rows(self._header.first_row)
        held_back: deque[Row] = deque()
        footer: deque[Row] = deque()
        last = self._header.first_row
        for row, cells in rows:
            if cells == self._header.cells:
                continue
            if row > last + 1 and len(cells) > 1 and self._shape and not RowShape.of(cells).values:
                footer.append((row, cells))  # after an empty line, words begin a legend or another table
                break
            last = row
            held_back.append((row, cells))
            if len(held_back) > _LONGEST_FOOTER:
                yield held_back.popleft()
        while held_back and self._shape and self._shape.is_footer(held_back[-1][1], self._may_have_gaps):
            footer.appendleft(held_back.pop())
        yield from held_back
        # A row that begins like a number counts too, as that may be a mistyped one.
        skipped = itertools.chain(footer, rows)
        numbered = (each for each in skipped if RowShape.of(each[1]).values or NUMBER.match("".join(each[1])))
        if first := next(numbered, None):
            self.notes["footer"] = (
                f"{self.path}: the data ends above row {footer[0][0]}. What follows was skipped as a footer, although "
                f"it holds numbers, as in row {first[0]}: {(self.delimiter or ' ').join(first[1])[:60]!r}."
            )

    def _rows(self, first: int) -> Iterator[Row]:
        """Yield the rows that hold anything but a comment, without their trailing empty cells."""
        lines = itertools.islice(self._text.lines(), first - 1, None)
        reader = csv.reader(lines, delimiter=self.delimiter or " ", skipinitialspace=True)
        row = first  # a quoted cell may span lines, and its row is where it begins
        try:
            for cells in reader:
                while cells and not cells[-1].strip():
                    cells.pop()
                if cells and not (cells[0].startswith("#") and self._is_comment(cells)):
                    yield row, cells
                row = first + reader.line_num
        except csv.Error as error:
            raise InputError(f"{self.path}, row {row}: {error}. Look for a stray quote.") from None

    def _is_comment(self, cells: list[str]) -> bool:
        """A lone # before a delimiter is the name of a column, and #N/A is a missing value."""
        is_alone = cells[0] == "#" and (len(cells) == 1 or self.delimiter is None)
        return is_alone or cells[0].startswith(("# ", "##"))
