"""Training under a `Trial`, reading results, and the built-in agents: baselines, the oracle and the optimum."""

import importlib
from typing import TYPE_CHECKING, Any

from aoi_agents.moved import keep_former_paths

if TYPE_CHECKING:
    from aoi_agents.baselines.generic import Greedy, Optimal, Random
    from aoi_agents.baselines.relay.agents import BestEffort, TwoSmallest
    from aoi_agents.baselines.relay.belief import Belief
    from aoi_agents.baselines.relay.oracle import Oracle
    from aoi_agents.baselines.relay.thresholds import Threshold
    from aoi_agents.baselines.schedulers import Index, MaxWeight, OldestFirst, TunedRule
    from aoi_agents.baselines.slotted.agents import Myopic, Whittle
    from aoi_agents.study.results import load_results
    from aoi_agents.train.loading import load
    from aoi_agents.train.sb3.vec_env import SB3VecEnv
    from aoi_agents.train.trial import Trial
    from aoi_gym.scoring import Argmax, Stochastic

__all__ = [
    "Argmax",
    "Belief",
    "BestEffort",
    "Greedy",
    "Index",
    "MaxWeight",
    "Myopic",
    "OldestFirst",
    "Optimal",
    "Oracle",
    "Random",
    "SB3VecEnv",
    "Stochastic",
    "Threshold",
    "Trial",
    "TunedRule",
    "TwoSmallest",
    "Whittle",
    "load",
    "load_results",
]

# Each name is imported when first used: `aoi-gym --help` must not wait for Numba, nor a baseline for torch.
_HOMES = {
    "aoi_agents.baselines.generic": ("Greedy", "Optimal", "Random"),
    "aoi_agents.baselines.relay.agents": ("BestEffort", "TwoSmallest"),
    "aoi_agents.baselines.relay.belief": ("Belief",),
    "aoi_agents.baselines.relay.oracle": ("Oracle",),
    "aoi_agents.baselines.relay.thresholds": ("Threshold",),
    "aoi_agents.baselines.schedulers": ("Index", "MaxWeight", "OldestFirst", "TunedRule"),
    "aoi_agents.baselines.slotted.agents": ("Myopic", "Whittle"),
    "aoi_agents.study.results": ("load_results",),
    "aoi_agents.train.loading": ("load",),
    "aoi_agents.train.sb3.vec_env": ("SB3VecEnv",),
    "aoi_agents.train.trial": ("Trial",),
    "aoi_gym.scoring": ("Argmax", "Stochastic"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


keep_former_paths()
