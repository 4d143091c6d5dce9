"""Telling the user's code from ours and from that of libraries."""

import functools
import sys
import sysconfig
from pathlib import PurePath
from types import ModuleType

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts"))
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def file_of(module: object) -> str | None:
    """This wakes no module that loads lazily."""
    file = object.__getattribute__(module, "__dict__").get("__file__") if issubclass(type(module), ModuleType) else None
    return file if isinstance(file, str) else None


def is_users(module_name: str | None) -> bool:
    """Whether a module is not ours, Python's, or installed as a library. Code without a file is the user's."""
    package = (module_name or "").partition(".")[0]
    if package in ("aoi_gym", "aoi_agents") or package in sys.builtin_module_names:
        return False
    file = file_of(sys.modules.get(package)) or file_of(sys.modules.get(module_name or ""))
    return file is None or not _is_installed(file)


@functools.cache
def _is_installed(file: str) -> bool:
    return file.startswith(_INSTALLED) or not _LIBRARY_FOLDERS.isdisjoint(PurePath(file).parts)
