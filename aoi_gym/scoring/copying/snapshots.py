"""Copies of a user's policy or env, with all that they refer to, made ready to be scored.

`copy.deepcopy` shares closures and globals, so we pickle, with cloudpickle, and never leave this process. Classes, and
whatever cannot be copied, are shared with the original.
"""

import ast
import builtins
import contextlib
import copy
import csv
import gc
import io
import itertools
import multiprocessing.process
import operator
import pickle
import queue
import sys
import threading
import zlib
from collections.abc import Callable, Mapping, Sequence
from types import CellType, CodeType, FrameType, FunctionType, GeneratorType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym
import numpy as np

from aoi_gym.basics.ownership import is_users, is_users_function
from aoi_gym.basics.validation import Record
from aoi_gym.scoring.copying import views
from aoi_gym.scoring.copying.code import (
    global_names,
    is_constant,
    reached_from,
    variables_assigned_by,
    variables_used_by,
)
from aoi_gym.scoring.copying.freezing import frozen_name, needs_preparing, own_switch, prepare
from aoi_gym.scoring.copying.layers import in_other_processes, inner_envs, is_env, is_recorder
from aoi_gym.scoring.randomness import global_generators, is_generator, reseed
from aoi_gym.scoring.rows import is_module, is_tensor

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
_MODULE_FACTS = ("__name__", "__package__", "__file__")
_FUNCTION_FACTS = ("__defaults__", "__kwdefaults__", "__dict__", "__qualname__", "__module__")

ById = Mapping[int, Any]  # by the id of an original


class SharedByReference:
    """Marks what copies must share with the original, although it changes: a trial and its like."""


class Copy(NamedTuple):
    """One copy of a snapshot.

    Attributes:
        generators: its own random generators.
        twins: the copy of each part of the original.
        prepared: its networks, envs, statistics and generators.
    """

    value: Any
    generators: list[Any]
    twins: ById
    prepared: list[Any]

    @property
    def frozen_statistics(self) -> list[str]:
        return list(filter(None, map(frozen_name, self.prepared)))


class Snapshot:
    """An object as it is now, from which any number of copies can be made, each prepared as `freezing.py` says.

    Args:
        beside: snapshots of other objects. What this one shares with those, its copies share with theirs.
        without: objects that are not copied. `restore` is told what takes their places.

    Attributes:
        parts: all that can change within the object, by id.
        shared_data: what its classes' methods read outside their instances, and copies therefore share.
        is_isolated: False if copies are known to read something that the original can still change.
        is_parted: whether it shares something, within itself or with the objects `beside` it, that copies do not.
        has_large_parts: whether all its copies share some large array.
    """

    def __init__(self, value: Any, beside: Sequence["Snapshot"] = (), without: Sequence[Any] = ()) -> None:
        links = {id(each): each for each in without} | {
            key: part for each in beside for key, part in each.parts.items()
        }
        pickler = _Pickler(content := io.BytesIO(), links, beside)
        self._original = value
        self.parts: dict[int, Any] = {}
        try:
            pickler.dump(value)
            if blocks := views.shared_blocks(pickler.spans):  # which only a first pass can show
                pickler = _Pickler(content := io.BytesIO(), links, beside, blocks)
                pickler.dump(value)
            self._makers = pickler.makers
            copied = [part for _, part in pickler.memo.copy().values() if not is_constant(part)]
            self.parts = {id(part): part for part in copied if id(part) not in pickler.shared and part is not _made}
            pickler.dump((list(self.parts.values()), list(pickler.to_prepare)))  # the memo makes these references
            self._content: bytes | None = content.getvalue()
            self._keys = list(self.parts)
            self.restore(0, links)
        except Exception:  # the hooks of a user's class can raise anything
            self._content = None
        self.parts |= {id(each): each for each in without}
        self.namespaces = pickler.assigned_namespaces
        self.spans = pickler.spans
        self.has_large_parts = pickler.has_large_parts
        self._uncopied = pickler.uncopied
        self.shared_data = [each for each in pickler.reached if not isinstance(each, FunctionType)]
        methods = [each for each in pickler.reached if isinstance(each, FunctionType)]
        self.assigned_variables = {variable for method in methods for variable in variables_assigned_by(method)}
        self.is_copied = self._content is not None
        self.is_isolated = self.is_copied and pickler.is_isolated and not self.shared_data
        reads_the_envs = any(id(each) in links and _can_be_written(each) for each in self.shared_data)
        shows_a_buffer = any(id(views.buffer_under(span.owner)) in self.parts for span in self.spans)
        self.is_parted = pickler.is_parted or reads_the_envs or shows_a_buffer
        self.reaches_an_env = any(map(is_env, [*pickler.linked, *pickler.to_prepare, *self.shared_data]))

    def restore(self, seed: int | Sequence[int], twins: ById | None = None) -> Copy:
        """`twins` are those of the copies beside it, and the stand-ins of what it is `without`."""
        if self._content is None:
            return Copy(self._original, [], {}, [])
        unpickler = _Unpickler(io.BytesIO(self._content), self._makers, twins or {})
        value = unpickler.load()
        parts, prepared = unpickler.load()
        generators = [generator for part in prepared for generator in prepare(part)]
        reseed(generators, seed)
        return Copy(value, generators, {**(twins or {}), **dict(zip(self._keys, parts, strict=True))}, prepared)

    def digest_of_shared_parts(self) -> int:
        """Return a checksum of what its copies share with the original."""
        insides = [getattr(each, "gi_frame", None) or getattr(each, "__dict__", None) for each in self._uncopied]
        seen = [(each.f_lasti, dict(each.f_locals)) if isinstance(each, FrameType) else each for each in insides]
        return contents_of(Copy([*seen, *filter(_can_be_written, self.shared_data)], [], {}, [])).digest


