"""Plain functions, torch modules and models with `predict()`, as agents."""

import contextlib
import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym.basics.arrays import Floats, Observations
from aoi_gym.errors import InputError, UnavailableError
from aoi_gym.scenario import Scenario
from aoi_gym.scoring import origins
from aoi_gym.scoring.policies import Agent, as_array, policy_actions
from aoi_gym.scoring.wrappers.stack import Stack
from aoi_gym.spaces import action_masks

_AS_IT_IS = contextlib.nullcontext()


class Adapter(Agent):
    """Stands for a policy of the user's. `mode` is None if that cannot be told to act by arg-max or to sample."""

    raw_observations: Callable[[], Observations] | None = None  # set while playing, as wrappers may hide them
    is_watched = True  # for a generator of its own, which would keep a score from repeating

    def check_fit(self, stack: Stack) -> list[str]:
        """Refuse an env that the policy cannot have been trained on, and return any doubts."""
        return []

    def _choose_mode(self, deterministic: bool) -> None:
        self._deterministic = deterministic
        self.mode = "argmax" if deterministic else "sampled"


class FunctionAgent(Adapter):
    def __init__(self, function: Callable[..., Any], deterministic: bool | None) -> None:
        self._function = function
        self._keywords = {}
        if deterministic is not None and "deterministic" in _parameters(function):
            self._choose_mode(deterministic)
            self._keywords["deterministic"] = deterministic

    def act(self, obs: Observations, step: int) -> NDArray[Any]:
        if step or not isinstance(obs, np.ndarray):
            return self._function(obs, **self._keywords)
        try:
            answer = self._function(obs, **self._keywords)
            _check_one_per_row(answer, len(obs))
            if len(obs) == obs.shape[-1]:  # in a square batch, a row would pass for a column
                _check_one_per_row(self._function(obs[:1], **self._keywords), 1)
        except Exception as error:
            if not self._takes_one(obs[0]):
                raise
            raise InputError(
                f"{error}. This function seems written for one observation, but it is given a batch, obs[n, k], and "
                "should return actions[n]. Use scenario.view(obs), which serves both, or wrap it: "
                "lambda obs: [function(row) for row in obs]."
            ) from error
        return answer

    def _takes_one(self, observation: Observations) -> bool:
        try:
            return as_array(self._function(observation, **self._keywords)).item() in (0, 1)
        except Exception:
            return False


class ModuleAgent(Adapter):
    """A `torch.nn.Module` that returns two logits or Q-values per observation, a distribution, or the actions."""

    def __init__(self, module: Any, deterministic: bool | None) -> None:
        self._module = module
        self._torch = sys.modules["torch"]
        weights = next((each for each in module.parameters() if each.is_floating_point()), self._torch.zeros(0))
        self._placement = {"dtype": weights.dtype, "device": weights.device}
        self._choose_mode(deterministic is not False)

    def act(self, obs: Observations, step: int) -> NDArray[Any]:
        output = self._forward(obs)
        if output.shape[1:] != (2,):
            self.mode = None  # it gives the actions itself
            return output
        if self._deterministic:
            return output[:, 1] > output[:, 0]
        return np.random.random(len(output)) < _softmax_of_transmit(output)

    def transmit_probability(self, obs: Observations, step: int) -> Floats:
        if not self._deterministic and (output := self._forward(obs)).shape[1:] == (2,):
            return _softmax_of_transmit(output)
        return super().transmit_probability(obs, step)

    def _forward(self, obs: Observations) -> NDArray[Any]:
        with self._torch.no_grad(), _in_eval_mode(self._module):
            try:
                output = self._module(self._torch.as_tensor(obs, **self._placement))
            except (TypeError, AttributeError):  # it may convert arrays itself
                output = self._module(obs)
        if isinstance(output, tuple):
            raise InputError(
                "the module returns a tuple, and we cannot tell which part holds the action. Pass its actor alone, or "
                "a function such as lambda obs: module(torch.as_tensor(obs))[0].argmax(1)."
            )
        scores = as_array(getattr(output, "logits", output))
        if scores.dtype.kind == "f" and np.isnan(scores).any():
            raise InputError("the module's output is NaN: its training has diverged")
        return scores


