"""The former paths of modules, which saved models and pickles from earlier releases name."""

import functools
import importlib
import sys
from types import ModuleType
from typing import Any

_RELAY = "families.relay"
MOVED = {
    "learning.features": f"{_RELAY}.features",
    "learning.settings": "config.settings",
    "optimal": "",
    "runs.folder": "results.folder",
    **{name: f"{_RELAY}.{name}" for name in ("belief", "oracle", "rules", "thresholds")},
}


def keep_former_paths() -> None:
    """Nothing is imported before it is asked for."""
    for old, new in MOVED.items():
        module = sys.modules[f"aoi_agents.{old}"] = ModuleType(f"aoi_agents.{old}")
        vars(module)["__getattr__"] = functools.partial(_attribute, f"aoi_agents.{new}".rstrip("."))


def _attribute(home: str, name: str) -> Any:
    if name.startswith("__"):  # as tools ask that look through all modules
        raise AttributeError(name)
    return getattr(importlib.import_module(home), name)
