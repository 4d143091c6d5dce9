"""Keeping a policy as it is now, in memory and in `policy.safetensors`. A model or a module can be kept."""

import copy
import dataclasses
import json
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym import Agent, InputError, Task
from aoi_gym.core import Json, check_format
from aoi_gym.scoring import Chooser, Flatten, Normalise, Player, Policies, Stack, Twin, Wrappers, is_module, sb3

FORMAT = 2
_TWINS = {kind.__name__: kind for kind in (Normalise, Stack, Flatten)}
_BY_HAND = "To take the weights alone: net.load_state_dict(safetensors.torch.load_file({!r}))"
NOT_KEPT = (
    "no copy of this policy was kept, as it is a function, an agent or a loop, or cannot be copied. Report a model or "
    "aoi_agents.Argmax(net). Or save your own whenever `trial.report(policy) == trial.best_validation_cost`."
)


def copy_of(player: Player) -> Player | None:
    """Return a player that further training does not change, or None if there can be none."""
    if not player.actors or not all(actor.is_model or is_module(actor.called) for actor in player.actors):
        return None
    models = [actor.called for actor in player.actors if sb3.is_model(actor.called)]
    copies: dict[int, Any] = {id(part): None for model in models for part in _only_for_training(model)}
    try:
        policy = copy.deepcopy(player.policy, copies)
    except (TypeError, RuntimeError, pickle.PicklingError):  # it holds a lock, a file, or a tensor with a history
        return None
    for model in models:
        copies[id(model)].aoi_gym_exposures = sb3.exposures(model)
    return Player(policy, player.task, player.wrappers, player.deterministic)


def _only_for_training(model: Any) -> list[Any]:
    envs = [model.get_env(), model.get_vec_normalize_env()] if hasattr(model, "get_env") else []
    return [*envs, *(getattr(model, name, None) for name in ("replay_buffer", "rollout_buffer", "logger"))]


def for_the_user(player: Player) -> Any:
    """Return the policy itself, unless its score also depends on wrappers or on its mode."""
    return player if player.wrappers or player.deterministic is False else player.policy


def to_bytes(player: Player) -> bytes | None:
    """Return the content of the file: the state dict, with the wrappers as metadata. None if it has no weights."""
    if (module := _module_of(player.policy)) is None:
        return None
    from safetensors.torch import save

    state = {
        name: tensor.detach().cpu().contiguous().clone()
        for name, tensor in module.state_dict().items()
        if hasattr(tensor, "detach")
    }
    facts = {
        "wrappers": player.wrappers.names,
        "twins": list(map(_twin_as_json, player.wrappers.twins)),
        "exploration_rate": sb3.exploration_rate(player.policy),
    }
    return save(state, metadata={"format": "pt", "aoi_gym_format": str(FORMAT), "aoi_gym": json.dumps(facts)})


def restored(path: Path, policy: Policies, task: Task, deterministic: bool | None) -> Player:
    """Put the stored weights into a policy of the same shape, and that behind the stored wrappers."""
    import safetensors.torch

    try:
        with safetensors.safe_open(path, framework="pt") as file:
            metadata = file.metadata()
        check_format(int(metadata["aoi_gym_format"]), FORMAT, str(path))
        facts = json.loads(metadata.get("aoi_gym", "{}"))  # format 1 has the weights alone
        wrappers = Wrappers(tuple(facts.get("wrappers", ())), None, tuple(map(_twin_from, facts.get("twins", ()))))
        state = safetensors.torch.load_file(path)
    except (OSError, safetensors.SafetensorError, LookupError, TypeError, json.JSONDecodeError) as error:
        raise InputError(f"{path}: the file is damaged ({error}). Copy the run folder again.") from None
    if len(wrappers.twins) < len(wrappers.names):
        raise InputError(f"it was tested behind {wrappers.names[0]}, which cannot be stored. {by_hand(path)}")
    if (module := _module_of(policy)) is None:
        raise InputError("give a policy of the kind that was reported, to put the weights into, such as Argmax(net)")
    try:
        module.load_state_dict(state)
    except RuntimeError as error:
        raise InputError(f"{path} does not fit this network: {' '.join(str(error).split())}") from None
    if facts.get("exploration_rate") is not None:
        vars(policy)["exploration_rate"] = facts["exploration_rate"]
    return Player(policy, task, wrappers, deterministic)


def by_hand(path: Path) -> str:
    return _BY_HAND.format(str(path))


def _module_of(policy: Any) -> Any:
    """Return the module that holds a policy's weights, or None. For a dict by agent, their names go before theirs."""
    if isinstance(policy, Mapping):
        import torch

        modules = {agent: _module_of(own) for agent, own in policy.items()}
        return None if None in modules.values() else torch.nn.ModuleDict(modules)
    if isinstance(policy, Agent):
        policy = policy.function if isinstance(policy, Chooser) else None
    return next(filter(is_module, [policy, getattr(policy, "policy", None)]), None)


def _twin_as_json(twin: Twin) -> Json:
    fields = {
        name: {"dtype": value.dtype.name, "values": value.tolist()} if isinstance(value, np.ndarray) else value
        for name, value in dataclasses.asdict(twin).items()
    }
    return {"kind": type(twin).__name__, "fields": fields}


def _twin_from(stored: Json) -> Twin:
    fields: Json = {
        name: np.array(value["values"], value["dtype"]) if isinstance(value, dict) else value
        for name, value in stored["fields"].items()
    }
    return _TWINS[stored["kind"]](**fields)
