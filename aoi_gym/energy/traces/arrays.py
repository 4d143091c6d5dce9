"""Readings in memory. They are written as a small table, which then goes the way of any file."""

import base64
import gzip
import hashlib
from pathlib import Path
from typing import Any

import numpy as np
from dateutil.parser import isoparse

from aoi_gym.core import Floats, InputError, limits
from aoi_gym.energy.tables.times import DAY, duration
from aoi_gym.energy.traces.source import INLINE_NAME, INLINE_PREFIX

MAX_READINGS = limits.MAX_TABLE_BYTES // 50  # two numbers in full take up to so many bytes
_SYSTEMS = (b"\x03", b"\xff", b"\x0a", b"\x0b", b"\x13")  # a gzip file's tenth byte, by system and Python


def inline_keys(values: Any, times: Any, step: str | None, time_column_unit: str | None) -> dict[str, Any]:
    """Return the keys of a trace that holds these readings."""
    index = getattr(values, "index", None)
    if times is None and step is None and getattr(getattr(index, "dtype", None), "kind", "") in ("M", "m"):
        times = index
    if (times is None) == (step is None):
        raise InputError("give either times, as a Series with an index of times has them, or the interval as step")
    try:
        numbers = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"values should be numbers, with NaN for missing ones ({error})") from None
    if numbers.ndim != 1 or not 2 <= len(numbers) <= MAX_READINGS:
        raise InputError(f"values should be one series of 2 to {MAX_READINGS:,} readings, got shape {numbers.shape}")
    seconds = np.arange(len(numbers)) * duration(str(step)) if times is None else _seconds(times, time_column_unit)
    if seconds.shape != numbers.shape:
        raise InputError(f"there are {len(numbers):,} values, but times has shape {seconds.shape}")
    for name, wrong in (("values", np.isinf(numbers)), ("times", ~np.isfinite(seconds))):
        if wrong.any():
            raise InputError(f"{name}[{wrong.argmax()}] is not finite. Drop that reading.")
    rows = "".join(f"{time!r};{value!r}\n" for time, value in zip(seconds.tolist(), numbers.tolist(), strict=True))
    packed = gzip.compress(rows.encode(), 6, mtime=0)
    path = INLINE_PREFIX + base64.b64encode(packed[:9] + _SYSTEMS[0] + packed[10:]).decode()
    return {"path": path, "column": 2, "time_column": 1, "time_column_unit": "1s", "decimal": "."}


def hashes_of(file: Path, content: bytes) -> tuple[str, ...]:
    """Return a trace's SHA-256; for one from arrays, then also those that earlier releases may have recorded."""
    is_ours = file.match(INLINE_NAME.format("*"))
    spellings = (content[:9] + system + content[10:] for system in _SYSTEMS) if is_ours else [content]
    return tuple(hashlib.sha256(each).hexdigest() for each in spellings)


def inline_content(path: str) -> bytes:
    try:
        return base64.b64decode(path.removeprefix(INLINE_PREFIX), validate=True)
    except ValueError:
        raise InputError("the data in this trace's path is damaged. Make it again with Trace.from_arrays.") from None


def _seconds(times: Any, unit: str | None) -> Floats:
    """Return seconds since the midnight before the first time, in that time's own zone."""
    array = np.asarray(times)
    if array.dtype.kind in "iuf":
        if unit is None:
            raise InputError("the times are bare numbers. Say what 1 stands for, for example time_column_unit='1s'.")
        return array.astype(np.float64) * duration(str(unit))
    try:
        if isinstance(array.flat[0], str):
            array = np.array([isoparse(text.strip()) for text in array])
        first = array.flat[0]
        if getattr(first, "tzinfo", None) is not None:  # NumPy knows no zones
            start = first.hour * 3600 + first.minute * 60 + first.second + first.microsecond / 1e6
            return np.array([time.timestamp() for time in array]) - first.timestamp() + start
        since_1970 = array if array.dtype.kind == "m" else array.astype("datetime64[us]") - np.datetime64(0, "us")
        seconds = since_1970 / np.timedelta64(1, "s")
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"times should be dates, durations or numbers ({error})") from None
    return seconds - np.nan_to_num(seconds[0]) // DAY * DAY
