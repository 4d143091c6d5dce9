"""The former paths of modules that stored data names: a `model.zip` its features, and a pickle its agents."""

import functools
import importlib
import sys
from types import ModuleType
from typing import Any

_RELAY = ("belief", "oracle", "thresholds")
_MOVED = {
    "learning.features": "train.networks.relay",
    "families.relay.features": "train.networks.relay",
    "families.slotted.features": "train.networks.slotted",
    "learning.agent": "train.sb3.agent",
    "learning.settings": "config.settings",
    "optimal": "baselines.generic",
    "rules": "baselines.relay.rules",
    **{name: f"baselines.{name}" for name in ("stochastic", "schedulers")},
    **{name: f"baselines.relay.{name}" for name in _RELAY},
    **{
        f"families.relay.{name}": f"baselines.relay.{name}"
        for name in (*_RELAY, "agents", "family", "rules", "scheduling")
    },
    **{f"families.slotted.{name}": f"baselines.slotted.{name}" for name in ("agents", "family", "scheduling")},
}


def keep_former_paths() -> None:
    """Nothing is imported before it is asked for."""
    for old, new in _MOVED.items():
        name = f"aoi_agents.{old}"
        module = sys.modules[name] = ModuleType(name)
        vars(module)["__getattr__"] = functools.partial(_attribute, f"aoi_agents.{new}")
        while name := name.rpartition(".")[0]:  # an import passes through each package on the way
            sys.modules.setdefault(name, ModuleType(name))


def _attribute(home: str, name: str) -> Any:
    if name.startswith("__"):  # as tools ask that look through all modules
        raise AttributeError(name)
    return getattr(importlib.import_module(home), name)
