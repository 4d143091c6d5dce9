"""One step of backward induction, compiled. `table.py` owns the arrays and explains what they hold.

A plane has a number for every state of the nodes, in the order [outer, line, phase, column]. The last node's battery is
the column, and its phase the phase. The node before it gives the line: level × phases + phase. `outer` runs over the
states of any further nodes. The work is done on runs of columns, in loops that compile to SIMD code. The arrays are
flat, and runs are passed as offsets, because making a view would cost as much as working through it.
"""

from typing import Any, NamedTuple

import numpy as np

from aoi_gym.core import Floats, Int32s, Ints, compiled

TAPS = 8  # probabilities are padded to a multiple of this many counts of arrivals
LANES = 8  # and long runs to a multiple of this many columns, which spares them a slow scalar end
BASE, SLOPE, SEND = range(3)  # the planes of `tails`
_TIE = 1e-9
_UNUSED = np.nan  # what a transmit costs in a padding column, so that no comparison with it holds
_u = np.uint64  # an unsigned index spares the test for a negative one


class Shape(NamedTuple):
    """What stays the same from step to step. Sizes count the numbers in a plane, and in one outer state or line."""

    plane: int
    block: int
    line: int
    columns: int
    line_phases: int
    column_phases: int
    flight_steps: int
    symmetric: int


class Step(NamedTuple):
    """Tops are the highest battery levels that are told apart, now and in the old table, that of the step after."""

    number: int
    line_top: int
    column_top: int
    old_line_top: int
    old_column_top: int
    line_stays: int  # 1 if a battery at its top does not run down
    column_stays: int


