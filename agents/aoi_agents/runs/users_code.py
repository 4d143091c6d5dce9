"""Loading what a user names as `file.py:name` or `package.module:name`. Nothing else in aoi-gym runs their code."""

import contextlib
import hashlib
import importlib
import importlib.util
import sys
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aoi_agents.runs.provenance import users_modules
from aoi_gym import InputError
from aoi_gym.errors import suggest

_offered: dict[Path, set[str]] = {}  # each folder that we have put on the path, and the modules from before that


class LearnerError(Exception):
    """A user's learner has raised. The message holds its traceback."""


def source_of(spec: str) -> bytes | None:
    """Return the content of the file that a spec names, if it names one."""
    file = spec.rpartition(":")[0]
    if not file.endswith(".py"):
        return None
    try:
        return Path(file).expanduser().read_bytes()
    except OSError:
        raise InputError(f"{file}: there is no such file. Check the path.") from None


def digest(source: bytes | None) -> str | None:
    return None if source is None else hashlib.sha256(source).hexdigest()


def load_object(spec: str, source: bytes | None = None) -> Any:
    """A `source` stands in for the file, which on another machine may be missing, and on this one may have changed."""
    home, _, name = spec.rpartition(":")
    source = source or source_of(spec)
    module = _imported(home) if source is None else _executed(Path(home).expanduser().resolve(), source)
    if not hasattr(module, name):
        names = [each for each in vars(module) if not each.startswith("_")]
        raise InputError(f"{home} defines no {name!r}. {suggest(name, names)}")
    return getattr(module, name)


def _imported(name: str) -> types.ModuleType:
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # as under python -m, but never in front of an installed package
    try:
        return importlib.import_module(name)
    except Exception as error:
        raise InputError(f"cannot import {name}: {type(error).__name__}: {error}") from None


def _executed(file: Path, source: bytes) -> types.ModuleType:
    module = types.ModuleType(f"aoi_gym_user_{file.stem}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    _offer_neighbours(file.parent)
    with pointing_at(file):
        exec(compile(source, file, "exec"), vars(module))
    return module


def _offer_neighbours(folder: Path) -> None:
    """Let a file import its neighbours as they are now, and not those of another file or an earlier run."""
    for name, path in list(users_modules()):
        if any(path.is_relative_to(earlier) and name not in before for earlier, before in _offered.items()):
            del sys.modules[name]
    _offered.setdefault(folder, set(sys.modules))
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
    importlib.invalidate_caches()


@contextlib.contextmanager
def pointing_at(file: Path | None) -> Iterator[None]:
    """Keep the printing of a user's file out of the results, and name its line when it fails."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except Exception as error:
        if file is None or isinstance(error, InputError):
            raise
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"{place}: {type(error).__name__}: {error}") from None


@contextlib.contextmanager
def with_traceback() -> Iterator[None]:
    """Keep a learner's printing out of the results, and turn its failure, or its `sys.exit`, into a `LearnerError`."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        text = "".join(
            traceback.format_exception(type(error), error, error.__traceback__ and error.__traceback__.tb_next)
        )
        raise LearnerError(f"the learner raised {type(error).__name__}: {error}\n{text.rstrip()}") from None
