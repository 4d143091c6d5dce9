"""The former paths of modules, which programs and pickles from earlier releases name."""

import importlib
import sys
from types import ModuleType

_RELAY = "aoi_gym.tasks.relay"
_SOLVERS = [
    *("bounds", "continuous", "exact", "sources", "sources.priced"),
    *("offline", "offline.hindsight", "offline.schedules", "offline.solver"),
    *(f"online{name}" for name in ("", ".advantages", ".numbering", ".per_node", ".regret_split", ".result")),
    *(f"values{name}" for name in ("", ".action_values", ".general", ".matrices", ".states")),
]
MOVED = {
    "scenario": f"{_RELAY}.scenario",
    "observations": f"{_RELAY}.observations",
    "scoring.leaks": "aoi_gym.energy.traces.leaks",
    "scoring.statistics": "aoi_gym.basics.statistics",
    "simulation": _RELAY,
    "simulation.control": f"{_RELAY}.control",
    "simulation.episodes": f"{_RELAY}.episodes",
    "simulation.spaces": "aoi_gym.core.spaces",
    "theory.online.long_run": f"{_RELAY}.solvers.long_run",
    **{f"theory.{name}": f"{_RELAY}.solvers.{name}" for name in _SOLVERS},
}


def keep_former_paths() -> None:
    for old, new in sorted(MOVED.items()):
        parent, _, name = f"aoi_gym.{old}".rpartition(".")
        module: ModuleType = importlib.import_module(new)
        sys.modules[f"aoi_gym.{old}"] = module
        vars(sys.modules[parent]).setdefault(name, module)
