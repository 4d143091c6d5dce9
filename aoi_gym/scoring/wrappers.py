"""The wrappers between a policy and our env, frozen as they were when the policy was handed in.

The usual ones have twins that work on a whole batch. Any other is played as a copy of one single env.
"""

import copy
import re
import sys
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import InputError, Task, as_task, registry

Filter = Callable[[Any], Any]

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "pettingzoo.", "supersuit.")
_WRITERS = {"Monitor", "RecordVideo", "HumanRendering", "RenderCollection"}  # which a copy must leave out
_PASSIVE = _WRITERS | {  # the libraries' wrappers that change no observation, action or mask
    *("OrderEnforcing", "PassiveEnvChecker", "Autoreset", "RecordEpisodeStatistics", "DictInfoToList", "VectorWrapper"),
    *("NormalizeReward", "ClipReward", "TransformReward", "SyncVectorEnv", "AsyncVectorEnv"),
    *("DummyVecEnv", "SubprocVecEnv", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
    *("parallel_to_aec_wrapper", "aec_to_parallel_wrapper", "OrderEnforcingWrapper"),
    *("MarkovVectorEnv", "ConcatVecEnv", "SB3VecEnvWrapper"),
}
_INNER = ("env", "venv", "envs", "_envs", "par_env", "aec_env", "vec_envs")  # where a wrapper holds its env
_OWN_LOOP = "Play the policy yourself with aoi_gym.OwnLoop, and wrap the envs inside the loop."


class Env(Protocol):
    """An env or vector env of Gymnasium, PettingZoo or Stable-Baselines3, which share no base class."""

    @property
    def step(self) -> Callable[..., object]: ...


EnvLike = str | Task | Env


@dataclass(frozen=True)
class Normalise:
    mean: NDArray[Any]
    deviation: NDArray[Any]
    clip: float | None
    count: float  # of the observations behind these statistics

    def new_filter(self) -> Filter:
        def normalise(obs: Any) -> Any:
            scaled = (obs - self.mean) / self.deviation
            return (scaled if self.clip is None else scaled.clip(-self.clip, self.clip)).astype(np.float32)

        return normalise


@dataclass(frozen=True)
class Stack:
    """The last frames, joined along an axis, or else a new one. Before the start they are `padding`, or the first."""

    frames: int
    padding: NDArray[Any] | None
    axis: int | None

    def new_filter(self) -> Filter:
        last: deque[Any] = deque(maxlen=self.frames)

        def stack(obs: Any) -> Any:
            if not last:
                last.extend([obs if self.padding is None else np.full_like(obs, self.padding)] * self.frames)
            last.append(obs)
            return np.stack(last, axis=1) if self.axis is None else np.concatenate(last, axis=self.axis)

        return stack


@dataclass(frozen=True)
class Flatten:
    def new_filter(self) -> Filter:
        return lambda obs: obs.reshape(len(obs), -1)


Twin = Normalise | Stack | Flatten


@dataclass(frozen=True)
class Wrappers:
    """Those that may change what a policy sees or does. It is false if there are none.

    Attributes:
        names: of their classes, from the env outwards.
        single: a copy of one env with the inner ones, as far out as the last that has no twin.
        twins: of the others, from the env outwards.
    """

    names: tuple[str, ...] = ()
    single: Any = None
    twins: tuple[Twin, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.names)

    def new_filter(self) -> Filter:
        """Return what the twins make of each step's observations, for one batch of episodes."""
        filters = [twin.new_filter() for twin in self.twins]

        def through_all(obs: Any) -> Any:
            for apply in filters:
                obs = apply(obs)
            return obs

        return through_all

    def space(self, name: str, task: Task) -> Any:
        """Return one agent's `observation_space` or `action_space`, as it is before the twins."""
        space = getattr(task if self.single is None else self.single, name)
        return space(task.agents[0]) if callable(space) else space


def task_and_wrappers(env: EnvLike, **fields: Any) -> tuple[Task, Wrappers]:
    """Take an id of ours or of the user's, a task, or an env of any library. That env is never stepped or changed."""
    if isinstance(env, str) and _is_users_id(env):
        return task_and_wrappers(gym.make(env, **fields))
    if not hasattr(env, "step"):
        return as_task(env, **fields), Wrappers()
    if fields:
        raise InputError(f"an env that is already made has its scenario; leave out {', '.join(fields)}")
    task, layers = unwrapped(env)
    active = active_layers(layers, task)
    names = tuple(map(name_of, reversed(active)))
    twins: list[Twin] = []
    while active and (twin := twin_of(active[0], task)):
        twins.insert(0, twin)
        del active[0]
    single = _frozen_copy(layers[layers.index(active[0]) :]) if active else None
    return task, Wrappers(names, single, tuple(twins))


def unwrapped(env: Any) -> tuple[Task, list[Any]]:
    """Return an env's task, and its layers from the outermost to ours. Of a list of envs, the first stands for all.

    Of a wrapper in another process there is just its name, as fetching it could kill its worker.
    """
    if "batch" in vars(env) and isinstance(getattr(env, "scenario", None), Task):
        return env.scenario, [env]
    if "processes" in vars(env):
        if env.closed:
            raise InputError(f"this {name_of(env)} is closed, so it cannot say what it held. Pass an open one.")
        described = (env.call if hasattr(env, "call") else env.env_method)("__str__")[0]
        names = re.findall(r"<(\w+)", described.partition("<AoIEnv")[0])  # from <Monitor<TimeLimit<AoIEnv ...
        return env.get_attr("scenario")[0], [env, *names]
    inner = next((vars(env)[name] for name in _INNER if name in vars(env)), None)
    if inner is None:
        raise InputError(f"found no aoi-gym env inside {name_of(env)}. Pass one with its wrappers, or an id.")
    (task, layers), *others = map(unwrapped, inner if isinstance(inner, list) else [inner])
    if any(other is not task and other.fingerprint.differences(task.fingerprint) for other, _ in others):
        raise InputError("the envs of this vector env have different scenarios. Pass one with the scenario to score.")
    return task, [env, *layers]


def active_layers(layers: list[Any], task: Task) -> list[Any]:
    return [layer for layer in layers if not _is_passive(layer, task)]


def _is_passive(layer: Any, task: Task) -> bool:
    if isinstance(layer, str):
        return layer in _PASSIVE
    if is_ours(layer):
        return (getattr(layer, "max_episode_steps", None) or task.steps) >= task.steps
    if _library_name(layer) == "TimeLimit":
        return layer.spec is not None and layer.spec.max_episode_steps >= task.steps
    if _library_name(layer) == "VecNormalize":
        return not layer.norm_obs
    return _library_name(layer) in _PASSIVE or getattr(type(layer), "step", None) is gym.RewardWrapper.step


def twin_of(wrapper: Any, task: Task) -> Twin | None:
    name = _library_name(wrapper)
    if name in ("NormalizeObservation", "VecNormalize") and not isinstance(moments := wrapper.obs_rms, dict):
        deviation = np.sqrt(moments.var + wrapper.epsilon)
        return Normalise(moments.mean.copy(), deviation, vars(wrapper).get("clip_obs"), float(moments.count))
    if name == "FlattenObservation" and isinstance(wrapper.env.observation_space, gym.spaces.Box):
        return None if task.agent_axis else Flatten()
    if name == "FrameStackObservation" and isinstance(wrapper.observation_space, gym.spaces.Box):
        return Stack(wrapper.stack_size, None if wrapper.padding_type == "reset" else wrapper.padding_value, None)
    if name == "VecFrameStack" and isinstance(wrapper.observation_space, gym.spaces.Box):
        axis = -len(wrapper.observation_space.shape) if wrapper.stacked_obs.channels_first else -1
        return Stack(wrapper.stacked_obs.n_stack, np.zeros(()), axis)
    return None


def _frozen_copy(layers: list[Any]) -> Any:
    env = layers[0]
    is_of_pettingzoo = hasattr(env, "possible_agents") and not isinstance(env, gym.vector.VectorEnv)
    if not isinstance(env, gym.Env) and not is_of_pettingzoo:
        place = "lies in another process" if isinstance(env, str) else "works on a whole vector env"
        raise InputError(
            f"{name_of(env)} {place}, and may change what the policy sees or cut its episodes short. We have no single "
            f"env to copy it with. Pass a single env with the same wrappers. Or: {_OWN_LOOP}"
        )
    copies: dict[int, Any] = {}
    try:
        for layer in reversed(layers):
            copies[id(layer)] = copy.deepcopy(layer.env if _library_name(layer) in _WRITERS else layer, copies)
            if _library_name(layer) == "NormalizeObservation":
                copies[id(layer)].update_running_mean = False
    except (TypeError, RuntimeError) as error:
        raise InputError(f"cannot copy {name_of(env)} ({error}), and we never step your env. {_OWN_LOOP}") from None
    single = copies[id(env)]
    return sys.modules["pettingzoo.utils"].aec_to_parallel(single) if hasattr(single, "agent_iter") else single


def is_ours(thing: object) -> bool:
    """A subclass of the user's is not."""
    return type(thing).__module__.startswith(("aoi_gym.", "aoi_agents."))


def name_of(layer: object) -> str:
    return layer if isinstance(layer, str) else type(layer).__name__


def _library_name(layer: object) -> str | None:
    """Return the name of a library's own class. A subclass may do anything, and so may an object with new methods."""
    is_patched = any(
        callable(getattr(layer, "__dict__", {}).get(name)) for name in ("step", "reset", "observation", "observations")
    )
    return name_of(layer) if type(layer).__module__.startswith(_LIBRARIES) and not is_patched else None


def _is_users_id(name: str) -> bool:
    """Gymnasium reads `module:id` as an id that importing the module registers."""
    module, _, env_id = name.rpartition(":")
    return env_id not in registry.IDS and (env_id in gym.registry or module not in ("", "aoi_gym"))
