"""One source's problem when each update has a price, compiled.

An update that gets through is booked as it starts, and the old age is then paid for until it lands. For a policy that
could be played this is exact. It also lets a source send again during its own flight, which can only lower a floor.

    harvest[battery, next battery]      the probabilities of one step's harvest
    by_step[2, age]                     the cost of waiting through a whole step, and through the last one
    by_flight[steps left, age]          what the old age adds to that of a fresh one, until an update lands
    charges[steps]                      the price of sending at each step
    savings[steps, battery, age]        what sending saves before its price. The last age stands for all older ones
"""

import math

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import Floats, compiled

_SHARP = 12.0  # past so many times the smoothing, a soft choice is as good as a hard one


@compiled(fastmath=True)
def solve_backward(
    weight: float,
    delivery_chance: float,
    harvest: Floats,
    by_step: Floats,
    by_flight: Floats,
    charges: Floats,
    smoothing: float,
    savings: NDArray[np.float32],
    stride: int,
) -> Floats:
    """Fill in the `savings` of every `stride`th step. Return the least expected cost from time 0 for each battery."""
    steps, (_, levels, ages) = len(charges), savings.shape
    values, waiting = np.zeros((levels, ages)), np.zeros((levels, ages))
    for step in range(steps - 1, -1, -1):
        reach = min(step + 1, ages)  # no age exceeds the time
        older = min(reach, ages - 1)
        waits = by_step[int(step == steps - 1)]
        until_landing = by_flight[min(steps - 1 - step, len(by_flight) - 1)]
        for battery in range(levels):
            row = waiting[battery]
            for age in range(reach):
                row[age] = weight * waits[age]
            for later in range(battery, levels):
                probability, after = harvest[battery, later], values[later, 1:]
                for age in range(older):
                    row[age] += probability * after[age]
                if older < reach:
                    row[older] += probability * after[older - 1]
        values[0, :reach] = waiting[0, :reach]
        for battery in range(1, levels):
            spent, kept, saved = waiting[battery - 1], waiting[battery], savings[step // stride, battery]
            for age in range(reach):
                delivered = spent[0] + weight * until_landing[age]
                sending = delivery_chance * delivered + (1 - delivery_chance) * spent[age]
                saved[age] = kept[age] - sending
                profit = kept[age] - sending - charges[step]
                values[battery, age] = kept[age] - max(profit, 0.0)
                if abs(profit) < _SHARP * smoothing:
                    values[battery, age] -= smoothing * math.log1p(math.exp(-abs(profit) / smoothing))
    return values[:, 0].copy()


@compiled(fastmath=True)
def spending_forward(
    delivery_chance: float, harvest: Floats, held: int, charges: Floats, smoothing: float, savings: NDArray[np.float32]
) -> tuple[Floats, float]:
    """Return the probability of sending at each step, and the share of the time spent at the oldest age.

    Both are under the soft choices of `solve_backward`.
    """
    steps, levels, ages = savings.shape
    mass, decided = np.zeros((levels, ages)), np.zeros((levels, ages))
    mass[held, 0] = 1.0
    sent, at_oldest = np.zeros(steps), 0.0
    for step in range(steps):
        reach = min(step + 1, ages)
        older = min(reach, ages - 1)
        decided[:, :reach] = mass[:, :reach]
        at_oldest += mass[:, ages - 1].sum()
        for battery in range(1, levels):
            total = 0.0
            for age in range(reach):
                profit = (savings[step, battery, age] - charges[step]) / smoothing
                if profit > -_SHARP:
                    sends = mass[battery, age] / (1 + math.exp(-profit)) if profit < _SHARP else mass[battery, age]
                    decided[battery, age] -= sends
                    decided[battery - 1, age] += (1 - delivery_chance) * sends
                    total += sends
            decided[battery - 1, 0] += delivery_chance * total
            sent[step] += total
        mass[:, : older + 1] = 0.0
        for battery in range(levels):
            for later in range(battery, levels):
                probability, before, after = harvest[battery, later], decided[battery], mass[later, 1:]
                for age in range(older):
                    after[age] += probability * before[age]
                if older < reach:
                    after[older - 1] += probability * before[older]
    return sent, at_oldest / steps
