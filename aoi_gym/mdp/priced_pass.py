"""The passes of a `PricedSource` through an episode, compiled.

Arrays are flat, and runs are passed as offsets, because making a view would cost as much as working through it. A
node's values have one more place than its counter has, as a copy of the top, so that a rise is a shift.

`counter` is a tuple with the size of that axis, or an empty one. Each has its own compiled code, in which the loops
over a missing axis vanish.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import Bools, Floats, compiled

Rows = tuple[NDArray[np.uint32], NDArray[np.uint32], Floats]  # of a sparse matrix: their starts, columns and entries
Offers = tuple[NDArray[np.float32], NDArray[np.int8], NDArray[np.int8]]
Counter = tuple[int, ...]

_NEVER = 1e300  # the cost of sending, where that is not possible
_LOWEST_GAIN = -1e30
_u = np.uint64  # an unsigned index spares the test for a negative one
_FAST: dict[str, Any] = {"fastmath": True, "nogil": True, "error_model": "numpy"}


class Tables(NamedTuple):
    """Those of a `SourceModel`."""

    rises: Rows
    drops: Rows
    nature: Rows
    costs: Floats
    counter_costs: Floats
    sends: Bools


@compiled(**_FAST)
def go_back(tables: Tables, counter: Counter, prices: Floats, noise: float, stride: int, offers: Offers) -> Floats:
    """Fill in the offers of each step, and return the least expected cost of each node at step 0."""
    nodes, size, width = tables.costs.shape[1], *_sizes(counter)
    values, spare = np.zeros(nodes * width), np.zeros(nodes * width)
    scratch = np.zeros(size), np.zeros(size), np.zeros(size)
    for step in range(len(prices) - 1, -1, -1):
        for first in range(len(tables.nature[0]) - 1 - nodes, -1, -nodes):
            _expect(tables.nature, first, counter, values, spare)
            values, spare = spare, values
        left, at = len(prices) - 1 - step, step // stride * nodes * size
        _choose(tables, counter, left, prices[step], noise, values, spare, offers, at, scratch)
        values, spare = spare, values
    return values[::width].copy()


@compiled(**_FAST)
def go_forward(
    tables: Tables, counter: Counter, prices: Floats, noise: float, mass: Floats, offers: Offers
) -> tuple[Floats, float, float]:
    """See `PricedSource.advance`. The offers begin with the first step that is taken."""
    nodes, size, width = tables.costs.shape[1], *_sizes(counter)
    decided, spare, scratch = np.zeros(nodes * width), np.zeros(nodes * width), (np.zeros(size), np.zeros(size))
    sent, cost, at_top = np.zeros(len(prices)), 0.0, 0.0
    for step in range(len(prices)):
        left, at = len(offers[0]) // len(mass) - 1 - step, step * len(mass)
        sent[step], paid = _act(tables, counter, left, prices[step], noise, mass, decided, offers, at, scratch)
        cost += paid
        for first in range(0, len(tables.nature[0]) - 1, nodes):
            _spread(tables.nature, first, counter, decided, spare)
            decided, spare = spare, decided
        for node in range(nodes):
            at_top += mass[_u(node * size + size - 1)]
            for count in range(size):
                mass[_u(node * size + count)] = decided[_u(node * width + count)]
            if width > size:
                mass[_u(node * size + size - 1)] += decided[_u(node * width + size)]
    return sent, cost, at_top


@compiled(inline="always")
def _sizes(counter: Counter) -> tuple[int, int]:
    """Return that of the counter, and the places that a node has."""
    return max((1, 1, *counter)), max((0, 0, *counter)) + 1


@compiled(_nrt=False, **_FAST)
def _expect(nature: Rows, first: int, counter: Counter, later: Floats, out: Floats) -> None:
    """Multiply values by the matrix that begins at this row."""
    starts, columns, probabilities = nature
    width = _sizes(counter)[1]
    out[:] = 0.0
    for node in range(len(out) // width):
        for entry in range(starts[first + node], starts[first + node + 1]):
            probability, source, target = probabilities[entry], columns[entry] * _u(width), _u(node * width)
            for count in range(_u(width)):
                out[target + count] += probability * later[source + count]


@compiled(_nrt=False, **_FAST)
def _spread(nature: Rows, first: int, counter: Counter, mass: Floats, out: Floats) -> None:
    """Multiply a mass by the matrix that begins at this row."""
    starts, columns, probabilities = nature
    width = _sizes(counter)[1]
    out[:] = 0.0
    for node in range(len(out) // width):
        for entry in range(starts[first + node], starts[first + node + 1]):
            probability, source, target = probabilities[entry], _u(node * width), columns[entry] * _u(width)
            for count in range(_u(width)):
                out[target + count] += probability * mass[source + count]


@compiled(_nrt=False, **_FAST)
def _choose(
    tables: Tables,
    counter: Counter,
    left: int,
    price: float,
    noise: float,
    later: Floats,
    values: Floats,
    offers: Offers,
    first_offer: int,
    scratch: tuple[Floats, Floats, Floats],
) -> None:
    """From the values after the actions of a step, work out those before them."""
    (actions, nodes), (size, width) = tables.costs.shape, _sizes(counter)
    (gains, sends, idles), (idling, sending, other) = offers, scratch
    curvature = 0.25 / noise if noise else 0.0
    for node in range(nodes):
        at, place = _u(first_offer + node * size), _u(node * width)
        _fill_with_costs(tables, counter, left, 0, node, later, idling)
        for count in range(_u(size)):
            sending[count] = _NEVER
            idles[at + count] = 0
        for action in range(1, actions):
            if not _fill_with_costs(tables, counter, left, action, node, later, other):
                continue
            if tables.sends[action]:
                for count in range(_u(size)):
                    sends[at + count] = action if other[count] < sending[count] else sends[at + count]
                    sending[count] = min(other[count], sending[count])
            else:
                for count in range(_u(size)):
                    idles[at + count] = action if other[count] < idling[count] else idles[at + count]
                    idling[count] = min(other[count], idling[count])
        for count in range(_u(size)):
            gain = max(idling[count] - sending[count], _LOWEST_GAIN)
            gains[at + count] = gain
            nearness = max(noise - abs(gain - price), 0.0)
            values[place + count] = min(idling[count], sending[count] + price) - curvature * nearness * nearness
        values[place + _u(width - 1)] = values[place + _u(size - 1)]


@compiled(_nrt=False, forceinline=True, **_FAST)
def _fill_with_costs(
    tables: Tables, counter: Counter, left: int, action: int, node: int, later: Floats, out: Floats
) -> bool:
    """Work out the expected cost of an action and of all that follows it. Return whether it is possible."""
    size, width = _sizes(counter)
    row, shift, by_count = action * tables.costs.shape[1] + node, _u(width - size), tables.counter_costs
    starts, columns, probabilities = tables.drops
    fixed, dropped, risen = tables.costs[action, node], 0.0, 0.0
    for entry in range(starts[row], starts[row + 1]):
        dropped += probabilities[entry]
        fixed += probabilities[entry] * later[columns[entry] * _u(width) + shift]
    starts, columns, probabilities = tables.rises
    for entry in range(starts[row], starts[row + 1]):
        risen += probabilities[entry]
    when = min(left, len(by_count) - 1)
    for count in range(_u(size)):
        out[count] = fixed + risen * by_count[when, 0, count] + dropped * by_count[when, 1, count]
    for entry in range(starts[row], starts[row + 1]):
        probability, source = probabilities[entry], columns[entry] * _u(width) + shift
        for count in range(_u(size)):
            out[count] += probability * later[source + count]
    return dropped + risen > 0


@compiled(_nrt=False, **_FAST)
def _act(
    tables: Tables,
    counter: Counter,
    left: int,
    price: float,
    noise: float,
    mass: Floats,
    decided: Floats,
    offers: Offers,
    first_offer: int,
    scratch: tuple[Floats, Floats],
) -> tuple[float, float]:
    """Fill in the mass after the actions of a step. Return the probability of sending, and the expected cost."""
    (actions, nodes), (size, width) = tables.costs.shape, _sizes(counter)
    (gains, sends, idles), (sending, acting), by_count = offers, scratch, tables.counter_costs
    sent, cost, slope, shift, when = 0.0, 0.0, 0.5 / noise, _u(width - size), min(left, len(by_count) - 1)
    decided[:] = 0.0
    for node in range(nodes):
        at, place = _u(first_offer + node * size), _u(node * size)
        for count in range(_u(size)):
            sending[count] = mass[place + count] * min(max(0.5 + (gains[at + count] - price) * slope, 0.0), 1.0)
        for action in range(actions):
            total, on_rise, on_drop, takes_channel = 0.0, 0.0, 0.0, tables.sends[action]
            chosen = sends if takes_channel else idles
            for count in range(_u(size)):
                share = sending[count] if takes_channel else mass[place + count] - sending[count]
                acting[count] = share = share if chosen[at + count] == action else 0.0
                total += share
                on_rise += share * by_count[when, 0, count]
                on_drop += share * by_count[when, 1, count]
            if not total:
                continue
            sent += total * takes_channel
            cost += total * tables.costs[action, node]
            row, (starts, columns, probabilities) = action * nodes + node, tables.drops
            for entry in range(starts[row], starts[row + 1]):
                cost += probabilities[entry] * on_drop
                decided[columns[entry] * _u(width) + shift] += probabilities[entry] * total
            starts, columns, probabilities = tables.rises
            for entry in range(starts[row], starts[row + 1]):
                probability, target = probabilities[entry], columns[entry] * _u(width) + shift
                cost += probability * on_rise
                for count in range(_u(size)):
                    decided[target + count] += probability * acting[count]
    return sent, cost