@compiled(_nrt=False, nogil=True)
def begin(
    values: Floats,
    explicit: Ints,
    old_tails: Floats,
    tails: Floats,
    thresholds: Int32s,
    probabilities: Floats,
    scratch: Floats,
    sizes: Any,
    facts: Any,
    share: float,
    outer_after_send: Ints,
) -> None:
    """Work out the row of age 0, and from it the tails. `sizes` and `facts` are a `Shape` and a `Step`, as tuples."""
    shape = Shape(*sizes)
    step = Step(*facts)
    levels = step.line_top + 1
    if shape.symmetric:
        _mirror(old_tails, BASE * shape.plane, step.old_line_top + 1, probabilities.shape[3], shape)
        _mirror(old_tails, SLOPE * shape.plane, step.old_line_top + 1, probabilities.shape[3], shape)
    _spell_out(values, 1, explicit[1], levels, old_tails, probabilities.shape[3], shape, step)
    explicit[0] = levels
    for outer in range(len(outer_after_send)):
        block = outer * shape.block
        for line in range(levels * shape.line_phases):
            _expect(values, shape.plane + block, values, block, line, probabilities, scratch, shape, step)

    base, slope, send = BASE * shape.plane, SLOPE * shape.plane, SEND * shape.plane
    for outer in range(len(outer_after_send)):
        block = outer * shape.block
        for line in range(levels * shape.line_phases):
            first, stop = _run(line // shape.line_phases, shape, step)
            # From the column `charged` on, every node holds a packet.
            may_send = line >= shape.line_phases and outer_after_send[outer] >= 0
            charged = max(first, 1) if may_send else step.column_top + 1
            if charged > first:
                _expect(old_tails, base + block, tails, base + block, line, probabilities, scratch, shape, step)
                _expect(old_tails, slope + block, tails, slope + block, line, probabilities, scratch, shape, step)
            to_poorer = (outer_after_send[outer] - outer) * shape.block - 1
            if not (step.line_stays and line // shape.line_phases == step.line_top):
                to_poorer -= shape.line_phases * shape.line
            for phase in range(shape.column_phases):
                at = block + line * shape.line + phase * shape.columns
                for cell in range(at + first, at + charged):  # it must wait, and is a step older when it goes on
                    tails[base + cell] += tails[slope + cell]
                    tails[slope + cell] += share
                    tails[send + cell] = np.inf
                    thresholds[cell] = shape.flight_steps
                for cell in range(at + charged, at + step.column_top + 1):  # it goes on from age 0, with a packet less
                    tails[_u(base + cell)] = tails[_u(send + cell)] = values[_u(cell + to_poorer)]
                    tails[_u(slope + cell)] = 0.0
                    thresholds[_u(cell)] = shape.flight_steps
                if step.column_stays and charged <= step.column_top:
                    cell = at + step.column_top
                    tails[base + cell] = tails[send + cell] = values[cell + to_poorer + 1]
                for cell in range(at + step.column_top + 1, at + stop):
                    tails[_u(send + cell)] = _UNUSED


@compiled(_nrt=False, nogil=True)
def sweep(
    values: Floats,
    explicit: Ints,
    old_tails: Floats,
    tails: Floats,
    thresholds: Int32s,
    probabilities: Floats,
    scratch: Floats,
    sizes: Any,
    facts: Any,
    share: float,
    age: int,
    active: int,
) -> tuple[int, int]:
    """Work out the rows from `age` on, for the first `active` levels of lines, until no state prefers to wait.

    Returns where to go on: `active` is 0 when it is done, and otherwise the table needs more rows.
    """
    shape = Shape(*sizes)
    step = Step(*facts)
    levels = step.line_top + 1
    while active and age + 2 < len(explicit):
        _spell_out(values, age + 1, explicit[age + 1], active, old_tails, probabilities.shape[3], shape, step)
        row = age * shape.plane
        waiting = 0 if age >= shape.flight_steps else levels
        for block in range(0, shape.plane, shape.block):
            for line in range(active * shape.line_phases):
                _expect(
                    values, row + shape.plane + block, values, row + block, line, probabilities, scratch, shape, step
                )
                level = line // shape.line_phases
                first, stop = _run(level, shape, step)
                for phase in range(shape.column_phases):
                    at = block + line * shape.line + phase * shape.columns + first
                    send = SEND * shape.plane + at
                    if age >= shape.flight_steps:
                        if _choose(values, row + at, tails, send, thresholds, at, stop - first, age * share):
                            waiting = max(waiting, level + 1)
                    else:  # an update is in flight, unless there has been none: then a is the step's number
                        _wait(values, row + at, tails, send, stop - first, age * share, age == step.number)
        # An empty battery's value is on its tail only once all that it can lead to is.
        needed = max(waiting, 1 if explicit[age + 1] else 0)
        explicit[age] = needed if shape.symmetric or not needed else levels
        needed = max(waiting, 1 if explicit[age + 2] else 0)
        active = needed if shape.symmetric or not needed else levels
        age += 1
    if not active:
        explicit[age] = 0
    return age, active


@compiled(_nrt=False)
def expect_outer(
    table: Floats, first: int, stop: int, levels: int, rest: int, probabilities: Floats, scratch: Floats
) -> None:
    """Replace table[first:stop], in the order [any, level, phase, rest], by its expectation over that node's step."""
    _, phases, _, counts = probabilities.shape
    stride = phases * rest
    for block in range(first, stop, levels * stride):
        for level in range(levels):  # upwards, so that the levels above still hold old values
            for phase in range(phases):
                for later in range(phases):
                    for count in range(0, counts, TAPS):
                        lowest = min(level + count, levels - 1)
                        run = (block + lowest * stride + later * rest, stride, levels - 1 - lowest, rest)
                        _add_taps(scratch, phase * rest, table, run, probabilities, (0, phase, later, count))
            at = block + level * stride
            for i in range(_u(stride)):
                table[_u(at) + i] = scratch[i]


@compiled(inline="always")
def _run(level: int, shape: Shape, step: Step) -> tuple[int, int]:
    """Return the run of columns to work on. Of two equal nodes, the column is the richer one's."""
    first = level if shape.symmetric else 0
    return first, first + _padded(step.column_top + 1 - first)


@compiled(inline="always")
def _padded(count: int) -> int:
    return count if count < LANES // 2 else (count + LANES - 1) // LANES * LANES


@compiled(_nrt=False, forceinline=True)
def _choose(
    values: Floats, row: int, tails: Floats, send: int, thresholds: Int32s, at: int, count: int, cost: float
) -> bool:
    """Turn expectations into the better action's values, and count the ages that wait. Return whether any would."""
    preferring = False
    for i in range(_u(count)):
        waiting = values[_u(row) + i] + cost
        sending = tails[_u(send) + i]
        values[_u(row) + i] = sending if sending < waiting else waiting
        has_choice = sending < np.inf
        thresholds[_u(at) + i] += np.int32((waiting <= sending + _TIE) & has_choice)
        preferring |= (waiting + _TIE < sending) & has_choice
    return preferring


@compiled(_nrt=False, forceinline=True)
def _wait(values: Floats, row: int, tails: Floats, send: int, count: int, cost: float, may_start: bool) -> None:
    for i in range(_u(count)):
        waiting = values[_u(row) + i] + cost
        sending = tails[_u(send) + i]
        values[_u(row) + i] = sending if may_start & (sending + _TIE < waiting) else waiting


@compiled(_nrt=False)
def _spell_out(
    values: Floats, age: int, explicit: int, active: int, tails: Floats, counts: int, shape: Shape, step: Step
) -> None:
    """Fill in all of the old row of this age that the first `active` levels of lines can reach."""
    reached = min(active + counts - 1, step.old_line_top + 1)
    for block in range(0, shape.plane, shape.block):
        for line in range(explicit * shape.line_phases, reached * shape.line_phases):
            first = line // shape.line_phases if shape.symmetric else 0
            for phase in range(shape.column_phases):
                at = block + line * shape.line + phase * shape.columns + first
                row, base, slope = _u(age * shape.plane + at), _u(BASE * shape.plane + at), _u(SLOPE * shape.plane + at)
                for i in range(_u(step.old_column_top + 1 - first)):
                    values[row + i] = tails[base + i] + age * tails[slope + i]
    if shape.symmetric:
        _mirror(values, age * shape.plane, reached, counts, shape)


@compiled(_nrt=False)
def _mirror(table: Floats, plane: int, levels: int, counts: int, shape: Shape) -> None:
    """Fill the band below the diagonal, where one step's arrivals can make the poorer node the richer."""
    stride = shape.line_phases * shape.line
    for phase in range(shape.line_phases):
        for other in range(shape.line_phases):
            below = plane + phase * shape.line + other * shape.columns
            above = plane + other * shape.line + phase * shape.columns
            for gap in range(1, counts):
                for poorer in range(levels - gap):
                    richer = poorer + gap
                    table[_u(below + richer * stride + poorer)] = table[_u(above + poorer * stride + richer)]


@compiled(_nrt=False, forceinline=True)
def _expect(
    old: Floats,
    old_block: int,
    new: Floats,
    new_block: int,
    line: int,
    probabilities: Floats,
    scratch: Floats,
    shape: Shape,
    step: Step,
) -> None:
    """Set a line of a new block to its expectation in an old one: over the line's node, then over the column's."""
    counts = probabilities.shape[3]
    level, own = (line, 0) if shape.line_phases == 1 else (line >> 1, line & 1)
    first, stop = _run(level, shape, step)
    start = min(first, step.old_column_top)
    known = step.old_column_top + 1 - start
    room = 2 * shape.columns + counts  # of a phase in `scratch`
    stride = shape.line_phases * shape.line
    for phase in range(shape.column_phases):
        for later in range(shape.line_phases):
            for count in range(0, counts, TAPS):
                lowest = min(level + count, step.old_line_top)
                source = old_block + lowest * stride + later * shape.line + phase * shape.columns + start
                run = (source, stride, step.old_line_top - lowest, _padded(known))
                _add_taps(scratch, phase * room, old, run, probabilities, (0, own, later, count))
        full = scratch[_u(phase * room + known - 1)]  # what overflows is lost, so all levels above count as the top
        for at in range(phase * room + known, phase * room + step.column_top - first + counts):
            scratch[_u(at)] = full
    for phase in range(shape.column_phases):
        target = new_block + line * shape.line + phase * shape.columns + first
        for later in range(shape.column_phases):
            for count in range(0, counts, TAPS):
                run = (later * room + count, 1, TAPS, stop - first)
                _add_taps(new, target, scratch, run, probabilities, (1, phase, later, count))


@compiled(_nrt=False, forceinline=True, fastmath={"contract"})
def _add_taps(out: Floats, at: int, table: Floats, run: Any, probabilities: Floats, which: Any) -> None:
    """out[at + i] = Σ over 8 counts m of chance × table[source + min(m, room) × stride + i], added to earlier terms."""
    source, stride, room, length = run
    node, phase, later, count = which
    w0, w1 = probabilities[node, phase, later, count], probabilities[node, phase, later, count + 1]
    w2, w3 = probabilities[node, phase, later, count + 2], probabilities[node, phase, later, count + 3]
    w4, w5 = probabilities[node, phase, later, count + 4], probabilities[node, phase, later, count + 5]
    w6, w7 = probabilities[node, phase, later, count + 6], probabilities[node, phase, later, count + 7]
    s0, s1 = _u(source), _u(source + min(1, room) * stride)
    s2, s3 = _u(source + min(2, room) * stride), _u(source + min(3, room) * stride)
    s4, s5 = _u(source + min(4, room) * stride), _u(source + min(5, room) * stride)
    s6, s7 = _u(source + min(6, room) * stride), _u(source + min(7, room) * stride)
    adds = later + count > 0
    for i in range(_u(length)):
        low = w0 * table[s0 + i] + w1 * table[s1 + i] + w2 * table[s2 + i] + w3 * table[s3 + i]
        high = w4 * table[s4 + i] + w5 * table[s5 + i] + w6 * table[s6 + i] + w7 * table[s7 + i]
        out[_u(at) + i] = out[_u(at) + i] + (low + high) if adds else low + high
