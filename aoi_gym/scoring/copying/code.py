"""What a function, or the methods of a class, can reach outside their arguments."""

import contextlib
import dis
import functools
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType

from aoi_gym.basics.ownership import is_users, is_users_function
from aoi_gym.basics.validation import Record

_CONSTANTS = (str, bytes, int, float, tuple, frozenset, type(None))


def global_names(function: FunctionType) -> list[str]:
    """Return the globals that a function, or one that it defines, reads or writes."""
    names = _names(function.__code__, ("LOAD_GLOBAL", "STORE_GLOBAL", "LOAD_NAME"))
    return [name for name in names if name in function.__globals__]


def variables_used_by(function: FunctionType) -> set[object]:
    """Return a key for each of its globals, and for each variable of its closure."""
    return {
        *((id(function.__globals__), name) for name in global_names(function)),
        *map(id, function.__closure__ or ()),
    }


def variables_assigned_by(function: FunctionType) -> set[object]:
    """The same for those that it assigns, with `global` or `nonlocal`."""
    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
    return {
        *((id(function.__globals__), name) for name in _names(function.__code__, ("STORE_GLOBAL",))),
        *(id(cells[name]) for name in _names(function.__code__, ("STORE_DEREF",)) if name in cells),
    }


@functools.lru_cache(maxsize=4096)
def _names(code: CodeType, operations: tuple[str, ...]) -> tuple[str, ...]:
    own = [each.argval for each in dis.get_instructions(code) if each.opname in operations]
    inner = [name for each in code.co_consts if isinstance(each, CodeType) for name in _names(each, operations)]
    return tuple(dict.fromkeys([*own, *inner]))


def reached_from(thing: object, seen: set[int]) -> Iterator[object]:
    """Yield the user's functions and the data that a class, a module or a function leads to, outside any instance."""
    if id(thing) in seen or isinstance(thing, Record):
        return
    seen.add(id(thing))
    if isinstance(thing, type):
        for member in _members_of(thing):
            yield from reached_from(member, seen)
    elif isinstance(thing, FunctionType):
        if is_users_function(thing):
            yield thing
            for cell in thing.__closure__ or ():
                with contextlib.suppress(ValueError):  # it has no value yet
                    yield from reached_from(cell.cell_contents, seen)
            for name in global_names(thing):
                yield from reached_from(thing.__globals__[name], seen)
    elif not isinstance(thing, ModuleType) or is_users(thing.__name__):
        yield thing


def _members_of(kind: type) -> Iterator[object]:
    for base in kind.__mro__:
        for name, member in vars(base).items() if is_users(base.__module__) else ():
            if (name == "__call__" or not name.startswith(("__", "_abc_"))) and not is_constant(member):
                yield getattr(member, "__func__", getattr(member, "fget", member))


def is_constant(thing: object) -> bool:
    return isinstance(thing, _CONSTANTS)
