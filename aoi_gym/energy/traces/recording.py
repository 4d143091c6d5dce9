"""A trace's readings as energy over time, loaded once per file."""

import contextlib
import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aoi_gym.core import Floats, InputError, limits
from aoi_gym.core.files.text import decoded, read_bytes, unpacked
from aoi_gym.energy.tables.times import duration, spoken
from aoi_gym.energy.traces.arrays import hashes_of, inline_content
from aoi_gym.energy.traces.counters import energy_of_counter, mostly_rises
from aoi_gym.energy.traces.source import INLINE_PREFIX, Source

_GAP = 1.5  # times the usual interval
# What an id does is frozen, so a file of another package that it rests on must not change unseen.
_PINNED = {"pvlib:723170TYA.CSV": "1e96f84638ce98e6b29002bc45a27aa69bb29b0ed0368d3b52b7b1f81610c6c9"}


class Facts(NamedTuple):
    """What was read, for a person to check."""

    column: str
    clock: str
    rows: int
    step: float  # the usual interval, in seconds
    gaps: int
    gap_seconds: float
    missing: int


@dataclass(frozen=True)
class Recording:
    """Reading i holds from `starts[i]` for `lengths[i]` seconds; `energy[i]` is the integral up to its start."""

    sha256: str
    starts: Floats = field(compare=False)
    lengths: Floats = field(compare=False)
    energy: Floats = field(compare=False)  # one entry longer: the last is the total
    start_hour: float
    is_utc: bool = field(compare=False)
    flaws: tuple[str, ...] = field(compare=False)
    facts: Facts = field(compare=False)
    other_hashes: tuple[str, ...] = field(default=(), compare=False)  # under which a release may have recorded it

    @property
    def seconds(self) -> float:
        return float(self.starts[-1] + self.lengths[-1])

    def energy_by(self, second: float) -> float:
        at = int(self.starts.searchsorted(second, side="right")) - 1
        share = min((second - self.starts[at]) / self.lengths[at], 1.0)
        return float(self.energy[at] + share * (self.energy[at + 1] - self.energy[at]))

    def when(self, levels: Floats, slack: float) -> Floats:
        """Return when the integral first reaches each level. Within `slack`, a level reached at dusk is not at dawn."""
        at = np.clip(self.energy.searchsorted(levels - slack) - 1, 0, len(self.starts) - 1)
        share = np.minimum((levels - self.energy[at]) / (self.energy[at + 1] - self.energy[at]), 1.0)
        return self.starts[at] + share * self.lengths[at]

    def __deepcopy__(self, memo: object) -> "Recording":
        return self  # Gymnasium copies an env's arguments for every env; nothing here ever changes


def load_recording(source: Source) -> Recording:
    version: tuple[object, ...] = ()
    with contextlib.suppress(OSError):  # reading will say what is wrong
        status = source.file.stat()
        version = (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _load(source, version)


@functools.lru_cache(maxsize=8)
def _load(source: Source, version: object) -> Recording:
    from aoi_gym.energy.traces.readings import read_readings  # and with it pandas, which is slow to import

    text, (sha256, *others) = text_of(source)
    readings = read_readings(text, source)
    path = source.file
    starts = readings.stamps.seconds
    starts -= starts[0]  # in place, here and below: these arrays may be larger than the file
    values = readings.values
    missing = np.isnan(values)
    lengths, usual = _intervals(starts)
    gaps = lengths > (_GAP * usual if source.max_gap is None else max(duration(source.max_gap), usual))
    lost = float((lengths[gaps] - usual).sum())
    facts = Facts(readings.title, readings.clock, len(values), usual, int(gaps.sum()), lost, int(missing.sum()))

    flaws = readings.flaws
    fate = "What the counter gained meanwhile is spread over them" if source.cumulative else "They count as no energy"
    if facts.missing:
        flaws.append(
            f"{path}: {facts.missing:,} of {len(values):,} readings are missing, the first in row "
            f"{readings.rows[missing.argmax()]}. {fate}."
        )
    if facts.gaps:
        remedy = "" if source.cumulative else " Raise max_gap to hold a reading for longer."
        flaws.append(
            f"{path}: {facts.gaps:,} gap(s) in time, {spoken(lost)} in all, the first after row "
            f"{readings.rows[gaps.argmax()]}. {fate}.{remedy}"
        )
    if source.cumulative:
        energy, resets = energy_of_counter(starts, values)
        starts, lengths = starts[:-1], lengths[:-1]
        if resets:
            flaws.append(f"{path}: the counter falls {resets:,} time(s), and is taken to start again from 0.")
    else:
        if source.cumulative is None and (readings.rose_as_written or mostly_rises(values)):
            raise InputError(
                f"{path}: {readings.title} mostly rises, as a counter of energy would. If it is a counter, set "
                "cumulative: true. If it is power, set cumulative: false."
            )
        if facts.gaps:
            lengths[gaps] = usual
        energy = _integral(values, lengths)
    if not 0 < energy[-1] < np.inf:
        nothing = "the counter never rises" if source.cumulative else "no reading is above 0"
        raise InputError(
            f"{path}, rows {readings.rows[0]} to {readings.rows[-1]}, {readings.title}: "
            + ("the readings are too large to add up" if energy[-1] else f"there is no energy: {nothing}")
            + ". Choose another column or file."
        )
    stamps = readings.stamps
    return Recording(sha256, starts, lengths, energy, stamps.start_hour, stamps.is_utc, (*flaws,), facts, (*others,))


def text_of(source: Source) -> tuple[str, tuple[str, ...]]:
    """Return the file's text, and its hashes."""
    is_inline = source.path.startswith(INLINE_PREFIX)
    content = inline_content(source.path) if is_inline else read_bytes(source.file, limits.MAX_TABLE_BYTES)
    hashes = hashes_of(source.file, content)
    if _PINNED.get(source.path, hashes[0]) != hashes[0]:
        raise InputError(
            f"{source.file} is not the file that AoI/TwoHopSolar-v0 was defined on, so its scores could not be "
            "compared with others. Install a pvlib that ships it: pip install --force-reinstall pvlib==0.16.1"
        )
    return decoded(unpacked(content, source.file, limits.MAX_TABLE_BYTES), source.file, source.encoding), hashes


def _intervals(starts: Floats) -> tuple[Floats, float]:
    """Return the time from each reading to the next, and the usual one, for which the last reading holds."""
    intervals = np.diff(starts)
    if intervals.min() == intervals.max():  # then one number serves for all
        return np.broadcast_to(float(intervals[0]), len(starts)), float(intervals[0])
    usual = float(np.quantile(intervals, 0.5, method="lower", overwrite_input=True))
    del intervals
    lengths = np.full(len(starts), usual)
    np.subtract(starts[1:], starts[:-1], out=lengths[:-1])
    return lengths, usual


def _integral(power: Floats, lengths: Floats) -> Floats:
    """Missing and negative readings count as 0."""
    energy = np.zeros(len(power) + 1)
    np.fmax(power, 0.0, out=energy[1:])
    with np.errstate(over="ignore"):
        energy[1:] *= lengths
        return np.cumsum(energy, out=energy)
