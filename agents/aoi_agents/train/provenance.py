"""Which code of the user's made a run: the script or notebook, the learner's file, and the files that they import."""

import ast
import hashlib
import linecache
import sys
import traceback
import uuid
from pathlib import Path
from types import CodeType, FrameType

from aoi_agents.config.users_modules import is_installed, users_modules
from aoi_agents.results.versions import LEARNER, Code, Version

_SCRIPT = "__main__"
_PROCESS = uuid.uuid4().hex

# A file may be edited while its old content runs. So each import, and each script, is read as soon as we see it.
_imports: dict[str, tuple[object, Version]] = {}
_scripts: dict[str, tuple[CodeType, Version]] = {}


def learner_code(file: Path | None, source: bytes | None) -> Code:
    return {} if file is None or source is None else {LEARNER: version_of(file.name, source)}


def imported_code() -> Code:
    """Return the modules of the user's that this process has imported."""
    code = {}
    for name, path in users_modules():
        this_import = sys.modules[name].__spec__  # a reload makes a new one
        if name not in _imports or _imports[name][0] is not this_import:
            _imports[name] = this_import, version_of(path.name, path.read_bytes())
        code[name] = _imports[name][1]
    return code


def script_code(caller: FrameType) -> Code:
    """Return the script, or the execution of a notebook's cell, that is running the caller."""
    for frame, _ in traceback.walk_stack(caller):
        file = frame.f_code.co_filename
        if frame.f_code.co_name != "<module>" or frame.f_globals.get("__name__") != _SCRIPT or is_installed(file):
            continue
        if cells := frame.f_globals.get("_ih"):  # IPython's list of those that have run
            return {_SCRIPT: Version(file="the notebook", hashes=[_hash(f"{_PROCESS} {len(cells)}".encode())])}
        if file not in _scripts or _scripts[file][0] is not frame.f_code:
            linecache.checkcache(file)
            _scripts[file] = frame.f_code, version_of(Path(file).name, "".join(linecache.getlines(file)).encode())
        return {_SCRIPT: _scripts[file][1]}
    return {}


def version_of(name: str, source: bytes) -> Version:
    """Hash a file's bytes, which is what early releases recorded, and its syntax."""
    try:
        syntax = ascii(_syntax(ast.parse(source))).encode()
    except (SyntaxError, ValueError, RecursionError):  # it has been edited since it was imported
        syntax = source
    return {"file": name, "hashes": [_hash(source), _hash(syntax)]}


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _syntax(node: object) -> object:
    """Return a tree as lists, without docstrings, seeds and folders. Empty fields go too: later Pythons have more."""
    if isinstance(node, list):
        return [_syntax(each) for each in node if not _says_nothing(each)]
    if not isinstance(node, ast.AST):
        return node
    fields = dict(ast.iter_fields(node))
    match node:
        case ast.keyword(name, value) | ast.Assign([name], value) | ast.AnnAssign(name, _, value):
            fields["value"] = _given(name, value)
        case ast.For(name, values) | ast.comprehension(name, values):
            fields["iter"] = _given(name, values)
        case ast.arguments(positional, named, _, keywords, keyword_defaults, _, defaults):
            last = [*positional, *named][-len(defaults) :]
            fields["defaults"] = [_given(each.arg, value) for each, value in zip(last, defaults, strict=False)]
            fields["kw_defaults"] = list(map(_given, [each.arg for each in keywords], keyword_defaults))
    plain = {name: _syntax(value) for name, value in sorted(fields.items())}
    return [type(node).__name__, *(each for each in plain.items() if each[1] is not None and each[1] != [])]


def _says_nothing(node: object) -> bool:
    match node:
        case ast.Pass() | ast.Expr(ast.Constant()):
            return True
        case ast.Constant(""):  # some Pythons end the format of an f-string with one, of no width
            return node.end_col_offset == node.col_offset
    return False


def _given(target: ast.expr | str | None, value: ast.expr | None) -> ast.expr | None:
    """Return a value, unless it is given to `seed`, or is a path that is given to `out`."""
    name = (ast.unparse(target) if isinstance(target, ast.AST) else target or "").rpartition(".")[2].lower()
    return None if name == "seed" or (name == "out" and _is_path(value)) else value


def _is_path(value: ast.expr | None) -> bool:
    """A network's layers are often assigned to `out` too, and those count."""
    match value:
        case ast.Constant(str()) | ast.JoinedStr() | ast.Call(ast.Name("Path") | ast.Attribute(attr="Path")):
            return True
        case ast.BinOp(left, _, right):
            return _is_path(left) or _is_path(right)
    return False
