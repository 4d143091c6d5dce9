"""Whether two versions of a file differ in more than comments, layout and the seeds of the runs that they made.

A run records no source code, which may hold secrets. It records hashes: one of the file's syntax without its
literals, and one of each literal. Two files are alike if the former are equal, and each pair of literals is equal or
would be without each run's own seed.
"""

import ast
import enum
import functools
import hashlib
import re
from typing import NotRequired, TypedDict

_NAMED, _UNNAMED = "=", "~"  # in a literal's entry, before its hash without the seed: whether it is called a seed


class Version(TypedDict):
    """What a file held."""

    file: str  # its name, without a folder
    sha256: str
    tree: NotRequired[str]  # from format 6 of the run folder on: a hash of its syntax that is the same in every Python
    syntax: NotRequired[str]  # from format 5 on, as are the literals: such a hash that depends on the Python
    literals: NotRequired[str]
    outline: NotRequired[str]  # in format 4: a hash in which whole numbers, text and comments have no part
    cell: NotRequired[str]  # of a notebook: which run of which cell


LEARNER = "the learner's file"
Code = dict[str, Version]  # by the name of the module


class Likeness(enum.Enum):
    SAME = "nothing but comments, layout and the seed"
    PERHAPS_SEED = "a value that has each run's seed in it, but is not called a seed"
    PERHAPS_LITERALS = "whole numbers, text or comments, which aoi-gym 0.3.0 did not tell apart"
    UNKNOWN = "some way, of which an earlier aoi-gym recorded too little"
    DIFFERENT = "their code"

    @property
    def may_pool(self) -> bool:
        return self not in (Likeness.UNKNOWN, Likeness.DIFFERENT)


def likeness(one: Version, other: Version) -> Likeness:
    if one["sha256"] == other["sha256"]:
        return Likeness.SAME
    if "outline" in one and "outline" in other:
        return Likeness.PERHAPS_LITERALS if one["outline"] == other["outline"] else Likeness.DIFFERENT
    if "syntax" not in one or "syntax" not in other:
        return Likeness.UNKNOWN
    is_alike = one["tree"] == other["tree"] if "tree" in one and "tree" in other else one["syntax"] == other["syntax"]
    literals = [version.get("literals", "").split() for version in (one, other)]
    if len(literals[0]) != len(literals[1]):  # some Pythons end an f-string's format with an empty text
        literals = [[entry for entry in own if entry != _short_hash("''")] for own in literals]
    if not is_alike or len(literals[0]) != len(literals[1]):
        return Likeness.DIFFERENT
    found = Likeness.SAME
    for ours, theirs in zip(*literals, strict=True):
        if ours[:8] != theirs[:8]:
            if not ours[8:] or ours[8:] != theirs[8:]:
                return Likeness.DIFFERENT
            if ours[8] == _UNNAMED:
                found = Likeness.PERHAPS_SEED
    return found


def likenesses(one: Code, other: Code) -> dict[str, Likeness]:
    """Compare the modules that both runs have loaded."""
    return {name: likeness(one[name], other[name]) for name in one if name in other}


def may_pool(one: Code, other: Code) -> bool:
    return all(each.may_pool for each in likenesses(one, other).values())


class Witnesses:
    """A few of many runs' codes, which show all the ways in which those differ from each other and from any other.

    A thousand scripts may differ in nothing but their seeds. Two of them then speak for all.
    """

    def __init__(self) -> None:
        self._by_shape: dict[str, list[Code]] = {}

    @property
    def codes(self) -> list[Code]:
        return [code for alike in self._by_shape.values() for code in alike]

    def add(self, code: Code) -> None:
        alike = self._by_shape.setdefault(str([(name, _shape(version)) for name, version in code.items()]), [])
        if not alike or (len(alike) == 1 and _contents(code) != _contents(alike[0])):
            alike.append(code)

    def may_pool(self, code: Code) -> bool:
        return all(may_pool(code, own) for own in self.codes)


def _shape(version: Version) -> object:
    """Return all that `likeness` goes by, without the values that hold the run's seed."""
    if "syntax" not in version:
        return version.get("outline", version["sha256"])
    literals = version.get("literals", "").split()
    return version.get("tree"), version["syntax"], [entry[8:] or entry for entry in literals]


