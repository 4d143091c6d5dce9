"""Compiling with Numba, behind a disk cache that is never stale."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from numba import njit

_PACKAGE = Path(__file__).parents[1]
_KERNEL = b"\n@compiled("
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[_Function], _Function]:
    """Use this in place of `numba.njit(cache=True, **options)`.

    Numba watches a function's own file alone, yet compiles in the functions and constants of other files. It names
    its cache after the function, so we add a hash of the kernels' files to that name. A kernel may therefore use only
    what such files define, which a test checks.
    """

    def decorate(function: _Function) -> _Function:
        folder = Path(function.__code__.co_filename).parents[max(function.__module__.count(".") - 1, 0)]
        function.__qualname__ += "_" + "".join(source_digest(each, _KERNEL)[:8] for each in (_PACKAGE, folder))
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # there is no folder to write to
            return njit(**options)(function)

    return decorate


@functools.cache
def source_digest(package: Path = _PACKAGE, containing: bytes = b"") -> str:
    """Return a hash of a package's code, for caches whose entries must not outlive it."""
    sources = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(b"".join(source for source in sources if containing in source)).hexdigest()