class Contents(NamedTuple):
    digest: int  # of all but its generators
    generators: list[Any]


def contents_of(copy: Copy) -> Contents:
    """Return what a copy holds by now, apart from what it shares with the copy of an env."""
    links = {id(twin): twin for twin in copy.twins.values() if is_env(twin)}
    pickler = _Pickler(content := io.BytesIO(), links, (), skips_generators=True)
    with contextlib.suppress(Exception):
        pickler.dump(copy.value)
    digest = zlib.crc32(content.getvalue())
    for numbers in pickler.numbers:
        with contextlib.suppress(TypeError, RuntimeError):  # it is sparse, or holds objects
            dense = numbers if isinstance(numbers, np.ndarray) else numbers.cpu().double().numpy()
            digest = zlib.crc32(np.ascontiguousarray(dense).data, digest)
    return Contents(digest, [each for each in pickler.to_prepare if is_generator(each)])


def _can_be_written(thing: object) -> bool:
    """An env is left out, as `idle_envs.py` sees what is read of it."""
    return not is_constant(thing) and not isinstance(thing, gym.Space) and not is_env(thing) and not callable(thing)


def _made(number: int) -> Any:
    """Stands in a pickle for an object that is kept outside it. `_Unpickler` puts its own function in this place."""


def _set_attributes(layer: object, attributes: dict[str, Any]) -> None:
    vars(layer).update(attributes)


