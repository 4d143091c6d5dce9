"""A table of arrival times: a column for each node, or a row for each packet with its node beside it."""

import functools
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from aoi_gym.core import DataWarning, Floats, InputError, limits
from aoi_gym.core.files.text import decoded, read_bytes, unpacked
from aoi_gym.energy.tables.names import plain_name
from aoi_gym.energy.tables.numbers import MISSING_MARKS, NUMBER, Decimal, refuse
from aoi_gym.energy.tables.table import Table

_ROLE = re.compile(r"(source|src)|relay(\d*)")
_NODE_COLUMN = re.compile(r"(node|hop|device|role|station)(id|name|index|number|no)?|id|variable")
_TIME_COLUMN = re.compile(r"t$|t[(\[]|.*(time|arrival)|value")
_NAME_THEM = "Name them source and relay (or relay 1, relay 2, ...)"


def read_arrivals(path: Path, decimal: Decimal | None = None) -> list[Floats]:
    """Return each node's times, source first. Warns with `DataWarning` of rows that were skipped."""
    content = unpacked(read_bytes(path, limits.MAX_TABLE_BYTES), path, limits.MAX_TABLE_BYTES)
    table = Table(decoded(content, path), path, decimal)
    if table.width > limits.MAX_NODES + 1:  # one may be an index
        raise InputError(f"{path}: it has {table.width:,} columns, past the limit of {limits.MAX_NODES:,} nodes")
    table.check_widths()
    notes: list[str] = []
    labels = next((index for index in range(table.width) if _holds_nodes(table, index)), None)
    nodes = _read_wide(table) if labels is None else _read_long(table, labels, notes)
    if empty := [name for name, times in nodes if not len(times)]:
        notes.append(f"it has no rows of times for {', '.join(empty)}, so no update can get through.")
    for note in [*(f"{path}: {note}" for note in notes), *table.notes]:
        warnings.warn(note, DataWarning, stacklevel=2)
    return [times for _, times in nodes]


def _read_wide(table: Table) -> list[tuple[str, Floats]]:
    """Empty cells are skipped, so counts may differ."""
    indices = list(range(table.width))
    if table.names:
        indices = [index for index in indices if _is_a_node(table, index)]
        indices = [indices[at] for at in _in_order(table, [table.names[index] for index in indices])]
    elif table.width > 1:
        raise InputError(f"{table.path}: no header says whose times its columns are. {_NAME_THEM}, or node and time.")

    nodes = []
    for index in indices:
        times, cells = _times_in(table, index), table.column(index)
        # NaN and its kin may pad a short column, but stand for no packet further up.
        is_hole = times.isna() & times.bfill().notna() & (cells != "")
        refuse(cells, is_hole, "{!r} is not a time. Fill it in, or empty it to skip it.")
        nodes.append((table.title(index), times.dropna().to_numpy(copy=True)))
    return nodes


def _read_long(table: Table, labels: int, notes: list[str]) -> list[tuple[str, Floats]]:
    others = [index for index in range(table.width) if index != labels and _is_a_node(table, index)]
    named = [index for index in others if table.names and _TIME_COLUMN.match(plain_name(table.names[index]))]
    if len(named or others) != 1:
        raise InputError(
            f"{table.path}: {table.title(labels)} names the node of each row, so one other column should hold the "
            "times. Name that column time, or give each node a column of its own."
        )
    names, index = table.column(labels), (named or others)[0]
    refuse(names, names == "", "the node is missing. Fill it in, or delete the row.")
    times = _times_in(table, index)
    for row in times.index[times.isna() & (table.column(index) != "")][:1]:
        notes.append(f"rows whose time is marked as missing were skipped, from row {row} on.")
    groups = times.groupby(names.map(functools.cache(plain_name)).to_numpy(), sort=False)
    if len(groups) > limits.MAX_NODES:
        raise InputError(f"{table.path}: {table.title(labels)} names more than the limit of {limits.MAX_NODES:,} nodes")
    nodes = [(name, own.dropna().to_numpy(copy=True)) for name, own in groups]
    return [(repr(nodes[at][0]), nodes[at][1]) for at in _in_order(table, [name for name, _ in nodes])]


def _times_in(table: Table, index: int) -> pd.Series:
    times = table.numbers(index)
    refuse(table.column(index), times < 0, "{} is negative. Times count from 0.")
    return times


def _rank(name: str) -> int | None:
    """Return a node's place in the chain, if its name tells: t_source, Relay 2 (s) and the like."""
    roles = list(_ROLE.finditer(plain_name(name)))
    return None if len(roles) != 1 else -1 if roles[0][1] else int(roles[0][2] or 0)


def _in_order(table: Table, names: Sequence[str]) -> list[int]:
    """Return the places of the names, from the source on."""
    ranks = list(map(_rank, names))
    if len(names) > 1 and (None in ranks or len(set(ranks)) < len(names)):
        listed = ", ".join(map(repr, names[:8])) + (", ..." if len(names) > 8 else "")
        raise InputError(f"{table.path}: the names {listed} do not tell the order of the nodes. {_NAME_THEM}.")
    return sorted(range(len(names)), key=lambda at: ranks[at] or 0)


def _holds_nodes(table: Table, index: int) -> bool:
    """Whether a column says whose each row is: by its name if its cells repeat or are words, or by naming roles."""
    cells = list(filter(None, table.sample_of(index)))
    name = plain_name(table.names[index]) if table.names else ""
    if _NODE_COLUMN.fullmatch(name) and not any(_rank(other) is not None for other in table.names):
        return name != "id" or len(set(cells)) < len(cells)
    return bool(cells) and _rank(name) is None and all(_ROLE.fullmatch(plain_name(cell)) for cell in cells)


def _is_a_node(table: Table, index: int) -> bool:
    """Neither a column without a name, as a data frame's index is, nor one of remarks, nor one that counts the rows."""
    if not table.names or _rank(table.names[index]) is not None:
        return True
    cells = {cell.casefold() for cell in table.sample_of(index)} - MISSING_MARKS
    holds_remarks = bool(cells) and not any(map(NUMBER.match, cells))
    is_index = re.fullmatch(r"|#|unnamed:0|index|i|n|no\.?|row|packet", plain_name(table.names[index]))
    counts = table.width > 1 and is_index and _counts_rows(table.sample_of(index))
    return bool(table.names[index]) and not holds_remarks and not counts


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(first + at) for at in range(len(cells))] for first in (0, 1))
