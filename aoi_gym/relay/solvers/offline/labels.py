"""The oracle's search under finite batteries: a forward sweep over labels, which are partial schedules.

A label is known by its last transmission, its cost (the sum of its squared gaps) and its batteries now. Among labels
with equal batteries, one that transmitted later and costs no more by now stays ahead for good, so the other is
dropped. At each step the cheapest label of each battery state tries a transmission. The arrays:

    live[4, room]       the labels in play, oldest first, in columns first … stop - 1
    cheapest[size, 4]   an open-addressed hash table: for each battery state, its cheapest label that may transmit now
    history[room, 2]    the step and the parent of every label ever made; label 0 has not transmitted
    packing[3, nodes]   how all batteries fit in one integer: each node's capacity, lowest bit and mask
"""

import numpy as np

from aoi_gym.core import Int32s, Ints, compiled

_SENT, _COST, _BATTERIES, _LABEL = range(4)  # rows of `live`
_STAMP, _KEY, _VALUE, _OWNER = range(4)  # columns of `cheapest`; an entry counts only at the step of its stamp
_STEP, _PARENT = range(2)  # columns of `history`
_CAPACITY, _SHIFT, _MASK = range(3)  # rows of `packing`


@compiled()
def search(harvests: Ints, packing: Ints, spacing: int, end: float, max_labels: int) -> tuple[Ints, bool]:
    """Return the best steps to transmit at, given harvests[nodes, steps], and whether `max_labels` were enough."""
    one_packet_each = (1 << packing[_SHIFT]).sum()
    live = np.zeros((4, 64), np.int64)
    first, stop = 0, 1
    history = np.zeros((1024, 2), np.int32)
    made = 1
    cheapest = np.zeros((0, 4), np.int64)
    slots = np.zeros(0, np.int64)  # the first `filled` of these are the rows of `cheapest` in use
    filled = 0

    for step in range(harvests.shape[1]):
        if 2 * stop - first > live.shape[1]:  # every label might get a child
            live = _moved_to_front(live, first, stop)
            first, stop = 0, stop - first
        if len(cheapest) < 4 * (filled + stop - first):
            size = 1 << int(np.log2(8 * (stop - first) + 4 * filled) + 1)
            cheapest = np.full((size, 4), -1, np.int64)
            slots = np.zeros(size, np.int64)

        _add_harvest(live, first, stop, harvests, step, packing)
        first, filled = _drop_dominated(live, first, stop, cheapest, slots, step, spacing)

        if made + filled > len(history):
            if made > max_labels:
                return np.zeros(0, np.int64), False
            history = np.concatenate((history, np.zeros((len(history) // 2 + filled, 2), np.int32)))
        for slot in slots[:filled]:
            if _is_worth_sending(cheapest, slot, packing, step):
                live[_SENT, stop] = step
                live[_COST, stop] = cheapest[slot, _VALUE]
                live[_BATTERIES, stop] = cheapest[slot, _KEY] - one_packet_each
                live[_LABEL, stop] = made
                history[made, _STEP] = step
                history[made, _PARENT] = cheapest[slot, _OWNER]
                stop += 1
                made += 1

    final_costs = live[_COST, first:stop] + (end - live[_SENT, first:stop]) ** 2
    return _steps_of(live[_LABEL, first + np.argmin(final_costs)], history), True


@compiled()
def _moved_to_front(live: Ints, first: int, stop: int) -> Ints:
    moved = np.zeros((4, max(live.shape[1], 8 * (stop - first))), np.int64)
    moved[:, : stop - first] = live[:, first:stop]
    return moved


@compiled(inline="always")
def _add_harvest(live: Ints, first: int, stop: int, harvests: Ints, step: int, packing: Ints) -> None:
    for node in range(len(harvests)):
        if harvests[node, step]:
            for at in range(first, stop):
                room = packing[_CAPACITY, node] - _held(live[_BATTERIES, at], packing, node)
                live[_BATTERIES, at] += min(harvests[node, step], room) << packing[_SHIFT, node]


@compiled(inline="always")
def _drop_dominated(
    live: Ints, first: int, stop: int, cheapest: Ints, slots: Ints, step: int, spacing: int
) -> tuple[int, int]:
    """Fill `cheapest`, newest label first, and close up `live`. Return its new `first`, and the slots filled."""
    filled = 0
    kept = stop
    for at in range(stop - 1, first - 1, -1):
        gap = step - live[_SENT, at]
        if gap >= spacing or live[_LABEL, at] == 0:
            slot = _slot(cheapest, live[_BATTERIES, at], step)
            cost = live[_COST, at] + gap * gap
            if cheapest[slot, _STAMP] != step:
                cheapest[slot, _STAMP] = step
                cheapest[slot, _KEY] = live[_BATTERIES, at]
                slots[filled] = slot
                filled += 1
            elif cheapest[slot, _VALUE] <= cost:
                continue
            cheapest[slot, _VALUE] = cost
            cheapest[slot, _OWNER] = live[_LABEL, at]
        kept -= 1
        for row in range(4):
            live[row, kept] = live[row, at]
    return kept, filled


@compiled(inline="always")
def _is_worth_sending(cheapest: Ints, slot: int, packing: Ints, step: int) -> bool:
    """Every node needs a packet, and no label with one packet more may be as cheap."""
    batteries = cheapest[slot, _KEY]
    worthwhile = True
    for node in range(packing.shape[1]):
        held = _held(batteries, packing, node)
        if held == 0:
            worthwhile = False
        elif worthwhile and held < packing[_CAPACITY, node]:
            richer = _slot(cheapest, batteries + (1 << packing[_SHIFT, node]), step)
            worthwhile = cheapest[richer, _STAMP] != step or cheapest[richer, _VALUE] > cheapest[slot, _VALUE]
    return worthwhile


@compiled(inline="always")
def _held(batteries: int, packing: Ints, node: int) -> int:
    return (batteries >> packing[_SHIFT, node]) & packing[_MASK, node]


@compiled(inline="always")
def _slot(cheapest: Ints, batteries: int, step: int) -> int:
    """Return the row that holds these batteries at this step, or the free row where they belong."""
    slot = ((batteries * 0x2545F4914F6CDD1D) >> 32) & (len(cheapest) - 1)
    while cheapest[slot, _STAMP] == step and cheapest[slot, _KEY] != batteries:
        slot = (slot + 1) & (len(cheapest) - 1)
    return slot


@compiled()
def _steps_of(label: int, history: Int32s) -> Ints:
    """Follow a label's parents back to the start."""
    steps = []
    while label:
        steps.append(np.int64(history[label, _STEP]))
        label = history[label, _PARENT]
    return np.array(steps[::-1], dtype=np.int64)
