"""The part of a notebook's history on which the running cell depends."""

import ast
from collections.abc import Iterator, Sequence

_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


def statements_behind(cells: Sequence[str]) -> str:
    """Return the last cell, after the earlier statements that gave their present values to the names that it uses.

    So a cell that was edited and run again replaces its old self, and one that only prints or plots does not count.
    """
    running = _statements(cells[-1])
    earlier = [statement for cell in cells[:-1] for statement in _statements(cell)]
    settled = {name for statement in running for name in _bound_by(statement) if not _builds_on(name, statement)}
    names = [name for statement in running for name in _used_by(statement)]
    needed = set()
    while names:
        if (name := names.pop()) in settled:
            continue
        settled.add(name)
        for at, statement in reversed(list(enumerate(earlier))):
            is_bound = name in _bound_by(statement)
            if is_bound or name in _changed_by(statement):
                needed.add(at)
                names += _used_by(statement)
            if is_bound and not _builds_on(name, statement):
                break
    # In the order of their names, as the order in which cells were run again says nothing of the learner.
    kept = sorted((earlier[at] for at in sorted(needed)), key=lambda each: min(_bound_by(each) | _changed_by(each)))
    return "\n".join(map(ast.unparse, [*kept, *running]))


def _statements(cell: str) -> list[ast.stmt]:
    """IPython turns a cell under a magic, such as %%time, into a call that has the cell's code as its last argument."""
    try:
        statements = ast.parse(cell).body
    except (SyntaxError, ValueError):
        return []
    match statements:
        case [ast.Expr(ast.Call(ast.Attribute(attr="run_cell_magic"), [*_, ast.Constant(str(code))]))]:
            return _statements(code)
    return statements


def _top_level(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the nodes of a statement, but not those inside the functions and classes that it defines."""
    yield node
    if not isinstance(node, _SCOPES):
        for child in ast.iter_child_nodes(node):
            yield from _top_level(child)


def _bound_by(statement: ast.stmt) -> set[str]:
    names = set()
    for node in _top_level(statement):
        if isinstance(node, _SCOPES):
            names.add(node.name)
        elif isinstance(node, ast.alias):
            names.add(node.asname or node.name.partition(".")[0])
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
    return names


def _changed_by(statement: ast.stmt) -> set[str]:
    """Return `config`, for `config.size = 1`, `config["size"] = 1` or `config.update(size=1)`."""
    targets: list[ast.AST] = []
    for node in _top_level(statement):
        if isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store):
            targets.append(node)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.func.attr == "update":
            targets.append(node.func)
    return {name for target in targets for name in _used_by(target)}


def _used_by(node: ast.AST) -> set[str]:
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Load)}


def _builds_on(name: str, statement: ast.stmt) -> bool:
    """Whether it is like `size *= 2` or `size = 2 * size`."""
    return isinstance(statement, ast.AugAssign) or (isinstance(statement, ast.Assign) and name in _used_by(statement))
