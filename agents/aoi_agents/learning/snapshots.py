"""Copies of a policy that further training cannot change."""

import copy
import sys
from collections.abc import Mapping
from typing import Any


def frozen(policy: Any) -> Any:
    """Return such a copy, or None. A function or any other object may reach state that no copy of ours would hold."""
    torch = sys.modules.get("torch")
    if isinstance(policy, Mapping):  # by agent
        copies = {name: frozen(each) for name, each in policy.items()}
        return None if any(each is None for each in copies.values()) else copies
    try:
        if torch and isinstance(policy, torch.nn.Module):
            return _network_copy(policy)
        if type(policy).__module__ == "aoi_agents.learning.agent" or _predicts_as_the_library_does(policy):
            twin = copy.copy(policy)
            twin.policy = _network_copy(policy.policy)
            vars(twin).update(env=None, _vec_normalize_env=None)
            return twin
    except Exception:  # whatever cannot be copied is tested at once instead
        return None
    return None


def _predicts_as_the_library_does(model: Any) -> bool:
    home = getattr(getattr(model, "predict", None), "__module__", "").partition(".")[0]
    return hasattr(model, "policy") and home in ("stable_baselines3", "sb3_contrib")


def _network_copy(network: Any) -> Any:
    # The library's policies keep their last distribution, whose tensors have gradients and cannot be copied.
    last = getattr(getattr(network, "action_dist", None), "distribution", None)
    return copy.deepcopy(network, {id(last): None})
