"""Batches of observations, which may be arrays, tensors, or dicts and tuples of them."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Rows = Any  # each leaf has a row for each episode


def across(combine: Callable[[list[Any]], Any], parts: Sequence[Rows]) -> Rows:
    """Combine batches leaf by leaf."""
    if isinstance(parts[0], dict):
        return {key: across(combine, [part[key] for part in parts]) for key in parts[0]}
    if isinstance(parts[0], tuple):
        return tuple(across(combine, entries) for entries in zip(*parts, strict=True))
    return None if parts[0] is None else combine(list(parts))


def take(batch: Rows, index: Any) -> Rows:
    """Return a copy of some rows, with no way back to the others."""
    return across(lambda leaves: _copied(leaves[0][index]), [batch])


def joined(batches: Sequence[Rows]) -> Rows:
    return across(_concatenated, batches)


def as_one_row(observation: Any) -> Rows:
    return across(lambda leaves: (leaves[0] if is_tensor(leaves[0]) else np.asarray(leaves[0]))[None], [observation])


def leaves_of(batch: Rows) -> list[Any]:
    found: list[Any] = []
    across(found.extend, [batch])
    return found


def are_close(one: Rows, other: Rows) -> bool:
    """Whether two batches are equal but for rounding."""
    ours, theirs = (list(map(as_array, leaves_of(each))) for each in (one, other))
    return [leaf.shape for leaf in ours] == [leaf.shape for leaf in theirs] and all(
        np.allclose(a, b, rtol=1e-4, atol=1e-5, equal_nan=True) if a.dtype.kind == "f" else np.array_equal(a, b)
        for a, b in zip(ours, theirs, strict=True)
    )


def is_tensor(value: object) -> bool:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def is_module(thing: object) -> bool:
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)


def as_array(answer: Any) -> NDArray[Any]:
    """Take a tensor too, from any device and with or without gradients."""
    if not hasattr(answer, "detach"):
        return np.asarray(answer)
    tensor = answer.detach().cpu()
    return np.asarray(tensor.float() if str(tensor.dtype) == "torch.bfloat16" else tensor)  # which NumPy lacks


def with_tensors(module: Any) -> Callable[..., Any]:
    """Return how to call a module: with tensors like its weights, and if it fails on those, with what else is usual."""
    torch = sys.modules["torch"]
    weights = next((each for each in module.parameters() if each.is_floating_point()), torch.zeros(0))
    placement = {"dtype": weights.dtype, "device": weights.device}

    def like_weights(leaves: list[Any]) -> Any:
        return torch.as_tensor(leaves[0], **placement)

    def of_own_kind(leaves: list[Any]) -> Any:
        tensor = torch.as_tensor(leaves[0], device=weights.device)
        return like_weights(leaves) if tensor.is_floating_point() else tensor

    def as_it_is(leaves: list[Any]) -> Any:
        return leaves[0]

    def call(function: Callable[..., Any], obs: Rows, masks: dict[str, Any]) -> Any:
        failures = []
        with torch.no_grad():
            for for_obs, for_masks in ((like_weights, of_own_kind), (of_own_kind, of_own_kind), (as_it_is, as_it_is)):
                try:
                    return function(across(for_obs, [obs]), **(masks and across(for_masks, [masks])))
                except Exception as error:
                    failures.append(error)
        raise failures[0]

    return call


def _copied(leaf: Any) -> Any:
    return leaf.copy() if type(leaf) is np.ndarray else _concatenated([leaf])


def _concatenated(leaves: list[Any]) -> Any:
    return sys.modules["torch"].cat(leaves) if is_tensor(leaves[0]) else np.concatenate(leaves)
