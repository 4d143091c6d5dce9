"""Which of the loaded modules are the user's."""

import functools
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

_NOT_IMPORTS = ("aoi_gym.", "aoi_agents.", "aoi_gym_user_", "__main__", "__mp_main__")
_INSTALLED = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "scripts")]


def users_modules() -> Iterator[tuple[str, Path]]:
    """Yield the name and file of each loaded module that is neither ours nor installed as a library."""
    for name, module in list(sys.modules.items()):
        if type(module) is ModuleType and not f"{name}.".startswith(_NOT_IMPORTS):
            file = vars(module).get("__file__") or ""
            if file.endswith(".py") and not is_installed(file) and Path(file).is_file():
                yield name, Path(file)


@functools.cache
def is_installed(file: str) -> bool:
    path = Path(file)
    return any(map(path.is_relative_to, _INSTALLED)) or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