def _contents(code: Code) -> list[str]:
    return [version.get("literals", version["sha256"]) for version in code.values()]


def version_of(name: str, source: bytes, seed: int) -> Version:
    tree, syntax, literals = _parsed(source, seed)
    return {"file": name, "sha256": _hash(source), "tree": tree, "syntax": syntax, "literals": literals}


@functools.lru_cache(maxsize=1024)
def _parsed(source: bytes, seed: int) -> tuple[str, str, str]:
    literals = _Literals(seed)
    try:
        tree = literals.visit(ast.parse(source))
        return _hash(ascii(_plain(tree)).encode()), _hash(ast.unparse(tree).encode()), " ".join(literals.entries)
    except (SyntaxError, ValueError, RecursionError):
        return _hash(source), _hash(source), ""


def _plain(node: object) -> object:
    """Return a tree as lists, without its empty fields: a later Python has more of those."""
    if isinstance(node, list):
        return list(map(_plain, node))
    if not isinstance(node, ast.AST):
        return node
    fields = [(name, _plain(value)) for name, value in ast.iter_fields(node) if value is not None and value != []]
    return [type(node).__name__, *sorted(fields)]


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _short_hash(text: str) -> str:
    return _hash(text.encode(errors="backslashreplace"))[:8]


class _Literals(ast.NodeTransformer):
    """Drops docstrings, and takes the whole numbers and the text out of a tree."""

    def __init__(self, seed: int) -> None:
        self.entries: list[str] = []
        self._seed = seed

    def generic_visit(self, node: ast.AST) -> ast.AST:
        match node:
            case ast.Call(ast.Name("Trial") | ast.Attribute(attr="Trial")):  # its folder has no bearing on a run
                node.keywords = [each for each in node.keywords if each.arg != "out"]
            case ast.JoinedStr(parts):
                node.values = [each for each in parts if not (isinstance(each, ast.Constant) and each.value == "")]
        for field, child in ast.iter_fields(node):
            if isinstance(child, list):
                kept = [each for each in child if not _is_docstring(each) and not isinstance(each, ast.Pass)]
                setattr(node, field, [self._visit_in(node, each) for each in kept])
            else:
                setattr(node, field, self._visit_in(node, child))
        return node

    def _visit_in(self, parent: ast.AST, node: object) -> object:
        if not isinstance(node, ast.AST):
            return node
        is_literal = isinstance(node, ast.Constant) and type(node.value) in (int, str)
        seeds = _whole_numbers(node)
        if not is_literal and seeds is None:
            return self.generic_visit(node)
        text = ast.unparse(node)
        entry = _short_hash(text)
        is_named = "seed" in _name_for(parent).lower()
        if seeds is not None and self._seed in seeds and (is_named or is_literal):
            entry += _NAMED if is_named else _UNNAMED
        elif seeds is None and (template := re.sub(rf"(?<![\d.]){self._seed}(?!\.?\d)", "{seed}", text)) != text:
            entry += (_NAMED if is_named or "seed" in text.lower() else _UNNAMED) + _short_hash(template)
        self.entries.append(entry)
        return ast.Constant("")


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _whole_numbers(node: ast.AST) -> list[int] | range | None:
    """Return those of `3`, `[3, 4]` or `range(3, 5)`."""
    match node:
        case ast.Constant(value) if type(value) is int:
            return [value]
        case ast.List(parts) | ast.Tuple(parts) | ast.Call(ast.Name("range"), parts):
            numbers = [each.value for each in parts if isinstance(each, ast.Constant) and type(each.value) is int]
            if parts and len(numbers) == len(parts):
                return range(*numbers[:2]) if isinstance(node, ast.Call) else numbers
    return None


def _name_for(parent: ast.AST) -> str:
    """Return what the code calls a value: the keyword, variable or function that it is given to."""
    match parent:
        case ast.keyword(name):
            return name or ""
        case ast.Assign([target, *_]) | ast.AnnAssign(target) | ast.For(target) | ast.comprehension(target):
            return ast.unparse(target)
        case ast.Call(function):
            return ast.unparse(function)
    return ""
