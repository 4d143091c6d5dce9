"""One source's problem when each update has a price, compiled. Its states are [battery, condition, age].

A *gain* is what sending at the best power saves, before its price. With a `smoothing`, the source sends if its gain,
plus noise that is uniform within that much either way, beats the price.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import Floats, Ints, compiled
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.source import Source

Gains = NDArray[np.float32]
Powers = NDArray[np.int8]
CANNOT_SEND = -1e30  # as a gain
_DAMPING = 0.4  # the share of the old values that a sweep keeps; without it, periodic schedules never converge
_FAST: dict[str, Any] = {"fastmath": True, "nogil": True, "error_model": "numpy"}


class Model(NamedTuple):
    costs: Floats  # of each age, with the source's weight
    energies: Ints
    deliveries: Floats
    harvests: Floats
    moves: Floats


def model_of(network: SlottedNetwork, source: Source, ages: int) -> Model:
    costs = source.weight * network.costs_up_to(ages)
    return Model(costs, np.array(source.powers), source.deliveries, source.harvests, source.moves)


@compiled(inline="always")
def _room(model: Model) -> Floats:
    """Return zeros for the states, with one more age as a copy of the oldest."""
    return np.zeros((model.harvests.shape[1], len(model.moves), len(model.costs) + 1))


@compiled(**_FAST)
def _back_up(
    model: Model, price: float, smoothing: float, values: Floats, after: Floats, gains: Gains, powers: Powers
) -> None:
    """Turn the `values` after a step into those before it. `after` is scratch space."""
    costs, energies, deliveries, harvests, moves = model
    levels, conditions, ages = gains.shape
    row = np.empty(ages)
    for condition in range(conditions):
        for battery in range(levels):
            for age in range(ages):
                after[battery, condition, age] = costs[age]
        for later in range(levels):
            row[:] = 0.0
            for other in range(conditions):
                probability = moves[condition, other]
                for age in range(ages):
                    row[age] += probability * values[later, other, age]
            for battery in range(later + 1):
                probability = harvests[condition, battery, later]
                if probability:
                    for age in range(ages):
                        after[battery, condition, age] += probability * row[age]
    after[:, :, ages] = after[:, :, ages - 1]

    curvature = 0.25 / smoothing if smoothing else 0.0
    for battery, condition in np.ndindex(levels, conditions):
        row[:] = CANNOT_SEND
        kept, best = after[battery, condition, 1:], powers[battery, condition]
        best[:] = 0
        for power in range(len(energies)):
            if energies[power] <= battery:
                spent, delivery = after[battery - energies[power], condition, 1:], deliveries[condition, power]
                fresh = delivery * spent[0]
                for age in range(ages):
                    gain = kept[age] - fresh - (1 - delivery) * spent[age]
                    best[age] = power + 1 if gain > row[age] else best[age]
                    row[age] = max(gain, row[age])
        for age in range(ages):
            gains[battery, condition, age] = row[age]
            profit = row[age] - price
            nearness = max(smoothing - abs(profit), 0.0)
            values[battery, condition, age] = kept[age] - max(profit, 0.0) - curvature * nearness * nearness


@compiled(**_FAST)
def solve_backward(model: Model, prices: Floats, smoothing: float, gains: Gains, powers: Powers) -> Floats:
    """Fill in the `gains` and the best `powers` of each step, and return the least expected costs from step 0."""
    values, after = _room(model), _room(model)
    for step in range(len(prices) - 1, -1, -1):
        _back_up(model, prices[step], smoothing, values, after, gains[step], powers[step])
    return values[:, :, :-1]


@compiled(**_FAST)
def spend_forward(
    model: Model, start: Floats, prices: Floats, smoothing: float, gains: Gains, powers: Powers
) -> tuple[Floats, float]:
    """Return the probability of sending at each step, and the share of the time spent at the oldest age."""
    _, energies, deliveries, harvests, moves = model
    steps, levels, conditions, ages = gains.shape
    mass, sent, at_oldest, sends = start.copy(), np.zeros(steps), 0.0, np.empty(ages)
    decided, row, slope = _room(model), np.empty(ages), 0.5 / smoothing
    for step in range(steps):
        decided[:] = 0.0
        price = prices[step]
        for battery, condition in np.ndindex(levels, conditions):
            own, gain, best = (
                mass[battery, condition],
                gains[step, battery, condition],
                powers[step, battery, condition],
            )
            at_oldest += own[ages - 1]
            kept = decided[battery, condition, 1:]
            for age in range(ages):
                sends[age] = own[age] * min(max(0.5 + (gain[age] - price) * slope, 0.0), 1.0)
                kept[age] += own[age] - sends[age]
            for power in range(len(energies)):
                if energies[power] <= battery:
                    spent, delivery = decided[battery - energies[power], condition, 1:], deliveries[condition, power]
                    total = 0.0
                    for age in range(ages):
                        at_this_power = sends[age] if best[age] == power + 1 else 0.0
                        spent[age] += (1 - delivery) * at_this_power
                        total += at_this_power
                    spent[0] += delivery * total
                    sent[step] += total
        mass[:] = 0.0
        for later, condition in np.ndindex(levels, conditions):
            row[:] = 0.0
            for battery in range(later + 1):
                probability = harvests[condition, battery, later]
                if probability:
                    for age in range(ages):
                        row[age] += probability * decided[battery, condition, age]
                    row[ages - 1] += probability * decided[battery, condition, ages]
            for other in range(conditions):
                probability = moves[condition, other]
                for age in range(ages):
                    mass[later, other, age] += probability * row[age]
    return sent, at_oldest / steps


@compiled(**_FAST)
def iterate(
    model: Model, price: float, values: Floats, tolerance: float, sweeps: int, gains: Gains, powers: Powers
) -> tuple[float, float]:
    """Run relative value iteration from these values. Return two bounds on the least cost per step in the long run."""
    new, after = _room(model), _room(model)
    levels, conditions, ages = gains.shape
    low, high = 0.0, 0.0
    for _ in range(sweeps):
        for battery, condition in np.ndindex(levels, conditions):
            for age in range(ages):
                new[battery, condition, age] = values[battery, condition, age]
        _back_up(model, price, 0.0, new, after, gains, powers)
        low = high = first = new[0, 0, 0] - values[0, 0, 0]
        for battery, condition in np.ndindex(levels, conditions):
            for age in range(ages):
                change = new[battery, condition, age] - values[battery, condition, age]
                values[battery, condition, age] += (1 - _DAMPING) * (change - first)
                low, high = min(low, change), max(high, change)
        if high - low <= tolerance * high:
            break
    return low, high