def _fill_function(function: FunctionType, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
    function.__globals__.update(state[0], __builtins__=builtins)
    for name, value in state[1].items():
        setattr(function, name, value)


def _fill_cell(cell: CellType, state: tuple[Any]) -> None:
    cell.cell_contents = state[0]


class _Shared(NamedTuple):
    value: Any


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(
        self,
        file: io.BytesIO,
        links: ById,
        beside: Sequence[Snapshot],
        blocks: Sequence[views.Span] = (),
        skips_generators: bool = False,
    ) -> None:
        super().__init__(file)
        self.makers: list[Callable[[], Any]] = []  # each makes one object of a copy
        self.to_prepare: list[Any] = []
        self.numbers: list[Any] = []  # the tensors and large arrays, which are kept outside the pickle
        self.linked: list[Any] = []
        self.shared: set[int] = set()
        self.reached: list[Any] = []
        self.uncopied: list[Any] = []  # what is shared although it may change
        self.spans: list[views.Span] = []  # of the arrays and tensors that are copied on their own
        self.is_isolated = True
        self.is_parted = self.has_large_parts = False
        self._blocks = [*blocks, *(span for each in beside for span in each.spans)]
        self._shares_large_tensors = True
        self._storages: tuple[dict[int, Any], dict[int, Any]] = {}, {}  # deepcopy's memos: ours, and each copy's
        # The globals of the copied functions, by the id of the original ones.
        self._namespaces = {key: names for each in beside for key, names in each.namespaces.items()}
        self.assigned_namespaces: dict[int, dict[str, Any]] = {}
        self._links = links
        self._live_data = {id(data): data for each in beside for data in each.shared_data if _can_be_written(data)}
        self._live_variables = {variable for each in beside for variable in each.assigned_variables}
        self._skips_generators = skips_generators
        self._seen: set[int] = set()
        self._global_generators = set(map(id, global_generators()))

    def persistent_id(self, thing: Any) -> int | None:
        """Unlike `reducer_override`, this is asked about lists and dicts too."""
        if id(thing) in self._live_data:  # a wrapper's class writes to the original, so the policy must read that
            self.is_isolated = False
            self.makers.append(lambda: thing)
            return -len(self.makers)
        if id(thing) in self._links:
            self.linked.append(thing)
            return id(thing)
        return None

    def reducer_override(self, thing: Any) -> Any:
        if thing is _made:
            return NotImplemented
        if isinstance(thing, _Shared):
            return self._shared(thing.value)
        if isinstance(thing, FunctionType):
            return self._function(thing)
        if isinstance(thing, type | ModuleType | SharedByReference):
            self.reached += reached_from(thing, self._seen)
            return self._shared(thing)
        is_fixed = isinstance(thing, (Record, CodeType, *_PLUMBING))
        if is_fixed or id(thing) in self._global_generators or in_other_processes(thing):
            return self._shared(thing)
        if needs_preparing(thing):
            self.to_prepare.append(thing)
        if is_module(thing) and thing.training and own_switch(thing):
            self._shares_large_tensors = False  # a switch may write to weights, as those of LoRA do
        if self._skips_generators and is_generator(thing):
            return self._shared(thing)
        return self._copied(thing)

    def _function(self, function: FunctionType) -> Any:
        """cloudpickle would give each function a closure of its own, and so part two that share a variable."""
        if "<locals>" not in function.__qualname__ and not is_users_function(function):
            return self._shared(function)
        if variables_used_by(function) & self._live_variables:
            return self._shared(function, is_live=True)
        names = function.__globals__
        namespace = self._namespaces.setdefault(id(names), {key: names[key] for key in _MODULE_FACTS if key in names})
        if any(isinstance(variable, tuple) for variable in variables_assigned_by(function)):
            self.assigned_namespaces[id(names)] = namespace
        facts = {name: getattr(function, name) for name in _FUNCTION_FACTS}
        state = {name: names[name] for name in global_names(function)}, facts
        arguments = function.__code__, namespace, function.__name__, None, function.__closure__
        return FunctionType, arguments, state, None, None, _fill_function

    def _copied(self, thing: Any) -> Any:
        if isinstance(thing, CellType):
            with contextlib.suppress(ValueError):  # it has no value yet
                return CellType, (), (thing.cell_contents,), None, None, _fill_cell
            return CellType, ()
        if is_recorder(thing):
            return operator.getitem, (inner_envs(thing), 0)
        if is_env(thing):  # past its own hooks, which may drop the env inside, or make a new one
            own = {name: _Shared(value) if name == "class_attributes" else value for name, value in vars(thing).items()}
            return object.__new__, (type(thing),), own, None, None, _set_attributes
        if (isinstance(thing, np.ndarray) or is_tensor(thing)) and (reduced := self._numbers(thing)):
            return reduced
        if sys.version_info >= (3, 12) and (reduced := _as_from_now(thing)):
            return reduced
        if isinstance(thing, _CSV_WRITER):
            return self._made_by(lambda: csv.writer(io.StringIO()))
        if (
            isinstance(thing, io.IOBase)
            and not thing.closed
            and thing.writable()
            and thing not in (sys.stdout, sys.stderr)
        ):
            return (io.StringIO if isinstance(thing, io.TextIOBase) else io.BytesIO), ()
        if hasattr(type(thing), "__del__"):  # a copy's end would close what the original still uses
            return self._shared(thing, is_live=is_users(type(thing).__module__) or isinstance(thing, GeneratorType))
        if type(thing) in self.dispatch_table:
            return NotImplemented
        if hasattr(type(thing), "__deepcopy__") and is_module(thing) and not is_users(type(thing).__module__):
            frozen = copy.deepcopy(thing)  # as TorchScript's, whose insides cannot be pickled
            self.numbers += frozen.state_dict().values()
            return self._made_by(lambda: copy.deepcopy(frozen))
        try:
            reduced = thing.__reduce_ex__(pickle.HIGHEST_PROTOCOL - 1)  # the highest would share arrays' memory
        except Exception:
            return self._shared(thing, is_live=True)
        return self._shared(thing) if isinstance(reduced, str) else reduced

    def _numbers(self, thing: Any) -> Any:
        """Return how to copy an array or a tensor, or None if it is pickled as usual."""
        if span := views.span_of(thing):
            for block in self._blocks:
                if block.first < span.end and span.first < block.end and block.owner is not thing:
                    if block.first <= span.first and span.end <= block.end and views.is_dense(block):
                        return views.as_view(thing, span, block)
                    self.is_parted = True
            self.spans.append(span)
        if not is_tensor(thing):
            if thing.nbytes <= _LARGE:
                return None
            self.has_large_parts = True
            self.numbers.append(numbers := thing.copy())
            return self._made_by(lambda: numbers)
        learns = views.learns(thing)
        if span is None and thing.layout is sys.modules["torch"].strided and thing.numel():  # as on a GPU
            self.numbers.append(frozen := copy.deepcopy(thing.detach(), self._storages[0]))
            if not (is_large := frozen.untyped_storage().nbytes() > _LARGE):
                return _with_its_storage, (_Shared(frozen), self._storages[1], learns)
        else:
            self.numbers.append(frozen := thing.detach().clone())
            is_large = span is not None and frozen.nbytes > _LARGE
        self.has_large_parts |= is_large
        return self._made_by(
            lambda: views.as_parameter(frozen if is_large and self._shares_large_tensors else frozen.clone(), learns)
        )

    def _shared(self, thing: object, is_live: bool = False) -> Any:
        self.is_isolated &= not is_live
        self.uncopied += [thing] * is_live
        self.shared.add(id(thing))
        return self._made_by(lambda: thing)

    def _made_by(self, make: Callable[[], Any]) -> Any:
        self.makers.append(make)
        return _made, (len(self.makers) - 1,)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, makers: Sequence[Callable[[], Any]], twins: ById) -> None:
        super().__init__(file)
        self._makers = makers
        self._twins = twins

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _made.__name__):
            return lambda number: self._makers[number]()
        return super().find_class(module, name)

    def persistent_load(self, key: int) -> Any:
        return self._makers[-key - 1]() if key < 0 else self._twins[key]


def _as_from_now(iterator: Any) -> Any:
    """Return how to copy a count or a cycle, whose pickling Python 3.12 warns of and 3.14 refuses. Otherwise None."""
    if type(iterator) is itertools.count:
        return itertools.count, ast.literal_eval(repr(iterator).removeprefix("count")[:-1] + ",)")
    if type(iterator) is not itertools.cycle:
        return None
    *source, met = (each for each in gc.get_referents(iterator) if each is not itertools.cycle)
    if not source:  # its first round is over, and a whole round leaves it where it was
        return itertools.cycle, ([next(iterator) for _ in met],)
    return (itertools.cycle, ([*copy.copy(source[0]), *met],)) if hasattr(source[0], "__length_hint__") else None


def _with_its_storage(tensor: Any, storages: dict[int, Any], learns: bool | None) -> Any:
    return views.as_parameter(copy.deepcopy(tensor, storages), learns)
