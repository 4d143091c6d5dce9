"""Finding the delimiter, the header and the cells of a table. Rows are counted as lines of the file, from 1."""

import csv
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from aoi_gym.errors import InputError
from aoi_gym.files.tables.column import Column, Decimal
from aoi_gym.files.tables.numbers import MISSING_MARKS, NUMBER
from aoi_gym.files.tables.times import looks_like_time

_SAMPLE_ROWS = 400
_DELIMITERS = "\t;|,"  # rarest inside a cell first
_DECLARED = re.compile(r'"?sep=(.)"?\W*', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_RULE = re.compile(r":?[-=]{3,}:?|")
_UNIT = re.compile(
    r"[\[(].*[\])]|[mkµu]?(s|sec|seconds?|min|h|w|wh|j|v|a|lx|lux)(\s?[/·*]?\s?c?m.{0,3})?|°\w?|%|-|ts|rn|avg|smp|",
    re.IGNORECASE,
)
_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*")

Row = tuple[int, list[str]]


class TextTable:
    """Delimited text that may have a title, comments, a row of units and empty rows around its data."""

    def __init__(self, text: str, path: Path, decimal: Decimal | None = None) -> None:
        self.path = path
        self._decimal = decimal
        self._lines = text.split("\n")
        declared = _DECLARED.fullmatch(self._lines[0])
        if declared:
            self._lines[0] = ""
        self.delimiter = declared[1] if declared else _find_delimiter(self._lines, decimal)
        sample = list(itertools.islice(self._rows(0), _SAMPLE_ROWS))
        header, self._first_row = _find_header(sample, aligned=self.delimiter is None)
        self.sample = [cells for row, cells in sample if row >= self._first_row]
        self.names = [" ".join(name.split()) for name in header]
        self.width = len(header) or max(map(len, self.sample), default=0)
        if not self.width:
            raise InputError(f"{path}: found no rows of data. Check that this is the right file.")

    def find(self, column: str | int) -> int:
        """Return the index of a column given by name, or by position from 1."""
        return find_column(column, self.names, self.width, self.path)

    def columns(self, indices: Sequence[int]) -> list[Column]:
        rows: list[int] = []
        cells: list[list[str]] = [[] for _ in indices]
        sinks = [(index, column.append) for index, column in zip(indices, cells, strict=True)]
        width = self.width
        aligned = self.delimiter is None
        for row, fields in self._rows(self._first_row - 1):
            if len(fields) != width:
                if len(fields) > width or aligned:
                    raise InputError(
                        f"{self.path}, row {row}: found {len(fields)} cells where the table has {width} columns. "
                        "Mend the row; if numbers have decimal commas or cells are empty, separate with semicolons."
                    )
                fields += [""] * (width - len(fields))
            rows.append(row)
            for index, append in sinks:
                append(fields[index].strip())
        return [
            Column(self.path, self._title(index), rows, own, self.delimiter, self._decimal, self.sample)
            for index, own in zip(indices, cells, strict=True)
        ]

    def _title(self, index: int) -> str:
        return f"column {self.names[index]!r}" if self.names and self.names[index] else f"column {index + 1}"

    def _rows(self, start: int) -> Iterator[Row]:
        """Yield the rows that hold anything, without their trailing empty cells."""
        lines = itertools.islice(self._lines, start, None)
        reader = csv.reader(lines, delimiter=self.delimiter or " ", skipinitialspace=True)
        row = start + 1  # a quoted cell may span lines, and its row is where it begins
        try:
            for fields in reader:
                while fields and not fields[-1].strip():
                    fields.pop()
                if fields and not fields[0].startswith(("# ", "##")):
                    yield row, fields
                row = start + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.path}, row {row}: {error}. Look for a stray quote.") from None


