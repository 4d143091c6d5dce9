"""A table of arrival times, with a column per node."""

import re
from pathlib import Path

import numpy as np

from aoi_gym.basics import limits
from aoi_gym.basics.arrays import Floats
from aoi_gym.files.tables.column import Decimal
from aoi_gym.files.tables.layout import TextTable, plain_name
from aoi_gym.files.tables.numbers import MISSING_MARKS, NUMBER, read_numbers
from aoi_gym.files.text import decode, read_bytes

_ROLE = re.compile(r"(source)|relay(\d*)")


def read_arrivals(path: Path, decimal: Decimal | None = None) -> list[Floats]:
    """Return each node's times, source first. Empty cells are skipped, so counts may differ.

    Columns named source, relay, relay 2 and so on are put in that order; others keep the file's. A column without
    a name beside named ones, such as a data frame's index, is no node; nor is a named column of words.
    """
    table = TextTable(decode(read_bytes(path, limits.MAX_TABLE_BYTES), path), path, decimal)
    indices = [index for index in range(table.width) if not table.names or table.names[index]]
    if table.names:
        indices = [index for index in indices if not _holds_remarks(table, index)]
        roles = {index: _ROLE.match(plain_name(table.names[index])) for index in indices}
        ranks = {index: -1 if role[1] else int(role[2] or 0) for index, role in roles.items() if role}
        if len(ranks) == len(indices):
            indices.sort(key=ranks.__getitem__)
    nodes = []
    for column in table.columns(indices):
        times = read_numbers(column)
        if (times < 0).any():
            at = int((times < 0).argmax())
            raise column.error(at, f"{column.cells[at]} is negative. Times count from 0.")
        present = np.flatnonzero(~np.isnan(times))
        # NaN and its kin may pad a short column. Further up, they stand for a packet whose time was lost.
        for at in np.flatnonzero(np.isnan(times[: present.max(initial=0)])).tolist():
            if column.cells[at]:
                raise column.error(at, f"{column.cells[at]!r} is not a time. Fill it in, or empty the cell to skip it.")
        nodes.append(times[present])
    return nodes


def _holds_remarks(table: TextTable, index: int) -> bool:
    cells = {row[index].strip().casefold() for row in table.sample if index < len(row)} - MISSING_MARKS
    return bool(cells) and not any(map(NUMBER.match, cells)) and not _ROLE.match(plain_name(table.names[index]))
