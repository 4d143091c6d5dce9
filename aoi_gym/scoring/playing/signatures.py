"""Telling from a policy's arguments whether it takes a mask or a memory. We guess as little as the releases allow."""

import inspect
import numbers
import re
from collections.abc import Callable
from typing import Any

from aoi_gym.basics.validation import signature_of

Parameters = dict[str, inspect.Parameter]

OFFERED = ("episode_start", "deterministic")  # keywords of Stable-Baselines3's predict()
MASKS = ("action_masks", "action_mask")
_SOUNDS_LIKE_A_MEMORY = re.compile(r"state|hid|mem|carry|^h(x|c|0)?$")
_IS_CALLED_A_MEMORY = re.compile(r"state|hidden|memory|carry")
_IS_SOMETHING_ELSE = re.compile(r"(\w+_)?masks?|act(ion)?s?|temp(erature)?|eps(ilon)?|rng|generator|seed|info|device")


def parameters_of(function: Callable[..., Any]) -> Parameters | None:
    """None for some functions that are written in C."""
    if schema := getattr(function, "schema", None):  # TorchScript
        kind, empty = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.empty
        return {
            each.name: inspect.Parameter(
                each.name, kind, default=each.default_value if each.has_default_value() else empty
            )
            for each in schema.arguments
            if each.name != "self"
        }
    try:
        return dict(signature_of(function).parameters)
    except (TypeError, ValueError):
        return None


def takes_any_keyword(parameters: Parameters) -> bool:
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())


def state_parameter(parameters: Parameters | None) -> tuple[str | None, bool]:
    """Return how a memory is passed, and whether one must be, even at the start.

    The first is a keyword, "" for the second position, or None if there is no place for a memory.
    """
    if parameters is None or (parameters and next(iter(parameters.values())).kind is inspect.Parameter.VAR_POSITIONAL):
        return "", False
    candidates = list(filter(_could_be_a_memory, [*parameters.values()][1:]))
    if not candidates:
        return None, False
    # Of several, that which is named as a memory is, and else that which has no value of its own.
    found = min(candidates, key=lambda each: (not _SOUNDS_LIKE_A_MEMORY.search(each.name), each.default is not None))
    is_positional = found.kind in (found.POSITIONAL_ONLY, found.VAR_POSITIONAL)
    return "" if is_positional else found.name, found.default is found.empty and found.kind is not found.VAR_POSITIONAL


def _could_be_a_memory(parameter: inspect.Parameter) -> bool:
    name = parameter.name
    if name in OFFERED or parameter.kind is parameter.VAR_KEYWORD or _IS_SOMETHING_ELSE.fullmatch(name):
        return False
    if isinstance(parameter.default, numbers.Number | str):  # a setting, such as a temperature
        return bool(_IS_CALLED_A_MEMORY.fullmatch(name)) and not isinstance(parameter.default, bool)
    return True
