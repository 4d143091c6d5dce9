"""The former paths of modules that stored data names: a Gymnasium spec its entry point, and a pickle its classes."""

import importlib
import sys
from types import ModuleType

_RELAY = ("scenario", "observations", "control")
_RESULTS = (
    "online.result",
    "online.numbering",
    "online.regret_split",
    "online.per_node",
    "offline.schedules",
    "long_run",
)
_MOVED = {
    "env": "envs.single",
    "vector_env": "envs.vector",
    "costs": "core.costs",
    "scenario": "relay.scenario",
    "observations": "relay.observations",
    "simulation.control": "relay.control",
    "scoring.statistics": "core.statistics",
    "basics.statistics": "core.statistics",
    "basics.grid": "core.steps",
    "theory.online.long_run": "relay.solvers.long_run",
    **{f"theory.{name}": f"relay.solvers.{name}" for name in _RESULTS},
    **{f"tasks.relay.solvers.{name}": f"relay.solvers.{name}" for name in _RESULTS},
    **{f"tasks.relay.{name}": f"relay.{name}" for name in _RELAY},
    **{f"tasks.slotted.{name}": f"slotted.{name}" for name in ("network", "observations")},
    **{f"tasks.slotted.{name}": f"slotted.batteries.{name}" for name in ("kinds", "source")},
}


def keep_former_paths() -> None:
    for old, new in _MOVED.items():
        name = f"aoi_gym.{old}"
        sys.modules[name] = importlib.import_module(f"aoi_gym.{new}")
        while name := name.rpartition(".")[0]:  # an import passes through each package on the way
            sys.modules.setdefault(name, ModuleType(name))
