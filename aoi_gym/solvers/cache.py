"""Optima and baselines' scores, kept between runs in the user's cache folder.

A stale entry would be a wrong number, so there is one rule: an entry is used only for the same question, scenario,
traces, code and numerical libraries. A folder that cannot be read or written is simply not used.
"""

import contextlib
import functools
import hashlib
import inspect
import io
import json
import os
import platform
from collections.abc import Callable, Collection
from importlib import metadata
from pathlib import Path

import numpy as np
import platformdirs

from aoi_gym import registry
from aoi_gym.basics.arrays import Arrays
from aoi_gym.basics.compiling import source_digest
from aoi_gym.core.task import Task
from aoi_gym.errors import InputError
from aoi_gym.files.atomic import write_atomically

# Past either limit, the entries that were used longest ago are deleted.
MAX_BYTES = 1_000_000_000
MAX_ENTRIES = 5000  # most are tiny, and trimming looks at them all
_SLACK = 0.01  # a process trims at its first save, and again whenever it has filled this share of either limit
_ENTRIES = "*-" + "[0-9a-f]" * 32 + ".bin"  # the folder may hold other files of the user's

_room_until_trim: dict[Path, float] = {}


def cached(question: object, scenario: Task, compute: Callable[[], Arrays], ignoring: Collection[str] = ()) -> Arrays:
    """Return what `compute` gives, from the cache if it is there.

    Args:
        question: plain values that name all else that the answer depends on, such as code outside `aoi_gym`.
        ignoring: fields of the scenario that make no difference to it.
    """
    key = _key(question, scenario, ignoring)
    if key is None:
        return compute()
    if (arrays := _load(key)) is None:
        _save(key, arrays := compute())
    return arrays


def is_writable() -> bool:
    return _save("probe", {})


def _key(question: object, task: Task, ignoring: Collection[str]) -> str | None:
    """None for a subclass, an energy model or a cost of the user's, whose code we cannot vouch for."""
    if type(task) is not registry.KINDS[task.kind].task:
        return None
    try:
        task.plain_fields()
    except InputError:
        return None
    fields = {name: value for name, value in task.fingerprint.canonical.items() if name not in ignoring}
    return json.dumps([question, fields, _code(type(task))], sort_keys=True)


@functools.cache
def _code(kind: type) -> list[str]:
    """A kind of task may be defined outside this package."""
    sources = [source_digest(), source_digest(Path(inspect.getfile(kind)).parent)]
    return [*sources, platform.machine(), *map(metadata.version, ("numpy", "numba", "scipy"))]


def _load(key: str) -> Arrays | None:
    try:
        checksum, _, content = _path(key).read_bytes().partition(b"\n")
    except (OSError, RuntimeError):
        return None
    if checksum != _checksum(key, content):
        return None
    with contextlib.suppress(OSError):
        os.utime(_path(key))
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return dict(arrays)


def _save(key: str, arrays: Arrays) -> bool:
    np.savez_compressed(buffer := io.BytesIO(), **arrays)  # type: ignore[arg-type]
    content = buffer.getvalue()
    with contextlib.suppress(OSError, RuntimeError):
        path = _path(key)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, _checksum(key, content) + b"\n" + content)
        _trim_if_due(path.parent, len(content))
        return True
    return False


def _trim_if_due(folder: Path, saved_bytes: int) -> None:
    _room_until_trim[folder] = _room_until_trim.get(folder, 0) - max(saved_bytes / MAX_BYTES, 1 / MAX_ENTRIES)
    if _room_until_trim[folder] < 0:
        _room_until_trim[folder] = _SLACK
        _trim(folder)


def _trim(folder: Path) -> None:
    with contextlib.suppress(FileNotFoundError):  # another process is trimming it
        entries = {path: path.stat() for path in folder.glob(_ENTRIES)}
        room = MAX_BYTES
        for newer, path in enumerate(sorted(entries, key=lambda path: entries[path].st_mtime_ns, reverse=True)):
            room -= entries[path].st_size
            if room < 0 or newer >= MAX_ENTRIES:
                path.unlink()


def _path(key: str) -> Path:
    folder = os.environ.get("AOI_GYM_CACHE") or platformdirs.user_cache_dir("aoi-gym")
    return Path(folder) / f"entry-{_checksum(key, b'').decode()[:32]}.bin"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).hexdigest().encode()
