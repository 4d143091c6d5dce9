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
    "families.relay.agents": "baselines.relay.agents",
    "families.slotted.agents": "baselines.slotted.agents",
    "stochastic": "",
    "schedulers": "baselines.schedulers",
    **{f"{folder}{name}": f"baselines.relay.{name}" for folder in ("", "families.relay.") for name in _RELAY},
    **dict.fromkeys(("rules", "families.relay.rules", "families.relay.scheduling"), "baselines.rules.relay"),
    "families.slotted.scheduling": "baselines.rules.slotted",
    **dict.fromkeys(("families.relay.family", "families.slotted.family"), "moved"),
}


class RelayFamily:
    """A pickled agent holds one of these, which it no longer uses."""


SlottedFamily = RelayFamily


def keep_former_paths() -> None:
    """Nothing is imported before it is asked for."""
    for old, new in _MOVED.items():
        name = f"aoi_agents.{old}"
        module = sys.modules[name] = ModuleType(name)
        vars(module)["__getattr__"] = functools.partial(_attribute, f"aoi_agents.{new}".rstrip("."))
        while name := name.rpartition(".")[0]:  # an import passes through each package on the way
            sys.modules.setdefault(name, ModuleType(name))


def _attribute(home: str, name: str) -> Any:
    if name.startswith("__"):  # as tools ask that look through all modules
        raise AttributeError(name)
    return getattr(importlib.import_module(home), name)
