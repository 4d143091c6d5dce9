"""One source's problem when each update has a price, compiled. Its states are [battery, condition, age].

A *gain* is what sending at the best power saves, before its price. With a `smoothing`, the source sends if its gain,
plus noise that is uniform within that much either way, beats the price.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import Floats, Ints, compiled
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.solvers.states import costs_of

Gains = NDArray[np.float32]
Powers = NDArray[np.int8]
CANNOT_SEND = -1e30  # as a gain
_FAST: dict[str, Any] = {"fastmath": True, "nogil": True, "error_model": "numpy"}


class Model(NamedTuple):
    costs: Floats  # of each age, with the source's weight
    energies: Ints
    deliveries: Floats
    harvests: Floats
    moves: Floats
    levels: int


def model_of(network: SlottedNetwork, kind: int, ages: int, is_pessimistic: bool = False) -> Model:
    source, costs = network.distinct_sources[kind], costs_of(network, kind, ages, is_pessimistic)
    return Model(costs, np.array(source.powers), source.deliveries, source.harvests, source.moves, source.levels)


@compiled(inline="always")
def _chance(harvests: Floats, condition: int, battery: int, later: int, levels: int) -> float:
    """Of a harvest that takes the battery to a later level."""
    return harvests[condition, later - battery] if later < levels - 1 else harvests[condition, later - battery :].sum()


@compiled(inline="always")
def _room(model: Model) -> Floats:
    """Return zeros for the states, with one more age as a copy of the oldest."""
    return np.zeros((model.levels, len(model.moves), len(model.costs) + 1))


@compiled(**_FAST)
def _back_up(
    model: Model, price: float, smoothing: float, values: Floats, after: Floats, gains: Gains, powers: Powers
) -> None:
    """Turn the `values` after a step into those before it. `after` is scratch space."""
    costs, energies, deliveries, harvests, moves, _ = model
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
            for battery in range(max(later + 1 - harvests.shape[1], 0), later + 1):
                probability = _chance(harvests, condition, battery, later, levels)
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
    mass, decided, sent, at_oldest = start.copy(), _room(model), np.zeros(len(prices)), 0.0
    for step in range(len(prices)):
        at_oldest += mass[:, :, -1].sum()
        sent[step] = advance(model, mass, decided, prices[step], smoothing, gains[step], powers[step])
    return sent, at_oldest / len(prices)


@compiled(**_FAST)
def advance(
    model: Model, mass: Floats, decided: Floats, price: float, smoothing: float, gains: Gains, powers: Powers
) -> float:
    """Take the `mass` of each state a step on, and return the probability of sending. `decided` is scratch space."""
    _, energies, deliveries, harvests, moves, _ = model
    levels, conditions, ages = gains.shape
    sent, slope, row = 0.0, 0.5 / smoothing, np.empty(ages)
    decided[:] = 0.0
    for battery, condition in np.ndindex(levels, conditions):
        own, gain, best = mass[battery, condition], gains[battery, condition], powers[battery, condition]
        kept = decided[battery, condition, 1:]
        for age in range(ages):
            row[age] = own[age] * min(max(0.5 + (gain[age] - price) * slope, 0.0), 1.0)
            kept[age] += own[age] - row[age]
        for power in range(len(energies)):
            if energies[power] <= battery:
                spent, delivery = decided[battery - energies[power], condition, 1:], deliveries[condition, power]
                total = 0.0
                for age in range(ages):
                    at_this_power = row[age] if best[age] == power + 1 else 0.0
                    spent[age] += (1 - delivery) * at_this_power
                    total += at_this_power
                spent[0] += delivery * total
                sent += total
    mass[:] = 0.0
    for later, condition in np.ndindex(levels, conditions):
        row[:] = 0.0
        for battery in range(max(later + 1 - harvests.shape[1], 0), later + 1):
            probability = _chance(harvests, condition, battery, later, levels)
            if probability:
                for age in range(ages):
                    row[age] += probability * decided[battery, condition, age]
                row[ages - 1] += probability * decided[battery, condition, ages]
        for other in range(conditions):
            probability = moves[condition, other]
            for age in range(ages):
                mass[later, other, age] += probability * row[age]
    return sent
