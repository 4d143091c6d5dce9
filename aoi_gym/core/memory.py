"""Refusing work that would not fit into memory, before the system ends the process for trying."""

import psutil

from aoi_gym.core.errors import UnavailableError


def check_memory(needed: float, what: str) -> None:
    """`needed` is in bytes."""
    if needed > (free := free_memory()):
        raise UnavailableError(f"{what} would take {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB are free")


def free_memory() -> float:
    return psutil.virtual_memory().available
