"""Which code of the user's made a run: the script, and the files of theirs that it imported."""

import ast
import hashlib
import linecache
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, TypedDict

from aoi_gym.basics.ownership import file_of, is_users

SCRIPT = "__main__"
_NOT_IMPORTS = ("aoi_gym_user_", "__mp_main__")  # a learner's own file, and the script that started a worker


class Version(TypedDict):
    """What a file held."""

    file: str  # its name, without a folder
    sha256: str
    outline: str  # a hash that whole numbers, text and comments have no part in, so that a seed has none


Code = dict[str, Version]  # by the name of the module

# A file may be edited while its old content runs. So each import is read once, as soon as we see it.
_seen: dict[str, tuple[object, Version]] = {}


def imported_code() -> Code:
    """Return the modules of the user's that this process has imported."""
    return {name: version for name, version in _loaded_code().items() if name != SCRIPT}


def script_code(caller: str) -> Code:
    """Return the same with the script. Where that is no file, as in a notebook, the caller's source stands for it."""
    return {SCRIPT: _version(Path(caller).name, "".join(linecache.getlines(caller)).encode())} | _loaded_code()


def users_modules() -> Iterator[tuple[str, Path]]:
    """Yield the name and file of each loaded module that is neither ours nor installed as a library."""
    for name, module in list(sys.modules.items()):
        file = file_of(module) or ""
        if file.endswith(".py") and is_users(name) and not name.startswith(_NOT_IMPORTS) and Path(file).is_file():
            yield name, Path(file)


def differing(codes: Sequence[Code], by: Literal["sha256", "outline"]) -> list[str]:
    """Return the modules of which these runs have loaded more than one version."""
    names = sorted({name for code in codes for name in code})
    return [name for name in names if len({code[name][by] for code in codes if name in code}) > 1]


def version_names(codes: Sequence[Code]) -> list[str]:
    """Return what tells each run from those whose code differs in more than a seed could; empty if none does."""
    apart = differing(codes, "outline")
    files = {code[name]["outline"]: code[name]["file"] for code in reversed(codes) for name in apart if name in code}
    outlines = [[code[name]["outline"] for name in apart if name in code] for code in codes]
    return [", ".join(f"{files[outline]} {outline[:6]}" for outline in own) for own in outlines]


def _loaded_code() -> Code:
    code = {}
    for name, path in users_modules():
        this_import = getattr(sys.modules[name], "__spec__", None) or sys.modules[name]  # a reload makes a new spec
        if name not in _seen or _seen[name][0] is not this_import:
            _seen[name] = this_import, _version(path.name, path.read_bytes())
        code[name] = _seen[name][1]
    return code


def _version(name: str, source: bytes) -> Version:
    try:
        outline = ast.unparse(_Outline().visit(ast.parse(source))).encode()
    except (SyntaxError, ValueError, RecursionError):
        outline = source
    return {"file": name, "sha256": hashlib.sha256(source).hexdigest(), "outline": hashlib.sha256(outline).hexdigest()}


class _Outline(ast.NodeTransformer):
    """Blanks what differs between scripts for other seeds: whole numbers, lists of them, and the names of folders."""

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Constant("") if type(node.value) in (int, str) else node

    def visit_List(self, node: ast.List | ast.Tuple) -> ast.AST:
        are_whole = all(isinstance(each, ast.Constant) and type(each.value) is int for each in node.elts)
        return ast.Constant("") if are_whole else self.generic_visit(node)

    def visit_Tuple(self, node: ast.Tuple) -> ast.AST:
        return self.visit_List(node)
