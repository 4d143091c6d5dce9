"""From the row that a source shows to its state, by a hash table, compiled."""

from typing import Any

import numpy as np

from aoi_gym.core import Int32s, Ints, Observations, compiled

_u = np.uint64


@compiled()
def hash_table(shown: Observations, columns: Ints) -> Int32s:
    """Return the states that show these rows, each at or after the place that its `columns` hash to; else -1."""
    table = np.full(2 ** int(np.log2(len(shown)) + 3), -1, np.int32)
    for state in range(len(shown)):
        place = _place(shown, state, columns, table)
        while table[place] >= 0:
            place = (place + 1) & (len(table) - 1)
        table[place] = state
    return table


@compiled()
def states_of(
    rows: Observations, kinds: Ints, shown: Observations, kind_of: Ints, columns: Ints, table: Int32s
) -> Ints:
    """See `Sort.states`."""
    states = np.empty(len(rows), np.int64)
    source = 0
    for at in range(len(rows)):
        place = _place(rows, at, columns, table)
        while table[place] >= 0:
            state = table[place]
            is_same = not len(kinds) or kind_of[state] == kinds[source]
            for column in columns:
                is_same &= rows[at, column] == shown[state, column]
            if is_same:
                break
            place = (place + 1) & (len(table) - 1)
        states[at], source = table[place], source + 1 if source + 1 < len(kinds) else 0
    return states


@compiled(inline="always")
def _place(rows: Observations, at: int, columns: Ints, table: Int32s) -> Any:
    word = _u(0)
    for column in columns:
        bits = np.float32(rows[at, column] + np.float32(0)).view(np.uint32)  # -0.0 is 0.0
        word = (word ^ _u(bits)) * _u(0x9E3779B97F4A7C15)
        word ^= word >> _u(32)
    return np.int64(word * _u(0x9E3779B97F4A7C15) >> _u(33)) & (len(table) - 1)
