"""Noticing that a policy reads an env which is not being played, and which therefore stands still."""

import contextlib
import functools
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

import gymnasium as gym

from aoi_gym.basics.ownership import is_trusted
from aoi_gym.basics.validation import Record
from aoi_gym.scoring.copying.layers import is_env

_SETTINGS = ("num_envs", "metadata", "spec", "_cached_spec", "render_mode", "possible_agents", "class_attributes")
_reads: ContextVar[dict[int, list[str]]] = ContextVar("reads")  # by the id of each layer that is watched


@contextlib.contextmanager
def watching(layers: Iterable[Any], reads: list[str]) -> Iterator[None]:
    """Add to `reads` the name of anything that changes with an episode, as soon as it is read from one of the layers.

    A normaliser is not watched, as a policy may well scale its observations with the one that it was trained with.
    """
    outer = _reads.get({})
    kinds = {id(each): (each, type(each)) for each in layers if "obs_rms" not in vars(each) and id(each) not in outer}
    token = _reads.set(outer | dict.fromkeys(kinds, reads))
    try:
        for layer, kind in kinds.values():
            with contextlib.suppress(TypeError):  # its class allows no subclass
                object.__setattr__(layer, "__class__", _watched(kind))  # type: ignore[arg-type]
        yield
    finally:
        for layer, kind in kinds.values():
            object.__setattr__(layer, "__class__", kind)
        _reads.reset(token)


@functools.lru_cache(maxsize=256)
def _watched(kind: type) -> type:
    is_ours = is_trusted(kind)

    def get_attribute(layer: Any, name: str) -> Any:
        value = kind.__getattribute__(layer, name)  # type: ignore[call-arg]
        is_state = name == "batch" if is_ours else name in object.__getattribute__(layer, "__dict__")
        if (is_state and not _is_fixed(name, value)) or name == "__reduce_ex__":
            reads = _reads.get({}).get(id(layer), [])
            if (read := f"{kind.__name__}.{name}" if is_state else f"a copy of {kind.__name__}") not in reads:
                reads.append(read)
        return value

    members = {"__getattribute__": get_attribute, "__module__": kind.__module__, "__slots__": ()}
    return type(kind)(kind.__name__, (kind,), members)


def _is_fixed(name: str, value: object) -> bool:
    holds_envs = isinstance(value, list | tuple) and bool(value) and is_env(value[0])
    describes = name in _SETTINGS or "space" in name or isinstance(value, gym.Space | Record)
    return describes or holds_envs or is_env(value) or callable(value)
