"""Columns that hold the energy so far, as a meter does, in place of the power."""

import numpy as np

from aoi_gym.basics.arrays import Floats

_RISES_PER_RESET = 5  # a counter that starts again each day rises far more often than it falls


def looks_like_a_counter(values: Floats) -> bool:
    """Whether readings rise and never fall, other than back to about 0."""
    known = values[~np.isnan(values)] if np.isnan(values).any() else values
    falls = np.flatnonzero(known[1:] < known[:-1])
    rises = np.count_nonzero(known[1:] > known[:-1])
    return bool(rises >= max(2, _RISES_PER_RESET * len(falls)) and (known[falls + 1] <= known[falls] / 20).all())


def energy_of_counter(seconds: Floats, counts: Floats) -> tuple[Floats, int]:
    """Return the energy since the first reading at each time, and how often the counter started again from 0.

    A fall by more than half is such a start. Zeros that end in a return to the old count are a dropout, and a smaller
    fall is noise: neither adds energy. What is counted across missing readings is spread evenly over them.
    """
    known = ~np.isnan(counts)
    positive = np.flatnonzero(counts > 0)
    for before in np.flatnonzero(np.diff(positive) > 1):
        first, last = positive[before : before + 2]
        known[first + 1 : last] &= counts[last] < counts[first]
    if not known.any():
        return np.zeros(len(counts)), 0
    energy = counts[known]
    resets = np.flatnonzero(energy[1:] < energy[:-1] / 2) + 1
    total = -energy[0]
    for run in np.split(energy, resets):
        np.maximum.accumulate(run, out=run)
        run += total
        total = run[-1]
    np.maximum.accumulate(energy, out=energy)
    return energy if known.all() else np.interp(seconds, seconds[known], energy), len(resets)
