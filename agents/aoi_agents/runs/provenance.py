"""Which code of the user's made a run: the script or notebook, the learner's file, and the files that they import."""

import linecache
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FrameType

from aoi_agents.results.versions import LEARNER, Code, Version, version_of
from aoi_agents.runs.notebooks import statements_behind
from aoi_gym.basics.ownership import file_of, is_installed, is_users, is_users_code

SCRIPT = "__main__"
_NOT_IMPORTS = ("aoi_gym_user_", SCRIPT, "__mp_main__")  # a learner's own file, and what started the process
_SESSION = uuid.uuid4().hex[:12]

# A file may be edited while its old content runs. So each import, and each script, is read as soon as we see it.
_imports: dict[str, tuple[object, bytes]] = {}
_scripts: dict[str, tuple[CodeType, bytes]] = {}


def learner_code(file: Path | None, source: bytes | None, seed: int) -> Code:
    return {} if file is None or source is None else {LEARNER: version_of(file.name, source, seed)}


def imported_code(seed: int) -> Code:
    """Return the modules of the user's that this process has imported."""
    code = {}
    for name, path in users_modules():
        this_import = getattr(sys.modules[name], "__spec__", None) or sys.modules[name]  # a reload makes a new spec
        if name not in _imports or _imports[name][0] is not this_import:
            _imports[name] = this_import, path.read_bytes()
        code[name] = version_of(path.name, _imports[name][1], seed)
    return code


def script_code(caller: FrameType, seed: int) -> Code:
    """Return the script or the notebook that is running the caller, past any profiler, debugger or test runner."""
    frame = _outermost_of_users(caller)
    if frame is None:
        return {}
    history = frame.f_globals.get("_ih")  # IPython's list of the cells that have run
    if isinstance(history, list) and history:
        version = version_of("the notebook", statements_behind(history).encode(), seed)
        return {SCRIPT: Version(**version, cell=f"{_SESSION} {len(history)}")}
    name = frame.f_code.co_filename
    if name not in _scripts or _scripts[name][0] is not frame.f_code:
        linecache.checkcache(name)
        _scripts[name] = frame.f_code, "".join(linecache.getlines(name)).encode()
    source = _scripts[name][1]
    return {SCRIPT: version_of(Path(name).name, source, seed)} if source else {}  # none in a plain shell


def _outermost_of_users(caller: FrameType) -> FrameType | None:
    """A frame at the top level of a script ends the search, as whatever started the script has no part in the run."""
    found = None
    frame: FrameType | None = caller
    while frame is not None:
        if is_users_code(frame.f_code.co_filename, frame.f_globals):
            found = frame
            if frame.f_code.co_name == "<module>" and frame.f_globals.get("__name__") == SCRIPT:
                break
        frame = frame.f_back
    return found


def users_modules() -> Iterator[tuple[str, Path]]:
    """Yield the name and file of each loaded module that is neither ours nor installed as a library."""
    for name, module in list(sys.modules.items()):
        file = file_of(module) or ""
        if is_installed(file) or not file.endswith(".py") or name.startswith(_NOT_IMPORTS):
            continue
        if is_users(name) and Path(file).is_file():
            yield name, Path(file)
