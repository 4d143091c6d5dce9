"""Columns that hold the energy so far, as a meter does, in place of the power."""

import numpy as np

from aoi_gym.basics.arrays import Floats, Ints

_RISES_PER_RESET = 5  # a counter that starts again each day rises far more often than it falls


def looks_like_a_counter(values: Floats) -> bool:
    """Whether readings rise, and fall only to start again."""
    known = values[~np.isnan(values)] if np.isnan(values).any() else values
    falls, rises = np.count_nonzero(known[1:] < known[:-1]), np.count_nonzero(known[1:] > known[:-1])
    return bool(rises >= max(2, _RISES_PER_RESET * int(falls)) and len(_restarts(known, 1 / 20)) == falls)


def _restarts(counts: Floats, share: float) -> Ints:
    """Return where a count falls to `share` of the last, or by over a tenth to no more than one interval can add."""
    falls = np.flatnonzero(counts[1:] < 0.9 * counts[:-1]) + 1
    return falls[(counts[falls] < share * counts[falls - 1]) | (counts[falls] <= np.diff(counts).max(initial=0))]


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
    resets = _restarts(energy, 1 / 2)
    total = -energy[0]
    for run in np.split(energy, resets):
        np.maximum.accumulate(run, out=run)
        run += total
        total = run[-1]
    np.maximum.accumulate(energy, out=energy)
    return energy if known.all() else np.interp(seconds, seconds[known], energy), len(resets)
