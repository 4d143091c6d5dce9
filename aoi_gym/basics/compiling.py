"""Compiling with Numba, behind a disk cache that is never stale and never needed."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.core.caching import FunctionCache, IndexDataCacheFile

_PACKAGES = ("aoi_gym", "aoi_agents")
_IMPORT = re.compile(r"^ *(?:from|import) (aoi_(?:gym|agents)[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[_Function], _Function]:
    """Use this in place of `numba.njit(cache=True, **options)`, which fails where no folder can be written."""

    def decorate(function: _Function) -> _Function:
        dispatcher = njit(**options)(function)
        # RuntimeError: no folder to write to. The others: no sources to read, or a Numba with other insides.
        with contextlib.suppress(RuntimeError, OSError, AttributeError):
            dispatcher._cache = _ForgivingCache(function)
        return dispatcher

    return decorate


@functools.cache
def source_digest(package: Path = Path(__file__).parents[1]) -> str:
    """Return a hash of a package's code, for caches whose entries must not outlive it."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


@functools.cache
def _digest_of_imports(file: Path) -> str:
    """Return a hash of all code that a function in this file could call: that of every module of ours that it imports.

    A file outside our packages may import anything, and gets the hash of its folder and of this package.
    """
    if not (roots := {folder.name: folder for folder in reversed(file.parents) if folder.name in _PACKAGES}):
        return source_digest() + source_digest(file.parent)
    files = [file]
    for each in files:
        files += [found for found in _imported_by(each, roots.get("aoi_agents")) if found not in files]
    return hashlib.sha256(b"".join(each.read_bytes() for each in sorted(files))).hexdigest()


@functools.cache
def _imported_by(file: Path, agents: Path | None) -> set[Path]:
    candidates = set()
    for module, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
        package, *parts = module.split(".")
        path = (agents if agents and package == "aoi_agents" else Path(__file__).parents[1]).joinpath(*parts)
        candidates |= {path.with_suffix(".py"), path / "__init__.py"}
        candidates |= {path / f"{name}.py" for name in re.findall(r"\w+", names)}
    return set(filter(Path.is_file, candidates))


class _LabelledFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Stores with the machine code what it was compiled from, and for which types.

    Numba writes its index and then the code, under a name that is used again. After a full disk, a kill or a race
    between two processes, the index may therefore point at other code.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, ((self._version, self._source_stamp, key), data))

    def load(self, key: Any) -> Any:
        label, data = super().load(key) or (None, None)
        return data if label == (self._version, self._source_stamp, key) else None


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Treats a damaged entry as a missing one, and a failure to save as no failure."""

    _cache_file: Any

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba watches a function's own file alone, yet compiles in the functions and constants of other files.
        stamp = (self._cache_file._source_stamp, _digest_of_imports(Path(function.__code__.co_filename)))
        self._cache_file = _LabelledFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            with contextlib.suppress(OSError):
                self.flush()  # or saving would trip over the same index
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)
