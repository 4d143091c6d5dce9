"""What a Stable-Baselines3 model shows of the env that it was trained on, and whether an env is like that one."""

import contextlib
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from aoi_gym.core.task import Task
from aoi_gym.energy.traces.leaks import Exposure, exposures_of
from aoi_gym.errors import InputError
from aoi_gym.scoring.copying.layers import chain, is_passive, loaded
from aoi_gym.scoring.playing.evaluation_env import EvaluationEnv

_REMEDY = "Pass the env that it was trained on, with its wrappers and their statistics: evaluate(model, env)."


def exposures(model: Any) -> list[Exposure] | None:
    """Our runs tell their models; a model of the user's may still hold the envs that it met."""
    if (stored := getattr(model, "aoi_gym_exposures", None)) is not None:
        return [Exposure(*row) for row in stored]
    with contextlib.suppress(AttributeError, OSError, EOFError):  # it has no envs, or they are closed
        envs = model.get_env()
        if envs.has_attr("scenario"):
            scenarios = {id(each): each for each in envs.get_attr("scenario") if isinstance(each, Task)}
            return list({met for scenario in scenarios.values() for met in exposures_of(scenario)})
    return None


def is_of_the_library(model: Any) -> bool:
    common = "stable_baselines3.common"
    return isinstance(model, loaded(f"{common}.base_class:BaseAlgorithm", f"{common}.policies:BasePolicy"))


def attached_normaliser(model: Any) -> Any:
    normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
    return normaliser if normaliser is not None and normaliser.norm_obs else None


def exploration_rate(model: Any) -> float | None:
    """The library's DQNs toss one coin for a whole batch. Knowing its odds, we can toss one for each episode."""
    predicts = [kind.predict for kind in loaded("stable_baselines3:DQN", "sb3_contrib:QRDQN")]  # type: ignore[attr-defined]
    return model.exploration_rate if getattr(model.predict, "__func__", None) in predicts else None


def check_fit(model: Any, env: EvaluationEnv) -> list[str]:
    """Refuse other shapes or meanings, and return a warning if the model seems to have lost a wrapper."""
    normaliser = None if env.normalisers else attached_normaliser(model)
    names = env.scenario.observation_names
    space = getattr(model, "observation_space", None)
    given = env.observation_space
    env.scenario.check_model(getattr(model, "observation_names", None), None if env.wrappers else space)
    if isinstance(space, gym.Space) and space.shape != given.shape:
        raise InputError(
            f"the model was trained on observations of shape {space.shape}, but this env's have shape "
            f"{given.shape}{'' if env.wrappers else ': ' + ', '.join(names)}. {_REMEDY}"
        )
    if isinstance(own := getattr(model, "action_space", None), gym.Space) and not _fits(own, env.action_space):
        raise InputError(f"the model's action space is {own}, but this env's is {env.action_space}. {_REMEDY}")
    if normaliser is not None and normaliser.observation_space.shape != given.shape:
        raise InputError(f"the model was trained under VecNormalize, which this env lacks. {_REMEDY}")
    trained_on = tuple(getattr(model, "observation_names", names))
    if trained_on != names:
        raise InputError(
            f"the model was trained on the observations ({', '.join(trained_on)}), "
            f"but this env gives ({', '.join(names)})"
        )
    sign = _missing_wrapper(model, env) or (normaliser is None and _lost_normaliser(model, env))
    return [f"{sign}, so this score is probably not the model's own. {_REMEDY}"] if sign else []


def _fits(own: gym.Space[Any], given: gym.Space[Any]) -> bool:
    """A model may hold the space of a whole vector env. A `Box` without bounds takes any, as `ClipAction` does."""
    is_unbounded = isinstance(given, gym.spaces.Box) and np.isinf([given.low, given.high]).all()
    if isinstance(own, gym.spaces.Box) and own.shape == given.shape and is_unbounded:
        return True
    return own == given or bool(own.shape and own == batch_space(given, own.shape[0]))


def _missing_wrapper(model: Any, env: EvaluationEnv) -> str | None:
    space = getattr(model, "observation_space", None)
    given = env.observation_space
    if isinstance(space, gym.spaces.Box) and isinstance(given, gym.spaces.Box):
        # Upper bounds differ between scenarios anyway.
        rescaled = (space.high == 1).all() and not (given.high == 1).all()
        if rescaled or not np.array_equal(space.low, given.low):
            return "the model's observation space differs from this env's, as under NormalizeObservation or the like"
    with contextlib.suppress(AttributeError, TypeError, InputError):  # it holds no env, or none that we can see into
        layers = [] if env.wrappers else chain(model.get_env())
        applied = loaded("stable_baselines3.common.vec_env:VecNormalize")  # we apply a model's own
        if own := {type(each).__name__ for each in layers if not is_passive(each) and type(each) not in applied}:
            return f"the model's own env has {', '.join(sorted(own))}, which this env lacks"
    return None


def _lost_normaliser(model: Any, env: EvaluationEnv) -> str | None:
    """A saved model keeps its last observations, and under `VecNormalize` the unscaled ones beside them."""
    own = getattr(attached_normaliser(model), "obs_rms", None)
    given = getattr(env.normalisers[0], "obs_rms", None) if env.normalisers else None
    if own is not None and given is not None and np.min(getattr(given, "count", 1)) < getattr(own, "count", 0) / 2:
        return "this env's normaliser has seen far fewer observations than the one that the model was trained under"
    if env.normalisers or env.new_filters() is None:
        return None
    last = getattr(model, "_last_obs", None)
    if isinstance(last, np.ndarray):
        scaled = (last < 0).any() or (not env.wrappers and (_batteries(env.scenario, last) % 1).any())
        return "the model's last training observations were scaled, as by VecNormalize" if scaled else None
    # Loading with an env clears the first. Off-policy models keep the second in any case.
    if getattr(model, "_last_original_obs", None) is not None and not hasattr(model, "replay_buffer"):
        return "the model was trained under VecNormalize, which may have scaled its observations"
    return None


def _batteries(scenario: Task, obs: Any) -> Any:
    return obs[..., [name.startswith("battery") for name in scenario.observation_names]]
