"""Loading what a user names as `file.py:name` or `package.module:name`. Nothing else in aoi-gym runs their code."""

import contextlib
import functools
import hashlib
import importlib
import os
import re
import sys
import tempfile
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aoi_agents.config.users_modules import users_modules
from aoi_gym import InputError
from aoi_gym.core import suggest

_offered: dict[Path, set[str]] = {}  # each folder that we have put on the path, and the modules from before that
_working_folders: dict[Path | None, Path] = {}  # of the files that change it when they are imported


class LearnerError(Exception):
    """A user's learner has raised. The message holds its traceback."""


def file_in(spec: str) -> Path | None:
    home = spec.rpartition(":")[0]
    return Path(home).expanduser().resolve() if home.endswith(".py") else None


def source_of(spec: str) -> bytes | None:
    """Return the content of the file that a spec names, if it names one."""
    file = file_in(spec)
    try:
        return None if file is None else file.read_bytes()
    except OSError:
        raise InputError(f"{spec.rpartition(':')[0]}: there is no such file. Check the path.") from None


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
        with contextlib.chdir(Path.cwd()):
            return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {name}: {_in_words(error)}") from None


def _executed(file: Path, source: bytes) -> types.ModuleType:
    module = types.ModuleType("aoi_gym_user_" + re.sub(r"\W", "_", file.stem))
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    _offer_neighbours(file.parent)
    _offer_to_new_processes(module.__name__, file, source)
    _working_folders.pop(file, None)
    with pointing_at(file):
        before = Path.cwd()
        exec(compile(source, file, "exec"), vars(module))
        if Path.cwd() != before:
            _working_folders[file] = Path.cwd()
    return module


def _offer_to_new_processes(name: str, file: Path, source: bytes) -> None:
    """A process that is spawned for the learner inherits `sys.path`, and imports the learner's module by its name."""
    loader = f"__file__ = {str(file)!r}\nexec(compile({source!r}, __file__, 'exec'))\n"
    folder = Path(_scratch_folder().name, hashlib.sha256(loader.encode()).hexdigest()[:16])
    with contextlib.suppress(OSError):  # most learners do without
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{name}.py").write_text(loader, encoding="utf-8")
        _put_on_path(folder)


@functools.cache
def _scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="aoi-gym-", ignore_cleanup_errors=True)


def _offer_neighbours(folder: Path) -> None:
    """Let a file import its neighbours as they are now, and not those of another file or an earlier run."""
    for name, path in list(users_modules()):
        if any(name not in _offered[earlier] for earlier in path.parents if earlier in _offered):
            del sys.modules[name]
    _offered.setdefault(folder, set(sys.modules))
    _put_on_path(folder)


def _put_on_path(folder: Path) -> None:
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
    importlib.invalidate_caches()


def enter_working_folder(file: Path | None) -> None:
    """Go where a file went when it was imported, as its functions expect. The caller must come back."""
    if file in _working_folders:
        os.chdir(_working_folders[file])


@contextlib.contextmanager
def pointing_at(file: Path | None) -> Iterator[None]:
    """Keep the printing of a user's file out of the results, undo its `chdir`, and name its line when it fails."""
    try:
        with contextlib.redirect_stdout(sys.stderr), contextlib.chdir(Path.cwd()):
            enter_working_folder(file)
            yield
    except (Exception, SystemExit) as error:
        if file is None or isinstance(error, InputError):
            raise
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"{place}: {_in_words(error)}") from None


def _in_words(error: BaseException) -> str:
    if isinstance(error, SystemExit):
        return f"it calls sys.exit({error.code!r}). Put a script's own work under: if __name__ == '__main__':"
    return f"{type(error).__name__}: {error}"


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
