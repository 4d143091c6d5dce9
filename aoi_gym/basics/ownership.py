"""Telling the user's code from ours and from that of libraries."""

import functools
import sys
import sysconfig
from pathlib import PurePath
from types import ModuleType

_INSTALLED = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")]
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_OURS = ("aoi_gym", "aoi_agents")
# A profiler, a debugger or a shell runs the user's script under these names, whatever file the module then has.
_SCRIPTS = ("__main__", "__mp_main__")


def file_of(module: object) -> str | None:
    """This wakes no module that loads lazily."""
    file = object.__getattribute__(module, "__dict__").get("__file__") if issubclass(type(module), ModuleType) else None
    return file if isinstance(file, str) else None


def is_users(module_name: str | None) -> bool:
    """Whether a module is not ours, Python's, or installed as a library. Code without a file is the user's."""
    package = (module_name or "").partition(".")[0]
    if package in _OURS or package in sys.builtin_module_names:
        return False
    file = file_of(sys.modules.get(module_name or "")) or file_of(sys.modules.get(package))
    return package in _SCRIPTS or file is None or not is_installed(file)


def is_users_code(file: str, namespace: dict[str, object]) -> bool:
    """Whether the user wrote code that was compiled from this file, and that runs with these globals."""
    module_name = str(namespace.get("__name__"))
    if file.startswith("<"):  # typed into a shell, frozen into Python, or generated
        return is_users(module_name)
    return module_name.partition(".")[0] not in _OURS and not is_installed(file)


@functools.cache
def is_installed(file: str) -> bool:
    path = PurePath(file)
    return any(map(path.is_relative_to, _INSTALLED)) or not _LIBRARY_FOLDERS.isdisjoint(path.parts)
