"""Walking a chain of wrappers, whichever library they come from. None is imported before the user has done so."""

import contextlib
import functools
import pkgutil
import re
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym

from aoi_gym.basics.ownership import is_trusted
from aoi_gym.core.batch import Batch
from aoi_gym.env import AoIEnv
from aoi_gym.errors import InputError

_SB3 = "stable_baselines3.common"
_VEC = f"{_SB3}.vec_env"
_ENVS = ("gymnasium:Env", "gymnasium.vector:VectorEnv", f"{_VEC}:VecEnv", "pettingzoo:ParallelEnv", "pettingzoo:AECEnv")
_IN_OTHER_PROCESSES = ("gymnasium.vector:AsyncVectorEnv", f"{_VEC}:SubprocVecEnv")
# These make videos or open windows, and change nothing that a policy sees. Copies leave them out.
_RECORDERS = (
    *(f"gymnasium.wrappers{kind}:{name}" for kind in ("", ".vector") for name in ("RecordVideo", "HumanRendering")),
    "gymnasium.wrappers:RenderCollection",
    f"{_VEC}:VecVideoRecorder",
)
_OF_REWARDS = ("RecordEpisodeStatistics", "NormalizeReward", "ClipReward", "TransformReward")
# These should change neither observations nor actions. `env_checks.py` makes sure of it.
_PASSIVE = (
    *_RECORDERS,
    *(
        f"gymnasium.wrappers:{name}"
        for name in ("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset", *_OF_REWARDS)
    ),
    *(f"gymnasium.wrappers.vector:{name}" for name in ("DictInfoToList", *_OF_REWARDS)),
    "gymnasium.vector:SyncVectorEnv",
    f"{_SB3}.monitor:Monitor",
    *(f"{_VEC}:{name}" for name in ("VecMonitor", "VecCheckNan", "DummyVecEnv")),
    *(f"pettingzoo.utils.conversions:{name}_wrapper" for name in ("parallel_to_aec", "aec_to_parallel")),
    "pettingzoo.utils.wrappers:OrderEnforcingWrapper",
    *(f"supersuit.vector:{name}" for name in ("MarkovVectorEnv", "ConcatVecEnv")),
    "supersuit.vector.sb3_vector_wrapper:SB3VecEnvWrapper",
)
_USUAL_PLACES = ("env", "venv", "envs")


def loaded(*paths: str) -> tuple[type, ...]:
    """Return the classes at these `module:name` paths, as far as they have been imported."""
    return tuple(kind for path in paths if path.partition(":")[0] in sys.modules and (kind := _resolved(path)))


@functools.cache
def _resolved(path: str) -> type | None:
    try:
        return pkgutil.resolve_name(path)
    except AttributeError:  # another version of the library
        return None


def is_env(thing: object) -> bool:
    return issubclass(type(thing), loaded(*_ENVS))


def is_sb3(layer: object) -> bool:
    return isinstance(layer, loaded(f"{_VEC}:VecEnv"))


def is_pettingzoo(layer: object) -> bool:
    return isinstance(layer, loaded("pettingzoo:ParallelEnv", "pettingzoo:AECEnv"))


def is_recorder(layer: object) -> bool:
    return type(layer) in loaded(*_RECORDERS)


def in_other_processes(layer: object) -> bool:
    return issubclass(type(layer), loaded(*_IN_OTHER_PROCESSES))


def is_passive(layer: object) -> bool:
    """Our own envs are so too. A subclass of the user's is not."""
    return type(layer) in loaded(*_PASSIVE) or is_trusted(type(layer))


def is_core(layer: object) -> bool:
    return isinstance(vars(layer).get("batch"), Batch)


def way_to_masks(layer: Any) -> Callable[[], Any] | None:
    """Return how a loop gets the action masks that this very layer gives, if it gives any."""
    if "action_masks" in vars(layer) or hasattr(type(layer), "action_masks"):
        return layer.action_masks
    forwarding = [kind.env_method for kind in loaded(f"{_VEC}:VecEnvWrapper")]  # type: ignore[attr-defined]
    if is_sb3(layer) and not is_passive(layer) and type(layer).env_method not in forwarding:
        return functools.partial(layer.env_method, "action_masks")
    return None


def inner_envs(layer: Any) -> list[Any]:
    """Return the env that a wrapper holds, or the envs that a vector env does."""
    own = vars(layer)
    for name in sorted(own, key=lambda name: name not in _USUAL_PLACES):
        members = own[name] if isinstance(own[name], list | tuple) else [own[name]]
        if members and is_env(members[0]):
            return list(members)
    raise InputError(
        f"found no aoi-gym env inside {type(layer).__name__}. Pass one that lies in this process, with its wrappers, "
        "or an id."
    )


def chain(env: Any) -> list[Any]:
    """Return the layers from the outermost to our env. Of a list of envs, the first stands for all."""
    layers = [env]
    while not is_core(layers[-1]):
        layers.append(inner_envs(layers[-1])[0])
    return layers


def layers_in(things: list[Any]) -> list[Any]:
    """Return the layers of those of these things that are envs with one of ours inside."""
    layers = []
    for env in filter(is_env, things):
        with contextlib.suppress(InputError):
            layers += chain(env)
    return layers


def local_stand_in(envs: Any) -> Any:
    """Envs in other processes cannot be copied, but they can be replaced if their wrappers change nothing."""
    kind = type(envs).__name__
    local = loaded(f"{_VEC}:DummyVecEnv")[0] if is_sb3(envs) else gym.vector.SyncVectorEnv
    if envs.closed:
        raise InputError(
            f"this {kind} is closed, so it cannot say what it held. Pass an open one, or a {local.__name__}."
        )
    # Fetching the wrappers themselves could kill a worker that fails to pickle them, so their names must do.
    ask = envs.env_method if is_sb3(envs) else envs.call
    wrappers = re.findall(r"<(\w+)", ask("__str__")[0].partition("<AoIEnv")[0])  # from <Monitor<TimeLimit<AoIEnv ...
    if active := [name for name in wrappers if not any(path.endswith(f":{name}") for path in _PASSIVE)]:
        raise InputError(
            f"this {kind} keeps {', '.join(active)} in other processes, where evaluation cannot copy it. Pass a "
            f"{local.__name__} of the same envs, or a single one, with any running statistics copied in."
        )
    scenario = envs.get_attr("scenario")[0]
    limit = envs.get_attr("_max_episode_steps")[0] if "TimeLimit" in wrappers else scenario.steps
    return local([lambda: gym.wrappers.TimeLimit(AoIEnv(scenario), limit)] * envs.num_envs)
