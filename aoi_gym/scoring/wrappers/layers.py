"""Walking and copying a chain of Gymnasium and Stable-Baselines3 wrappers. The latter are known by name alone."""

import copy
import re
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from aoi_gym.env import AoIEnv
from aoi_gym.errors import InputError
from aoi_gym.scenario import Scenario
from aoi_gym.scoring.differences import differing_fields
from aoi_gym.simulation.batch import Batch
from aoi_gym.vector_env import AoIVectorEnv

_LIBRARIES = ("gymnasium", "stable_baselines3", "aoi_agents")
# These write files or open windows, and change nothing that a policy sees. Copies leave them out.
_RECORDERS = {"Monitor", "VecMonitor", "RecordVideo", "VecVideoRecorder", "HumanRendering", "RenderCollection"}
# These change neither observations nor actions.
PASSIVE = _RECORDERS | {
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset", "VecCheckNan", "RecordEpisodeStatistics"),
    *("NormalizeReward", "ClipReward", "TransformReward", "DictInfoToList"),
    *("SyncVectorEnv", "DummyVecEnv", "SB3VecEnv", "TrainingEnv"),
}
_IN_OTHER_PROCESSES = {"AsyncVectorEnv", "SubprocVecEnv"}
_LEARNING_SWITCHES = ("_update_running_mean", "update_running_mean", "training")

Core = AoIEnv | AoIVectorEnv


def library_name(layer: object) -> str | None:
    """Return the name of a library's own class; None for a user's, whatever it is called."""
    kind = type(layer)
    return kind.__name__ if kind.__module__.partition(".")[0] in _LIBRARIES else None


def is_sb3(layer: object) -> bool:
    return any(base.__name__ == "VecEnv" for base in type(layer).__mro__)


def is_env(thing: object) -> bool:
    return isinstance(thing, gym.Env | gym.vector.VectorEnv) or is_sb3(thing)


def chain(env: Any) -> list[Any]:
    """Return the layers from the outermost to our env. Of a list of envs, the first stands for all."""
    layers = [env]
    while not isinstance(layers[-1], Core):
        layers.append(_inner(layers[-1]))
    return layers


def frozen_copy(env: Any, make_batch: Callable[[Scenario, int], Batch] = Batch) -> Any:
    """Return a copy whose running statistics stand still, around new batches of episodes."""
    return _copy(env, make_batch, {})


def _inner(layer: Any) -> Any:
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return layer.env
    own = vars(layer)
    inner = own["envs"][0] if isinstance(own.get("envs"), list) else own.get("venv", own.get("_envs"))
    if inner is None:
        raise InputError(f"found no aoi-gym env inside {type(layer).__name__}. Pass one, with its wrappers, or an id.")
    return inner


def _copy(layer: Any, make_batch: Callable[[Scenario, int], Batch], memo: dict[int, Any]) -> Any:
    """`memo` is `deepcopy`'s, so that whatever refers to a layer refers to that layer's twin in the copy."""
    name = library_name(layer)
    if name in _RECORDERS:
        memo[id(layer)] = _copy(_inner(layer), make_batch, memo)
        return memo[id(layer)]
    if name in _IN_OTHER_PROCESSES:
        return _copy(_local_stand_in(layer), make_batch, {})
    own = vars(layer)
    twin = memo[id(layer)] = object.__new__(type(layer))
    if isinstance(layer, Core):
        memo[id(layer.scenario)] = layer.scenario
        memo[id(layer.batch)] = make_batch(layer.scenario, layer.batch.size)
    elif isinstance(envs := own.get("envs"), list):
        _check_alike(envs)
        memo[id(envs)] = [_copy(envs[0], make_batch, {} if at else memo) for at in range(len(envs))]
    else:
        memo[id(_inner(layer))] = _copy(_inner(layer), make_batch, memo)
    for shared in ("class_attributes", "env_fns"):  # never changed, and not always possible to copy
        if shared in own:
            memo[id(own[shared])] = own[shared]
    try:
        vars(twin).update(copy.deepcopy(own, memo))
    except Exception as error:  # an open file, a lock, a tensor with gradients
        raise InputError(
            f"cannot copy the wrapper {type(layer).__name__} ({error}), and evaluation never steps your own env. "
            "Pass an env without it, or give it attributes that copy.deepcopy can copy."
        ) from None
    vars(twin).update({switch: False for switch in _LEARNING_SWITCHES if own.get(switch) is True})
    return twin


def _check_alike(envs: list[Any]) -> None:
    scenarios = [chain(env)[-1].scenario for env in envs]
    if any(differing_fields(scenario, scenarios[0]) for scenario in scenarios):
        raise InputError(
            "the envs of this vector env have different scenarios. Pass one with the scenario to score on."
        )


def _local_stand_in(envs: Any) -> Any:
    """Envs in other processes cannot be copied, but they can be replaced if their wrappers change nothing."""
    kind = type(envs).__name__
    local = "DummyVecEnv" if is_sb3(envs) else "SyncVectorEnv"
    if envs.closed:
        raise InputError(f"this {kind} is closed, so it cannot say what it held. Pass an open one, or a {local}.")
    ask = envs.env_method if is_sb3(envs) else envs.call
    wrappers = re.findall(r"<(\w+)", ask("__str__")[0].partition("<AoIEnv")[0])  # from <Monitor<TimeLimit<AoIEnv ...
    if active := [name for name in wrappers if name not in PASSIVE]:
        raise InputError(
            f"this {kind} keeps {', '.join(active)} in other processes, where evaluation cannot copy it. Pass a "
            f"{local} of the same envs, or a single one, with any running statistics copied in."
        )
    scenario = envs.get_attr("scenario")[0]
    limit = envs.get_attr("_max_episode_steps")[0] if "TimeLimit" in wrappers else scenario.steps
    makers = [lambda: gym.wrappers.TimeLimit(AoIEnv(scenario), limit)] * envs.num_envs
    library = sys.modules["stable_baselines3.common.vec_env"] if is_sb3(envs) else gym.vector
    return getattr(library, local)(makers)
