"""What a Stable-Baselines3 model shows of the env that it was trained on, and whether another env is like that one."""

import contextlib
import dataclasses
import sys
from collections import Counter
from typing import Any

import gymnasium as gym
import numpy as np

from aoi_gym.core import InputError, Task
from aoi_gym.energy import Exposure, exposures_of
from aoi_gym.scoring.wrappers import Normalise, Wrappers, active_layers, name_of, twin_of, unwrapped

_REMEDY = "Pass the env that it was trained on, with its wrappers and their statistics: evaluate(model, env)."


def is_model(policy: object) -> bool:
    library = sys.modules.get("stable_baselines3.common.base_class")
    return library is not None and isinstance(policy, library.BaseAlgorithm | library.BasePolicy)


def exploration_rate(model: Any) -> float | None:
    """The libraries' DQNs toss one coin for a whole batch. Knowing its odds, we can toss one for each episode."""
    is_theirs = is_model(model) and model.predict.__module__.startswith(("stable_baselines3.", "sb3_contrib."))
    return getattr(model, "exploration_rate", None) if is_theirs else None


def exposures(model: Any) -> list[Exposure] | None:
    """Return the traces that a model has met. Our runs tell their models; any other may still hold its envs."""
    if (stored := getattr(model, "aoi_gym_exposures", None)) is not None:
        return [Exposure(*row) for row in stored]
    task, _ = _training_env(model)
    return None if task is None else exposures_of(task)


def with_own_normaliser(model: Any, wrappers: Wrappers) -> Wrappers:
    """Add the `VecNormalize` that a model holds, if that is all that these wrappers lack."""
    task, trained = _training_env(model)
    if task and tuple(map(name_of, trained)) == (*wrappers.names, "VecNormalize"):
        twins = filter(None, [*wrappers.twins, twin_of(trained[-1], task)])
        return dataclasses.replace(wrappers, names=(*wrappers.names, "VecNormalize"), twins=tuple(twins))
    return wrappers


def check_fit(model: Any, task: Task, wrappers: Wrappers) -> None:
    """Refuse a model that would meet other observations, actions or masks than it was trained on."""
    space, given = getattr(model, "observation_space", None), wrappers.space("observation_space", task)
    names = getattr(model, "observation_names", None)
    task.check_model(names, None if wrappers else space)
    if isinstance(space, gym.spaces.Box) and isinstance(given, gym.spaces.Box):
        shape = wrappers.new_filter()(np.zeros((1, *task.agent_axis, *given.shape))).shape[1 + len(task.agent_axis) :]
        if space.shape != shape:
            raise InputError(
                f"the model was trained on observations of shape {space.shape}, but this env's have shape {shape}. "
                + _REMEDY
            )
    if names is not None and tuple(names) != task.observation_names:
        raise InputError(
            f"the model was trained on the observations ({', '.join(names)}), "
            f"but this env gives ({', '.join(task.observation_names)})"
        )
    own, offered = getattr(model, "action_space", None), wrappers.space("action_space", task)
    if isinstance(own, gym.Space) and own != offered and not (own.shape == offered.shape and _is_unbounded(offered)):
        raise InputError(f"the model's action space is {own}, but this env's is {offered}. {_REMEDY}")
    if lacking := _lacking(model, task, wrappers):
        raise InputError(f"the model was trained behind {lacking}, which this env lacks. {_REMEDY}")


def _lacking(model: Any, task: Task, wrappers: Wrappers) -> str | None:
    _, trained = _training_env(model)
    if missing := Counter(map(name_of, trained)) - Counter(wrappers.names):
        return ", ".join(missing)
    counts = [twin.count for twin in wrappers.twins if isinstance(twin, Normalise)]
    own = [twin.count for layer in trained if isinstance(twin := twin_of(layer, task), Normalise)]
    if own and counts and counts[0] < own[0] / 2:
        return "a normaliser with other statistics"
    if counts or wrappers.single is not None:
        return None

    # A model that was saved has lost its env. It keeps its space, and its last observations, which raw lie within
    # ours. Loading it with an env clears those, but not the originals that `VecNormalize` left beside them.
    space, last = getattr(model, "observation_space", None), getattr(model, "_last_obs", None)
    if isinstance(space, gym.spaces.Box) and not wrappers and not hasattr(model, "observation_names"):
        is_rescaled = (space.high == 1).all() and not (task.observation_space.high == 1).all()
        if is_rescaled or (space.low != task.observation_space.low).any():
            return "a wrapper that scales its observations"
    if isinstance(last, np.ndarray):
        return "VecNormalize" if (last < task.observation_space.low.min()).any() else None
    has_originals = getattr(model, "_last_original_obs", None) is not None and not hasattr(model, "replay_buffer")
    return "VecNormalize" if has_originals and model.get_vec_normalize_env() is None else None


def _training_env(model: Any) -> tuple[Task | None, list[Any]]:
    """Return the task of a model's env and, from it outwards, the wrappers that matter, if we can see into one."""
    if (env := getattr(model, "get_env", lambda: None)()) is not None:
        with contextlib.suppress(InputError):
            task, layers = unwrapped(env)
            return task, active_layers(layers, task)[::-1]
    return None, []


def _is_unbounded(space: gym.Space[Any]) -> bool:
    """As that of `ClipAction` is."""
    return isinstance(space, gym.spaces.Box) and bool(np.isinf([space.low, space.high]).all())
