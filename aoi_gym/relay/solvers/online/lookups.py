"""Expectations of single states' values, compiled. Action values are worked out from these, and never stored whole."""

import numpy as np

from aoi_gym.core import Floats, Ints, compiled
from aoi_gym.relay.solvers.online.sweeps import BASE, SLOPE


@compiled()
def expected_values(
    values: Floats,
    explicit: Ints,
    tails: Floats,
    probabilities: Floats,
    tops: Ints,
    level_strides: Ints,
    phase_strides: Ints,
    symmetric: bool,
    ages: Ints,
    batteries: Ints,
    phases: Ints,
) -> Floats:
    """Return, for each row, the expected value at its age after one step's arrivals at its batteries and phases."""
    nodes = len(tops)
    outcomes = np.zeros((nodes, 2 * probabilities.shape[3], 2), np.int64)  # each node's (level, phase) after the step
    weights = np.zeros((nodes, 2 * probabilities.shape[3]))
    counts = np.zeros(nodes, np.int64)
    picks = np.zeros(nodes, np.int64)
    results = np.zeros(len(ages))
    for row in range(len(ages)):
        age = ages[row]
        spelled_out = explicit[age] if age < len(explicit) else 0
        for node in range(nodes):
            own = probabilities[node, phases[row, node]]
            counts[node] = _list_outcomes(batteries[row, node], tops[node], own, outcomes[node], weights[node])
        picks[:] = 0
        while picks[0] < counts[0]:  # over the outcomes at all nodes but the last, like an odometer
            state = 0
            weight = 1.0
            for node in range(nodes - 1):
                level, phase = outcomes[node, picks[node], 0], outcomes[node, picks[node], 1]
                state += level * level_strides[node] + phase * phase_strides[node]
                weight *= weights[node, picks[node]]
            for pick in range(counts[-1]):
                last_level, last_phase = outcomes[-1, pick, 0], outcomes[-1, pick, 1]
                line_level = level
                cell = state + last_level + last_phase * phase_strides[-1]
                if symmetric and last_level < level:
                    line_level = last_level
                    cell = (
                        last_level * level_strides[0] + last_phase * phase_strides[0] + level + phase * phase_strides[1]
                    )
                value = values[age, cell] if line_level < spelled_out else tails[BASE, cell] + age * tails[SLOPE, cell]
                results[row] += weight * weights[-1, pick] * value
            node = nodes - 2
            picks[node] += 1
            while node and picks[node] == counts[node]:
                picks[node] = 0
                node -= 1
                picks[node] += 1
    return results


@compiled(inline="always")
def _list_outcomes(battery: int, top: int, probabilities: Floats, outcomes: Ints, weights: Floats) -> int:
    """List where one node can be after a step, with all counts that fill it as one. Return how many there are."""
    listed = 0
    for phase in range(len(probabilities)):
        for count in range(probabilities.shape[1]):
            level = min(battery + count, top)
            if probabilities[phase, count] == 0:
                continue
            if listed and outcomes[listed - 1, 0] == level and outcomes[listed - 1, 1] == phase:
                weights[listed - 1] += probabilities[phase, count]
            else:
                outcomes[listed, 0] = level
                outcomes[listed, 1] = phase
                weights[listed] = probabilities[phase, count]
                listed += 1
    return listed
