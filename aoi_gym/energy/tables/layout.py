"""Where a table's data is: its delimiter, its header, and which rows are data. All is judged from the first rows."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from aoi_gym.core import InputError
from aoi_gym.energy.tables.names import plain_name
from aoi_gym.energy.tables.numbers import MISSING_MARKS, NUMBER, Decimal
from aoi_gym.energy.tables.times import looks_like_time

SAMPLE_ROWS = 400
_DELIMITERS = "\t;|,"  # rarest inside a cell first
_QUOTED = re.compile(r'"[^"]*"')
_RULE = re.compile(r":?[-=]{3,}:?|")
_UNIT = re.compile(
    r"[\[(].*[\])]|[mkµu]?(s|sec|seconds?|min|h|w|wh|j|v|a|lx|lux)(\s?[/·*]?\s?c?m.{0,3})?|°\w?|%|-|ts|rn|avg|smp|",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|min(imum)?|max(imum)?)\b", re.IGNORECASE
)
_COMMENT = re.compile(r"\s*(#+|%|//|!)\s*(.*)")
_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*")
_MOST_UNIT_ROWS = 3

Row = tuple[int, list[str]]  # its line in the file, from 1, and its cells


class RowShape(NamedTuple):
    """What a row of data looks like."""

    width: int
    values: frozenset[int]  # the places that hold numbers or times
    times: frozenset[int]  # those of them that hold times

    @classmethod
    def of(cls, cells: Sequence[str]) -> "RowShape":
        numbers = frozenset(at for at, cell in enumerate(cells) if NUMBER.fullmatch(cell.strip()))
        times = frozenset(at for at, cell in enumerate(cells) if at not in numbers and looks_like_time(cell.strip()))
        return cls(len(cells), numbers | times, times)

    @classmethod
    def usual(cls, rows: Sequence[Row]) -> "RowShape | None":
        """The later rows tell, as the earlier ones may still be a preamble."""
        plain = [row for row in rows if not _SUMMARY.match(row[1][0])]
        shapes = [shape for _, cells in plain if (shape := cls.of(cells)).values]
        shapes = shapes or [shape for _, cells in rows if (shape := cls.of(cells)).values]
        later = Counter(shapes[len(shapes) // 2 :])
        return max(later, key=lambda shape: (later[shape], shapes.count(shape)), default=None)

    def fits(self, cells: Sequence[str], aligned: bool) -> bool:
        """Whether a row is flawless data."""
        own = RowShape.of(cells)
        blank = _missing_places(cells)
        is_alike = self.values <= own.values | blank and self.times <= own.times | blank
        return bool(own.values) and is_alike and (not aligned or own.width == self.width)

    def is_footer(self, cells: Sequence[str], read: Sequence[int]) -> bool:
        """Whether a row at the end is no data, not even with a flaw: it lacks its time, or most of its values.

        `read` are the places of the columns that may have gaps.
        """
        own = RowShape.of(cells)
        blank = _missing_places(cells) | set(range(len(cells), self.width))
        key = min(self.times or self.values)
        has_key = key in (own.times if self.times else own.values) or (key in read and key in blank)
        has_words = 2 * len(self.values - own.values - blank) > len(self.values) or _holds_words(cells)
        return not has_key or has_words or (not self.times and bool(_SUMMARY.match(cells[0].strip())))


class Header(NamedTuple):
    cells: list[str]  # none, if the table has no header
    first_row: int  # of the data


def find_delimiter(lines: Iterable[str], decimal: Decimal | None) -> str | None:
    """Return the delimiter of the data rows, or None for runs of spaces."""
    filled = (_QUOTED.sub("x", line) for line in lines if line.strip() and not line.startswith("#"))
    sample = list(itertools.islice(filled, SAMPLE_ROWS))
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


def split_rows(lines: Sequence[str], delimiter: str | None, path: Path) -> list[Row]:
    """Return the first rows that hold anything but a comment, without their trailing empty cells."""
    reader = csv.reader(lines, delimiter=delimiter or " ", skipinitialspace=True)
    rows, row = [], 1  # a quoted cell may span lines, and its row is where it begins
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            is_bare_mark = cells[:1] == ["#"] and (len(cells) == 1 or delimiter is None)
            if cells and not is_bare_mark and not cells[0].startswith(("# ", "##")):
                rows.append((row, cells))
            row = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {row}: {error}. Look for a stray quote.") from None
    return rows[:SAMPLE_ROWS]


def find_header(rows: list[Row], lines: Sequence[str], delimiter: str | None, wanted: str | None) -> Header:
    """Go by the name of the wanted column if there is one, and else by the look of the rows.

    `rows` are the first ones that are no comments, and `lines` the file's first lines as they are.
    """
    aligned = delimiter is None
    guess = _header_by_look(rows, aligned)
    comments = _comments(lines, delimiter, before=guess.first_row)
    if wanted is not None and (named := _header_with(plain_name(wanted), rows, comments, aligned)):
        return named
    if guess.cells:
        return guess
    # A header may be written as a comment, perhaps with a comment of units below it.
    width = max((len(cells) for row, cells in rows if row >= guess.first_row), default=0)
    fitting = {row: cells for row, cells in comments if len(cells) == width > 1 and not RowShape.of(cells).values}
    last = max(fitting, default=0)
    names = fitting.get(last - 1 if _are_units(fitting.get(last, [])) else 0) or fitting.get(last, [])
    return Header(names, guess.first_row)


def _comments(lines: Sequence[str], delimiter: str | None, before: int) -> list[Row]:
    """Return the comments above the data as rows. NumPy's savetxt may put commas in one, and spaces in the data."""
    rows = []
    for row, line in enumerate(lines[: before - 1], start=1):
        if comment := _COMMENT.match(line):
            text = comment[2].strip()
            own = next((mark for mark in (delimiter or "") + _DELIMITERS if mark in text), None)
            rows.append((row, [cell.strip().strip('"') for cell in text.rstrip(own).split(own)]))
    return rows


