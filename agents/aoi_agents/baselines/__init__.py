"""The built-in policies and the yardsticks."""

import importlib
from typing import Any


def __getattr__(name: str) -> Any:
    """Pickles from earlier releases look for the simple agents here."""
    if name not in ("BestEffort", "Greedy", "Optimal", "Random"):
        raise AttributeError(name)
    return getattr(importlib.import_module("aoi_agents"), name)
