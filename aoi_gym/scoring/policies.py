"""One interface for all that can be played: agents, models with `predict()`, and plain functions."""

import contextlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from aoi_gym.basics.arrays import Floats, Observations
from aoi_gym.basics.validation import env_or_scenario
from aoi_gym.errors import InputError, UnavailableError
from aoi_gym.scenario import Scenario, as_scenario
from aoi_gym.scoring.differences import differing_fields
from aoi_gym.scoring.leaks import Exposure, exposures_of
from aoi_gym.spaces import action_masks, checked_actions

Mode = Literal["argmax", "sampled"]
POLICY_ACTION = "the policy's action"


class Agent(ABC):
    """A policy that may read the clock, or keep state through a batch of episodes that run in step."""

    mode: Mode | None = None  # how a model's actions are drawn; None where there is no choice
    _exposures: Sequence[Exposure] | None = None  # the traces that it was trained on; None if we cannot tell

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:  # noqa: B027
        """Prepare for one episode per seed. Row i of every observation then belongs to episode i."""

    @abstractmethod
    def act(self, obs: Observations, step: int) -> NDArray[Any]:
        """Return actions[n] for obs[n, k], seen at time `step` × dt."""

    def transmit_probability(self, obs: Observations, step: int) -> Floats:
        """Return the chance[n] of a transmit. Exact scoring asks this of a policy without memory."""
        first, second = (checked_actions(self.act(obs.copy(), step), (len(obs),), POLICY_ACTION) for _ in range(2))
        if (first != second).any():
            raise UnavailableError("the policy gave two answers to one observation: it is random or has a memory")
        return first.astype(np.float64)


class ScenarioAgent(Agent):
    """An agent that is made for one scenario, which it keeps as `.scenario`, and refuses to be scored on another."""

    @env_or_scenario
    def __init__(self, scenario: Scenario | str) -> None:
        self.scenario = as_scenario(scenario)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "__init__" in vars(cls):
            cls.__init__ = env_or_scenario(cls.__init__)  # type: ignore[method-assign]

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:
        if differing := differing_fields(scenario, self.scenario):
            raise InputError(
                f"this {type(self).__name__} was made for another scenario (they differ in {', '.join(differing)}). "
                "Make it from the scenario that you evaluate on."
            )


class FunctionAgent(Agent):
    def __init__(self, function: Callable[[Observations], Any]) -> None:
        self._function = function

    def act(self, obs: Observations, step: int) -> NDArray[Any]:
        return self._function(obs)


class ModelAgent(Agent):
    """Anything with Stable-Baselines3's `predict()`. It is handed those of the keywords that it takes."""

    def __init__(self, model: Any, deterministic: bool | None) -> None:
        self._model = model
        self._deterministic = getattr(model, "deterministic", True) if deterministic is None else deterministic
        self.mode = "argmax" if self._deterministic else "sampled"
        parameters = inspect.signature(model.predict).parameters
        self._keywords = set(parameters)
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            self._keywords |= {"state", "episode_start", "deterministic"}
        self._state: Any = None
        self._exposures = _exposures_of(model)

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:
        names = scenario.observation_names
        space = getattr(self._model, "observation_space", None)
        trained_on = tuple(getattr(self._model, "observation_names", names))
        if space is not None and space.shape != (len(names),):
            raise InputError(
                f"the model was trained on observations of shape {space.shape}, but this env's have shape "
                f"{(len(names),)}: {', '.join(names)}. Evaluate it on an env like the one that it was trained on."
            )
        if trained_on != names:
            raise InputError(
                f"the model was trained on the observations ({', '.join(trained_on)}), "
                f"but this env gives ({', '.join(names)})"
            )
        self._state = None
        self._scenario = scenario

    def act(self, obs: Observations, step: int) -> NDArray[Any]:
        offered = {
            "state": self._state,
            "episode_start": np.full(len(obs), step == 0),
            "deterministic": self._deterministic,
        }
        if "action_masks" in self._keywords:
            offered["action_masks"] = action_masks(self._scenario.view(obs))
        answer = self._model.predict(self._scaled(obs), **{k: v for k, v in offered.items() if k in self._keywords})
        if isinstance(answer, tuple) and len(answer) == 2:
            answer, self._state = answer
        return answer

    def transmit_probability(self, obs: Observations, step: int) -> Floats:
        if not self._deterministic:
            if not hasattr(self._model, "transmit_probability"):
                raise UnavailableError("exact scores of sampled actions need model.transmit_probability(obs)")
            return np.asarray(self._model.transmit_probability(obs), dtype=np.float64)
        self._state = None
        self.act(obs[:1].copy(), step)
        if self._state is not None:
            raise UnavailableError("the model is recurrent, and exact scores need a policy without memory")
        return super().transmit_probability(obs, step)

    def _scaled(self, obs: Observations) -> Observations:
        """A model trained under `VecNormalize` expects scaled observations, and `predict()` does not scale them."""
        normalizer = getattr(self._model, "get_vec_normalize_env", lambda: None)()
        return obs if normalizer is None else normalizer.normalize_obs(obs)


def _exposures_of(model: Any) -> list[Exposure] | None:
    """Our runs tell their models; a Stable-Baselines3 model of the user's may still hold the envs that it met."""
    if (stored := getattr(model, "aoi_gym_exposures", None)) is not None:
        return [Exposure(*row) for row in stored]
    with contextlib.suppress(AttributeError, OSError, EOFError):  # it has no envs, or they are closed
        envs = model.get_env()
        if envs.has_attr("scenario"):
            scenarios = {id(each): each for each in envs.get_attr("scenario") if isinstance(each, Scenario)}
            return list({met for scenario in scenarios.values() for met in exposures_of(scenario)})
    return None


def as_agent(policy: Any, deterministic: bool | None = None) -> Agent:
    if isinstance(policy, type):
        raise InputError(f"the policy is the class {policy.__name__}; pass an instance of it")
    if isinstance(policy, Agent):
        return policy
    if hasattr(policy, "predict"):
        return ModelAgent(policy, deterministic)
    if callable(policy):
        return FunctionAgent(policy)
    raise InputError(
        f"a policy is an agent, a model with predict(), or a function obs[n, k] -> actions[n]; got {policy!r:.80}"
    )