def _header_with(name: str, rows: list[Row], comments: list[Row], aligned: bool) -> Header | None:
    """Return the row that holds this name and has data below it. A block of site facts has one row below it at most."""
    found = []
    candidates = sorted((dict(rows) | dict(comments)).items())
    with_name = [each for each in candidates if name in map(plain_name, each[1])]
    for cells in dict.fromkeys(tuple(cells) for _, cells in with_name):  # a header that repeats counts where it begins
        row = next(row for row, same in with_name if tuple(same) == cells)
        below = [each for each in rows if each[0] > row]
        is_timed = any(RowShape.of(each).times for _, each in below[: _MOST_UNIT_ROWS + 1])
        at = list(map(plain_name, cells)).index(name) if is_timed else None
        units = [*itertools.takewhile(lambda each, at=at: _is_no_reading(each[1], at), below[:_MOST_UNIT_ROWS])]  # type: ignore[misc]
        if len(cells) == 1:  # under a single name, a word may be a flaw in the data
            units = [each for each in units if _are_units(each[1]) or _RULE.fullmatch(each[1][0])]
        data = list(itertools.takewhile(lambda each: not _holds_words(each[1]), below[len(units) :]))
        usual = RowShape.usual(data)
        if usual is not None and (usual.width == len(cells) or (usual.width < len(cells) and not aligned)):
            found.append(((len(data) > 1, -len(units)), Header(list(cells), data[0][0])))
    return max(found, key=lambda each: each[0])[1] if found else None


def _header_by_look(rows: list[Row], aligned: bool) -> Header:
    usual = RowShape.usual(rows)
    if usual is None:
        return Header(rows[-1][1], rows[-1][0] + 1) if rows else Header([], 1)
    body = next(at for at, (_, cells) in enumerate(rows) if usual.fits(cells, aligned))
    has_more = body and body + 2 < len(rows) and all(rows[body + 1][1] != cells for _, cells in rows[:body])
    if has_more and _begins_another_table(rows[body], rows[body + 1], usual):
        return _header_by_look(rows[body + 1 :], aligned)  # what looked like data was a row of site facts

    # Rows just above the body may be data with a flaw; they are kept, so that the flaw is reported.
    first = under_header = body
    for at in range(body - 1, -1, -1):
        cells = [cell.strip() for cell in rows[at][1]]
        values = RowShape.of(cells).values
        above = rows[at - 1][1] if at else []
        under_names = _holds_words(above) and len(above) >= usual.width and all(above)
        if all(map(_RULE.fullmatch, cells)) or (under_names and not values and ("" in cells[1:] or _are_units(cells))):
            continue
        if not _holds_words(cells):
            all_values = not aligned and len(values) == sum(map(bool, cells))
            if first == at + 1 and (len(cells) == usual.width or all_values):
                first = at
        elif len(cells) == usual.width or (len(cells) > usual.width and not aligned):
            return Header(cells, rows[under_header][0])
        under_header = at
    return Header([], rows[first][0])


def _begins_another_table(last: Row, row: Row, usual: RowShape) -> bool:
    """Whether `row` is a header, set apart from the row before by an empty line or another width."""
    is_set_apart = row[0] > last[0] + 1 or len(row[1]) != len(last[1])
    return _holds_words(row[1]) and len(row[1]) >= max(usual.width, 2) and is_set_apart


def _holds_words(cells: Sequence[str]) -> bool:
    """Whether a row has words, and no number or time."""
    return not RowShape.of(cells).values and len(_missing_places(cells)) < len(cells)


def _is_no_reading(cells: Sequence[str], wanted: int | None) -> bool:
    """Whether a row under the header has just words or units, or lacks the time and has a word as its reading."""
    has_word = wanted is not None and _holds_words(cells[wanted : wanted + 1]) and not RowShape.of(cells).times
    return has_word or _holds_words(cells) or (len(cells) > 1 and all(_UNIT.fullmatch(cell.strip()) for cell in cells))


def _are_units(cells: Sequence[str]) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(cell.strip())) for cell in cells) > len(cells)


def _missing_places(cells: Sequence[str]) -> set[int]:
    return {at for at, cell in enumerate(cells) if cell.strip().casefold() in MISSING_MARKS}
