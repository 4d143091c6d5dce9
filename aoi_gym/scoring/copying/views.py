"""Arrays and tensors that share memory, which must do so in a copy too."""

import ctypes
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.scoring.rows import is_tensor


class Span(NamedTuple):
    """The bytes from `first` up to `end`, and the array or tensor that covers them."""

    first: int
    end: int
    owner: Any


def span_of(thing: object) -> Span | None:
    """Return None for all but plain arrays and tensors in the computer's own memory."""
    array = _as_plain_array(thing)
    return None if array is None or not array.size else Span(*np.lib.array_utils.byte_bounds(array), thing)


def shared_blocks(spans: Iterable[Span]) -> list[Span]:
    """Return each stretch of memory in which several overlap. Its owner is an array of just those bytes."""
    groups: list[tuple[int, int, list[Span]]] = []
    for span in sorted(spans, key=lambda span: span.first):
        first, end, members = groups.pop() if groups and span.first < groups[-1][1] else (span.first, span.end, [])
        members.append(span)
        groups.append((first, max(end, span.end), members))
    return [Span(first, end, _bytes_at(first, end, members)) for first, end, members in groups if len(members) > 1]


def as_view(thing: Any, span: Span, block: Span) -> tuple[Any, ...]:
    """Return how to pickle an array or tensor that lies in a block: as a view of the copy of that block's owner."""
    array = _as_plain_array(thing)
    layout = (array.shape, array.dtype, array.ctypes.data - block.first, array.strides)
    if not is_tensor(thing):
        return _array_in, (block.owner, layout)
    return _tensor_in, (block.owner, layout, thing.dtype, learns(thing))


def learns(tensor: Any) -> bool | None:
    """Whether a parameter needs gradients. None for a tensor that is no parameter."""
    return tensor.requires_grad if isinstance(tensor, sys.modules["torch"].nn.Parameter) else None


def as_parameter(tensor: Any, learns: bool | None) -> Any:
    return tensor if learns is None else sys.modules["torch"].nn.Parameter(tensor, learns)


def buffer_under(thing: Any) -> object:
    """Return the `bytearray` or its like whose memory an array shows. We cannot make a copy show that of its copy."""
    while isinstance(thing, np.ndarray):
        thing = thing.base
    return thing.obj if isinstance(thing, memoryview) else None


def is_dense(span: Span) -> bool:
    """Whether its copy has its very bytes, in their order."""
    return bool(_as_plain_array(span.owner).flags.c_contiguous)


def _as_plain_array(thing: Any) -> Any:
    if type(thing) is np.ndarray:
        return None if thing.dtype.hasobject else thing
    torch = sys.modules.get("torch")
    if torch is None or type(thing) not in (torch.Tensor, torch.nn.Parameter):
        return None
    try:
        return (thing.detach().view(torch.int16) if thing.dtype is torch.bfloat16 else thing.detach()).numpy()
    except (TypeError, RuntimeError):  # it is on another device, sparse or quantised
        return None


def _bytes_at(first: int, end: int, members: list[Span]) -> Any:
    memory: Any = (ctypes.c_ubyte * (end - first)).from_address(first)
    vars(memory)["members"] = members  # they own the memory
    return np.frombuffer(memory, np.uint8)


def _array_in(owner: Any, layout: tuple[Any, ...]) -> Any:
    shape, dtype, offset, strides = layout
    return np.ndarray(shape, dtype, _as_plain_array(owner), offset, strides)


def _tensor_in(owner: Any, layout: tuple[Any, ...], dtype: Any, learns: bool | None) -> Any:
    return as_parameter(sys.modules["torch"].from_numpy(_array_in(owner, layout)).view(dtype), learns)
