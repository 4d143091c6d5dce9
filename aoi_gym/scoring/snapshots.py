"""Copies of a user's policy or env, with all that they refer to, made ready to be scored.

`copy.deepcopy` shares closures and globals, so we pickle, with cloudpickle, and never leave this process. Classes, and
whatever cannot be copied, are shared with the original.
"""

import copy
import csv
import io
import multiprocessing.process
import operator
import pickle
import queue
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym
import numpy as np

from aoi_gym.basics.ownership import is_users, is_users_function
from aoi_gym.basics.validation import Record
from aoi_gym.scoring.layers import in_other_processes, inner_envs, is_env, is_recorder
from aoi_gym.scoring.randomness import generator_types, global_generators, reseed

_LARGE = 1_000_000  # bytes. Such an array, as in a replay buffer, is copied once and then shared by all copies.
# What has no bearing on an action, and would break if it were copied.
_PLUMBING = (
    threading.Thread,
    queue.Queue,
    multiprocessing.process.BaseProcess,
    type(threading.Lock()),
    type(threading.RLock()),
)
_CSV_WRITER = type(csv.writer(io.StringIO()))
_LEARNING_SWITCHES = ("_update_running_mean", "update_running_mean", "training")


class Live:
    """Marks what copies must share with the original, although it changes: a trial and its like."""


class Copy(NamedTuple):
    value: Any
    generators: list[Any]  # its own random generators


class Snapshot:
    """An object as it is now, from which any number of copies can be made.

    In a copy, networks are in evaluation mode, running statistics stand still, generators are seeded anew, and open
    files are replaced by ones that lead nowhere.

    Args:
        links: objects that are not copied. `restore` is told what takes their places.

    Attributes:
        is_whole: False if copies are known to read something that the original can still change.
        is_linked: whether the object refers to any of the `links`.
    """

    def __init__(self, value: Any, links: Sequence[Any] = ()) -> None:
        pickler = _Pickler(content := io.BytesIO(), links)
        self._parts = pickler.parts
        try:
            pickler.dump(value)
            pickler.dump(list(pickler.to_prepare))  # the memo is kept, so these refer to parts of the copy
            self._content: bytes | None = content.getvalue()
            self.restore(0, links)
        except Exception:  # the hooks of a user's class can raise anything
            self._content = None
        self._original = value if self._content is None else None
        self.is_copied = self._content is not None
        self.is_whole = self.is_copied and pickler.is_whole
        self.is_linked = pickler.is_linked

    def restore(self, seed: int | Sequence[int], links: Sequence[Any] = ()) -> Copy:
        if self._content is None:
            return Copy(self._original, [])
        unpickler = _Unpickler(io.BytesIO(self._content), lambda number: self._parts[number](links))
        value = unpickler.load()
        generators = [generator for part in unpickler.load() for generator in _prepare(part)]
        reseed(generators, seed)
        return Copy(value, generators)


def _prepare(part: Any) -> list[Any]:
    """Make a part of a copy ready to be scored, and return the generators that it stands for."""
    if isinstance(part, generator_types()):
        return [part]
    if isinstance(part, gym.Space):
        return [part.np_random.bit_generator]
    if _is_module(part):
        for module in part.modules():
            module.training = False  # not eval(), which calls train(): a learner may mean something else by that
    elif is_env(part):
        vars(part).update({switch: False for switch in _LEARNING_SWITCHES if vars(part).get(switch) is True})
    else:
        part.update = _do_nothing
    return []


def _is_module(thing: object) -> bool:
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)


def _is_running_statistic(thing: object) -> bool:
    """Gymnasium's `RunningMeanStd`, which most libraries and many users have a twin of."""
    return hasattr(type(thing), "update") and {"mean", "var", "count"} <= getattr(thing, "__dict__", {}).keys()


def _do_nothing(*arguments: object, **keywords: object) -> None:
    pass


def _part(number: int) -> Any:
    """Stands in a pickle for an object that is kept outside it. `_Unpickler` puts its own function in this place."""


def _set_attributes(layer: object, attributes: dict[str, Any]) -> None:
    vars(layer).update(attributes)