class ModelAgent(Adapter):
    """Anything with Stable-Baselines3's `predict()`. It is handed those of the keywords that it takes."""

    def __init__(self, model: Any, deterministic: bool | None) -> None:
        self._model = model
        parameters = _parameters(model.predict)
        self._keywords = set(parameters)
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            self._keywords |= {"state", "episode_start", "deterministic"}
        self._deterministic = True
        if "deterministic" in self._keywords:
            self._choose_mode(getattr(model, "deterministic", True) if deterministic is None else deterministic)
        self._explores = not self._deterministic and hasattr(model, "exploration_rate")
        self._exposures = origins.exposures(model)
        self._normaliser = origins.attached_normaliser(model)
        self._state: Any = None

    def check_fit(self, stack: Stack) -> list[str]:
        if stack.normalisers:
            self._normaliser = None  # the env scales them already
        return origins.check_fit(self._model, stack, self._normaliser)

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:
        self._scenario = scenario
        self._count = len(episode_seeds)
        self._state = None

    def act(self, obs: Observations, step: int) -> NDArray[Any]:
        count = len(obs) if isinstance(obs, np.ndarray) else self._count
        offered = {
            "state": self._state,
            "episode_start": np.zeros(count, np.bool_) if step else np.ones(count, np.bool_),
            "deterministic": self._deterministic,
        }
        if "action_masks" in self._keywords:
            raw = obs if self.raw_observations is None else self.raw_observations()
            offered["action_masks"] = action_masks(self._scenario.view(raw, "source"))  # at time 0, all may try
        if self._normaliser is not None:  # predict() does not scale them
            obs = self._normaliser.normalize_obs(obs)
        keywords = {name: offered[name] for name in offered.keys() & self._keywords}
        with self._exploring_repeatably() if self._explores else _AS_IT_IS:
            answer = self._model.predict(obs, **keywords)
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

    @contextlib.contextmanager
    def _exploring_repeatably(self) -> Iterator[None]:
        """DQN and its kin explore with the generator of their action space, which is their training's too."""
        space = self._model.action_space
        own = space._np_random
        space._np_random = np.random.default_rng(np.random.randint(2**31))
        try:
            yield
        finally:
            space._np_random = own


def as_agent(policy: Any, deterministic: bool | None = None) -> Agent:
    if isinstance(policy, type):
        raise InputError(f"the policy is the class {policy.__name__}; pass an instance of it")
    if isinstance(policy, Agent):
        return policy
    if hasattr(policy, "predict"):
        return ModelAgent(policy, deterministic)
    if "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module):
        return ModuleAgent(policy, deterministic)
    if callable(policy):
        return FunctionAgent(policy, deterministic)
    raise InputError(
        "a policy is an agent, a model with predict(), a torch module, or a function obs[n, k] -> actions[n]; "
        f"got {policy!r:.80}"
    )


def ignored_mode(agent: Agent, deterministic: bool | None) -> list[str]:
    """Return a warning if `deterministic` was given, but the agent does not act so."""
    if deterministic is None or agent.mode == ("argmax" if deterministic else "sampled"):
        return []
    return [
        f"deterministic={deterministic} had no effect: this policy gives its actions itself, and has no argument of "
        "that name. It was scored as it acts."
    ]


def _check_one_per_row(answer: Any, count: int) -> None:
    if as_array(answer).shape[:1] != (count,):
        policy_actions(answer, count)  # says what is wrong


def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # some functions that are written in C
        return {}


def _softmax_of_transmit(logits: NDArray[Any]) -> Floats:
    return (1 + np.tanh((logits[:, 1] - logits[:, 0]).astype(np.float64) / 2)) / 2


@contextlib.contextmanager
def _in_eval_mode(module: Any) -> Iterator[None]:
    """Dropout is off, and batch norm learns nothing. Each part then gets its own mode back."""
    training = [part for part in module.modules() if part.training]
    for part in training:
        vars(part)["training"] = False
    try:
        yield
    finally:
        for part in training:
            vars(part)["training"] = True
