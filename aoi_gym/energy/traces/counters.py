"""Columns that hold the energy so far, as a meter does, in place of the power."""

import numpy as np

from aoi_gym.core import Floats


def mostly_rises(values: Floats) -> bool:
    """Whether readings look like a counter's: they rise far more often than they fall, and seldom fall twice on end."""
    known = values[~np.isnan(values)] if np.isnan(values).any() else values
    fell = known[1:] < known[:-1]
    falls, rises = np.count_nonzero(fell), np.count_nonzero(known[1:] > known[:-1])
    return bool(rises >= (2 * falls + 3 if falls else 2) and 4 * np.count_nonzero(fell[1:] & fell[:-1]) <= falls)


def energy_of_counter(seconds: Floats, counts: Floats) -> tuple[Floats, int]:
    """Return the energy since the first reading at each time, and how often the counter started again from 0.

    Zeros that end in a return to the old count are a dropout, and a fall that is no restart is noise: neither adds
    energy. What is counted across missing readings is spread evenly over them.
    """
    known = ~np.isnan(counts)
    positive = np.flatnonzero(counts > 0)
    for before in np.flatnonzero(np.diff(positive) > 1):
        first, last = positive[before : before + 2]
        known[first + 1 : last] &= counts[last] < counts[first]
    if not known.any():
        return np.zeros(len(counts)), 0
    energy = counts[known]
    # It has started again where it halves, or falls by over a tenth to no more than one interval can add.
    falls = np.flatnonzero(energy[1:] < 0.9 * energy[:-1]) + 1
    resets = falls[(energy[falls] < energy[falls - 1] / 2) | (energy[falls] <= np.diff(energy).max(initial=0))]
    total = -energy[0]
    for run in np.split(energy, resets):
        np.maximum.accumulate(run, out=run)
        run += total
        total = run[-1]
    np.maximum.accumulate(energy, out=energy)
    return energy if known.all() else np.interp(seconds, seconds[known], energy), len(resets)
