"""Training under a `Trial`, reading results, and the built-in agents: baselines, the oracle and the optimum."""

import importlib
from typing import TYPE_CHECKING, Any

from aoi_agents.legacy.moved import keep_former_paths

if TYPE_CHECKING:
    from aoi_agents.baselines import Greedy, Optimal, Random
    from aoi_agents.benchmark.results import load_results
    from aoi_agents.families.relay.agents import BestEffort, TwoSmallest
    from aoi_agents.families.relay.belief import Belief
    from aoi_agents.families.relay.oracle import Oracle
    from aoi_agents.families.relay.thresholds import Threshold
    from aoi_agents.families.slotted.agents import Whittle
    from aoi_agents.learning.vec_env import SB3VecEnv
    from aoi_agents.results.folder import load
    from aoi_agents.runs.trial import Trial
    from aoi_agents.schedulers import Index, MaxWeight, OldestFirst, TunedRule
    from aoi_agents.stochastic import Argmax, Stochastic

__all__ = [
    "Argmax",
    "Belief",
    "BestEffort",
    "Greedy",
    "Index",
    "MaxWeight",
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
    "Argmax": "stochastic",
    "Belief": "families.relay.belief",
    "Index": "schedulers",
    "MaxWeight": "schedulers",
    "OldestFirst": "schedulers",
    "BestEffort": "families.relay.agents",
    "TunedRule": "schedulers",
    "Whittle": "families.slotted.agents",
    "TwoSmallest": "families.relay.agents",
    "Oracle": "families.relay.oracle",
    "SB3VecEnv": "learning.vec_env",
    "Stochastic": "stochastic",
    "Threshold": "families.relay.thresholds",
    "Trial": "runs.trial",
    "load": "results.folder",
    "load_results": "benchmark.results",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'baselines')}"), name)


def __dir__() -> list[str]:
    return __all__


keep_former_paths()