def find_column(column: str | int, names: Sequence[str], width: int, path: Path) -> int:
    present = f"The columns are: {', '.join(map(repr, names))}." if names else "It has no header; give a position."
    if isinstance(column, int):
        if not 1 <= column <= width:
            raise InputError(f"{path}: there is no column {column}; positions run from 1 to {width}. {present}")
        return column - 1
    for same in (lambda name: name == column, lambda name: plain_name(name) == plain_name(column)):
        matches = [index for index, name in enumerate(names) if same(name)]
        if len(matches) > 1:
            raise InputError(f"{path}: {len(matches)} columns are named {column!r}. Give the position of one.")
        if matches:
            return matches[0]
    raise InputError(f"{path}: there is no column {column!r}. {present}")


def plain_name(name: str) -> str:
    """Drop what differs between spellings of one name: case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_\-\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())


def _find_delimiter(lines: Iterable[str], decimal: Decimal | None) -> str | None:
    """Return the delimiter of the data rows, or None for runs of spaces."""
    filled = (_QUOTED.sub("x", line) for line in lines if line.strip() and not line.startswith("#"))
    sample = list(itertools.islice(filled, _SAMPLE_ROWS))
    data = [line for line in sample if re.match(r"[\s;,|]*[-+.]?\d", line)] or sample
    above = sample[: sample.index(data[0])] if data else []
    for delimiter in _DELIMITERS:
        # A tab that only pads the end of a line delimits nothing.
        hits = sum(delimiter in line.rstrip(" \t") for line in data)
        # Later rows may be short, where one column outlasts the others.
        ragged = hits and delimiter in data[0] and all(delimiter in line for line in above[-1:])
        if not hits or (2 * hits <= len(data) and not ragged):
            continue
        one_column = decimal == "," or (decimal is None and above and not any("," in line for line in above))
        if delimiter == "," and one_column and all(map(_DECIMAL_COMMA.fullmatch, data)):
            return ";"  # one column of numbers with decimal commas
        return delimiter
    spaced = [line.split() for line in data if len(line.split()) > 1]
    # A lone column of stamps has spaces in its cells, but none in its header.
    lone_stamps = above and len(above[-1].split()) == 1 and all(looks_like_time(line.strip()) for line in data)
    return None if spaced and 2 * len(spaced) >= len(data) and not lone_stamps else ","


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell.strip())) or looks_like_time(cell.strip())


def _find_header(sample: list[Row], aligned: bool) -> tuple[list[str], int]:
    """Return the header's cells, if there is one, and the row at which the data begins."""
    kinds = [frozenset(at for at, cell in enumerate(cells) if _is_value(cell)) for _, cells in sample]
    filled = [(kind, len(cells)) for kind, (_, cells) in zip(kinds, sample, strict=True) if kind]
    if not filled:
        return (sample[-1][1], sample[-1][0] + 1) if sample else ([], 1)
    # The later rows show what data looks like; the body starts at the first row that looks the same.
    usual, width = Counter(filled[len(filled) // 2 :]).most_common(1)[0][0]

    def is_data(at: int) -> bool:
        cells = sample[at][1]
        blank = {place for place, cell in enumerate(cells) if cell.strip().casefold() in MISSING_MARKS}
        return bool(kinds[at]) and usual <= kinds[at] | blank and (not aligned or len(cells) == width)

    body = next(at for at in range(len(sample)) if is_data(at))
    # Rows just above the body may be data with a flaw; they are kept, so that the flaw is reported.
    first = under_header = body
    for at in range(body - 1, -1, -1):
        cells = [cell.strip() for cell in sample[at][1]]
        under_names = at and not kinds[at - 1] and len(sample[at - 1][1]) >= width and all(sample[at - 1][1])
        units = under_names and not kinds[at] and ("" in cells[1:] or all(map(_UNIT.fullmatch, cells)))
        if units or all(map(_RULE.fullmatch, cells)):
            continue
        if kinds[at] or all(cell.casefold() in MISSING_MARKS for cell in cells):
            if first == at + 1 and (len(cells) == width or (not aligned and len(kinds[at]) == sum(map(bool, cells)))):
                first = at
        elif len(cells) == width or (len(cells) > width and not aligned):
            return cells, sample[under_header][0]
        under_header = at
    return [], sample[first][0]