class _Shared(NamedTuple):
    value: Any


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, links: Sequence[Any]) -> None:
        super().__init__(file)
        self.parts: list[Callable[[Sequence[Any]], Any]] = []  # each makes one object of a copy, given the links
        self.to_prepare: list[Any] = []
        self.is_whole = True
        self.is_linked = False
        self._links = {id(each): at for at, each in enumerate(links)}
        self._global_generators = set(map(id, global_generators()))

    def reducer_override(self, thing: Any) -> Any:
        if thing is _part:
            return NotImplemented
        if (at := self._links.get(id(thing))) is not None:
            self.is_linked = True
            return self._made_by(lambda links: links[at])
        if isinstance(thing, _Shared):
            return self._shared(thing.value)
        if isinstance(thing, FunctionType):
            is_nested = "<locals>" in thing.__qualname__
            return (
                self._dynamic_function_reduce(thing) if is_nested or is_users_function(thing) else self._shared(thing)
            )
        if isinstance(thing, type | ModuleType | Live):
            return self._shared(thing, is_live=_can_change(thing, set()))
        if (
            isinstance(thing, (Record, CodeType, *_PLUMBING))
            or id(thing) in self._global_generators
            or in_other_processes(thing)
        ):
            return self._shared(thing)
        if (
            isinstance(thing, (*generator_types(), gym.Space))
            or _is_module(thing)
            or is_env(thing)
            or _is_running_statistic(thing)
        ):
            self.to_prepare.append(thing)
        return self._copied(thing)

    def _copied(self, thing: Any) -> Any:
        torch = sys.modules.get("torch")
        if is_recorder(thing):
            return operator.getitem, (inner_envs(thing), 0)
        if is_env(thing):  # past its own hooks, which may drop the env inside, or make a new one
            own = {name: _Shared(value) if name == "class_attributes" else value for name, value in vars(thing).items()}
            return object.__new__, (type(thing),), own, None, None, _set_attributes
        if isinstance(thing, np.ndarray) and thing.nbytes > _LARGE:
            return self._shared(thing.copy())
        if torch and isinstance(thing, torch.Tensor):
            frozen = _clone(thing)
            return self._shared(frozen) if frozen.nbytes > _LARGE else self._made_by(lambda _: _clone(frozen))
        if isinstance(thing, _CSV_WRITER):
            return self._made_by(lambda _: csv.writer(io.StringIO()))
        if (
            isinstance(thing, io.IOBase)
            and not thing.closed
            and thing.writable()
            and thing not in (sys.stdout, sys.stderr)
        ):
            return (io.StringIO if isinstance(thing, io.TextIOBase) else io.BytesIO), ()
        if hasattr(type(thing), "__del__"):  # a copy's end would close what the original still uses
            return self._shared(thing, is_live=is_users(type(thing).__module__))
        if type(thing) in self.dispatch_table:
            return NotImplemented
        if hasattr(type(thing), "__deepcopy__") and _is_module(thing) and not is_users(type(thing).__module__):
            frozen = copy.deepcopy(thing)  # as TorchScript's, whose insides cannot be pickled
            return self._made_by(lambda _: copy.deepcopy(frozen))
        try:
            reduced = thing.__reduce_ex__(pickle.HIGHEST_PROTOCOL - 1)  # the highest would share arrays' memory
        except Exception:
            return self._shared(thing, is_live=True)
        return self._shared(thing) if isinstance(reduced, str) else reduced

    def _shared(self, thing: object, is_live: bool = False) -> Any:
        self.is_whole &= not is_live
        return self._made_by(lambda _: thing)

    def _made_by(self, make: Callable[[Sequence[Any]], Any]) -> Any:
        self.parts.append(make)
        return _part, (len(self.parts) - 1,)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, part: Callable[[int], Any]) -> None:
        super().__init__(file)
        self._part = part

    def find_class(self, module: str, name: str) -> Any:
        return self._part if (module, name) == (__name__, _part.__name__) else super().find_class(module, name)


def _clone(tensor: Any) -> Any:
    torch = sys.modules["torch"]
    data = tensor.detach().clone()
    return torch.nn.Parameter(data, tensor.requires_grad) if isinstance(tensor, torch.nn.Parameter) else data


def _can_change(thing: object, seen: set[int]) -> bool:
    """Whether something that copies share holds data, or has code that reads data from outside its instance."""
    if id(thing) in seen or isinstance(thing, Record):
        return False
    seen.add(id(thing))
    if isinstance(thing, ModuleType):
        return is_users(thing.__name__)
    if isinstance(thing, type):
        members = [vars(base).items() for base in thing.__mro__ if is_users(base.__module__)]
        values = [
            value
            for each in members
            for name, value in each
            if name == "__call__" or not name.startswith(("__", "_abc_"))
        ]
        values = [getattr(value, "__func__", getattr(value, "fget", value)) for value in values]
        return any(
            _can_change(value, seen) for value in values if not isinstance(value, str | int | float | tuple | None)
        )
    if isinstance(thing, FunctionType):
        return is_users_function(thing) and any(_can_change(value, seen) for value in _read_by(thing))
    return True


def _read_by(function: FunctionType) -> Iterator[object]:
    """Yield the values of a function's closure and of the globals that it names."""
    for cell in function.__closure__ or ():
        yield cell.cell_contents
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        yield from (function.__globals__[name] for name in code.co_names if name in function.__globals__)
