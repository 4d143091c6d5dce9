"""Calling torch modules. Torch is never imported here: whoever has a module has imported it."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import InputError, signature_of


def is_module(thing: object) -> bool:
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)


def as_array(answer: Any) -> NDArray[Any]:
    """Take a tensor too, from any device and with or without gradients."""
    if not hasattr(answer, "detach"):
        return np.asarray(answer)
    is_bfloat = answer.dtype is sys.modules["torch"].bfloat16  # which NumPy lacks
    return (answer.float() if is_bfloat else answer).numpy(force=True)


def across(combine: Callable[..., Any], *batches: Any) -> Any:
    """Combine arrays, or dicts and tuples of them entry by entry, as a wrapper's observations may be."""
    if isinstance(batches[0], dict):
        return {key: across(combine, *(batch[key] for batch in batches)) for key in batches[0]}
    if isinstance(batches[0], tuple):
        return tuple(across(combine, *entries) for entries in zip(*batches, strict=True))
    return None if batches[0] is None else combine(*batches)


def taking_arrays(function: Any) -> Callable[..., Any]:
    """Return a function as it is. A module is called without gradients, and with tensors like its weights."""
    if not is_module(function):
        return function
    torch = sys.modules["torch"]
    weights = next((tensor for tensor in function.parameters() if tensor.is_floating_point()), torch.zeros(0))
    dtype, device = weights.dtype, weights.device
    is_like_ours = dtype is torch.float32 and device.type == "cpu"

    def as_tensor(array: Any) -> Any:
        if not isinstance(array, np.ndarray):
            return array
        tensor = torch.from_numpy(array)
        if is_like_ours and tensor.dtype is dtype:
            return tensor
        return tensor.to(device, dtype if tensor.is_floating_point() else None)

    def call(obs: Any, **given: Any) -> Any:
        tensors = {name: value if name == "state" else as_tensor(value) for name, value in given.items()}
        with torch.no_grad():
            return function(across(as_tensor, obs), **tensors)

    return call


@contextlib.contextmanager
def evaluation_mode(things: Iterable[Any]) -> Iterator[None]:
    """Put those that are modules in evaluation mode, and each of their parts back as it was afterwards."""
    with contextlib.ExitStack() as restore:
        for module in filter(is_module, things):
            modes = [(part, part.training) for part in module.modules()]
            if any(is_training for _, is_training in modes):
                _check_switches(module)
                restore.callback(_restore_modes, modes)
                module.eval()
        yield


def _restore_modes(modes: list[tuple[Any, bool]]) -> None:
    for part, was_training in modes:
        if part.training != was_training:  # a parent's `train` has set its children too
            part.train(was_training)


def _check_switches(module: Any) -> None:
    """Some learners give the name `train` to their update, which `eval()` would then run."""
    usual = sys.modules["torch"].nn.Module.train
    for part in module.modules():
        if type(part).train is not usual and list(signature_of(part.train).parameters) != ["mode"]:
            raise InputError(
                f"{type(part).__name__}.train() does not take a `mode`, so we cannot put it in evaluation mode. "
                "Rename that method, or hand in a function: lambda obs: net(torch.as_tensor(obs)).argmax(-1)"
            )


def refusing_dropout() -> contextlib.AbstractContextManager[Any]:
    """We cannot switch a network that a function calls. If its dropout is on, that would pass for intended noise."""
    if "torch" not in sys.modules:
        return contextlib.nullcontext()

    class Refusing(sys.modules["torch"].overrides.TorchFunctionMode):  # type: ignore[misc]
        def __torch_function__(self, function: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
            keywords = keywords or {}
            if "dropout" in function.__name__ and keywords.get("training") and keywords.get("p"):
                raise InputError(
                    "the policy runs a network with its dropout on. Call net.eval() before, or hand in "
                    "aoi_agents.Argmax(net). If that noise is meant, pass deterministic=False."
                )
            return function(*arguments, **keywords)

    return Refusing()
