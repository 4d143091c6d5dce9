"""Optima and baselines' scores, kept between runs in the user's cache folder.

A stale entry would be a wrong number, so there is one rule: an entry is used only for the same question, scenario,
traces, code and numerical libraries. A folder that cannot be read or written is simply not used.
"""

import contextlib
import functools
import inspect
import json
import os
import platform
from collections.abc import Callable, Collection
from importlib import metadata
from pathlib import Path

import joblib
import numpy as np
import platformdirs

from aoi_gym.core import Arrays, InputError, Task, registry, source_digest

# Past either limit, the oldest entries are deleted.
MAX_BYTES = 1_000_000_000
MAX_ENTRIES = 5000  # most are tiny, and trimming looks at them all
_SLACK = 0.01  # a process trims at its first save, and again whenever it has filled this share of either limit

_room_until_trim = 0.0


def cached(question: object, scenario: Task, compute: Callable[[], Arrays], ignoring: Collection[str] = ()) -> Arrays:
    """Return what `compute` gives, from the cache if it is there.

    Args:
        question: plain values that name all else that the answer depends on, such as code outside `aoi_gym`.
        ignoring: fields of the scenario that make no difference to it.
    """
    global _room_until_trim
    key, memory = _key(question, scenario, ignoring), _memory()
    if key is None or memory is None:
        return compute()
    answer = memory.cache(_answer, ignore=["compute"])
    is_new = not answer.check_call_in_cache(key, compute)
    arrays = answer(key, compute)
    if is_new:
        _room_until_trim -= max(sum(each.nbytes for each in arrays.values()) / MAX_BYTES, 1 / MAX_ENTRIES)
    if _room_until_trim < 0:
        _room_until_trim = _SLACK
        memory.reduce_size(MAX_BYTES, MAX_ENTRIES)
    return arrays


def is_writable() -> bool:
    return _memory() is not None


def _memory() -> joblib.Memory | None:
    folder = os.environ.get("AOI_GYM_CACHE") or platformdirs.user_cache_dir("aoi-gym")
    with contextlib.suppress(OSError):
        memory = joblib.Memory(folder, compress=1, verbose=0)  # zlib's checksum shows any damage
        if os.access(memory.store_backend.location, os.W_OK):
            return memory
    return None


def _answer(key: str, compute: Callable[[], Arrays]) -> Arrays:
    return {name: np.asarray(value) for name, value in compute().items()}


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
