"""A trace's readings as energy over time, loaded once per file."""

import contextlib
import functools
import hashlib
from dataclasses import dataclass, field

import numpy as np

from aoi_gym.basics import limits
from aoi_gym.basics.arrays import Floats
from aoi_gym.energy.traces.readings import Source, read_readings
from aoi_gym.errors import InputError
from aoi_gym.files.tables.times import duration
from aoi_gym.files.text import decode, read_bytes

_MISSING_AT_OR_BELOW = -999.0  # loggers write -999, -6999, -7999, -9999.9 and the like
_GAP = 1.5  # times the usual interval
# What an id does is frozen, so a file of another package that it rests on must not change unseen.
_PINNED = {"pvlib:723170TYA.CSV": "1e96f84638ce98e6b29002bc45a27aa69bb29b0ed0368d3b52b7b1f81610c6c9"}


@dataclass(frozen=True)
class Recording:
    """Reading i holds from `starts[i]` for `lengths[i]` seconds; `energy[i]` is the integral up to its start."""

    sha256: str
    starts: Floats = field(compare=False)
    lengths: Floats = field(compare=False)
    energy: Floats = field(compare=False)  # one entry longer: the last is the total
    start_hour: float
    flaws: tuple[str, ...] = field(compare=False)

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
    path = source.file
    content = read_bytes(path, limits.MAX_TABLE_BYTES)
    sha256 = hashlib.sha256(content).hexdigest()
    if _PINNED.get(source.path, sha256) != sha256:
        raise InputError(
            f"{path} is not the file that AoI/TwoHopSolar-v0 was defined on, so its scores could not be compared with "
            "others. Install a pvlib that ships that file: pip install --force-reinstall pvlib==0.16.1"
        )
    stamps, values, column = read_readings(decode(content, path, source.encoding), source)
    starts = stamps.seconds - stamps.seconds[0]
    intervals = np.diff(starts)
    usual = float(np.quantile(intervals, 0.5, method="lower"))
    gaps = intervals > (_GAP * usual if source.max_gap is None else max(duration(source.max_gap), usual))
    lengths = np.append(np.where(gaps, usual, intervals), usual)
    missing = np.isnan(values) | (values <= _MISSING_AT_OR_BELOW) | np.isin(values, source.missing)
    energy = np.append(0.0, np.cumsum(np.where(missing, 0.0, np.maximum(values, 0.0)) * lengths))
    if not 0 < energy[-1] < np.inf:
        raise InputError(
            f"{path}, rows {column.rows[0]} to {column.rows[-1]}, {column.title}: "
            + ("the readings are too large to add up" if energy[-1] else "there is no energy: no reading is above 0")
            + ". Choose another column or file."
        )
    flaws = []
    if missing.any():
        flaws.append(
            f"{path}: {missing.sum():,} of {len(values):,} readings are missing, the first in row "
            f"{column.rows[int(missing.argmax())]}. They count as no energy."
        )
    if gaps.any():
        flaws.append(
            f"{path}: {gaps.sum():,} gap(s) in time, {(intervals[gaps] - usual).sum() / 60:,.4g} min in all, the first "
            f"after row {column.rows[int(gaps.argmax())]}. They count as no energy; max_gap holds a reading longer."
        )
    return Recording(sha256, starts, lengths, energy, stamps.start_hour, tuple(flaws))
