"""Plain functions, torch modules and models with `predict()`, as agents."""

import inspect
import re
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym.basics.arrays import Bools, Floats, Observations
from aoi_gym.errors import InputError, UnavailableError
from aoi_gym.scenario import Scenario
from aoi_gym.scoring import sb3_models
from aoi_gym.scoring.policies import Agent
from aoi_gym.scoring.rows import Rows, across, as_array, leaves_of

_OUR_FOLDER = str(Path(__file__).parent)
_OFFERED = ("episode_start", "deterministic", "action_masks")
_SOUNDS_LIKE_STATE = re.compile(r"state|hid|mem|carry|^h(x|c|0)?$")


class Adapter(Agent):
    """Stands for a policy of the user's, and hands it back the state that it returns beside its answer.

    Attributes:
        mode: None if the policy cannot be told to act by arg-max or to sample.
        masks: where `takes_masks`, whoever calls `act` sets these first.
        has_state: whether the policy has returned a state, and has been able to take it back.
    """

    takes_masks = False
    masks: Bools | None = None
    has_state = False
    _is_known_to_forget = False

    def __init__(self, function: Callable[..., Any], parameters: dict[str, inspect.Parameter] | None) -> None:
        self._function = function
        self._state_name, self._needs_state = _state_parameter(parameters)
        self._state: Any = None
        self._deterministic = True

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:
        self._state = None

    def transmit_probability(self, obs: Observations, step: int) -> Floats:
        self.masks = np.ones((len(obs), 2), np.bool_)  # it is asked only where it can transmit
        if not self._is_known_to_forget:
            self.act(obs.copy(), step)
            self._is_known_to_forget = not self.has_state
        if self.has_state:
            raise UnavailableError("the model is recurrent, and exact scores need a policy without memory")
        return super().transmit_probability(obs, step) if self._deterministic else self._chances(obs)

    def _chances(self, obs: Observations) -> Floats:
        raise UnavailableError("exact scores of sampled actions need model.transmit_probability(obs)")

    def _call(self, obs: Rows, **keywords: Any) -> Any:
        if self._state is None and not self._needs_state:
            answer = self._function(obs, **keywords)
        elif self._state_name:
            answer = self._function(obs, **keywords, **{self._state_name: self._state})
        else:
            answer = self._function(obs, self._state, **keywords)
        if isinstance(answer, tuple) and len(answer) == 2 and self._is_answer_and_state(answer):
            answer, state = answer
            self._state = None if self._state_name is None else state
            self.has_state |= self._state is not None
        return answer

    def _is_answer_and_state(self, pair: tuple[Any, Any]) -> bool:
        return self._state_name is not None or pair[1] is None

    def _choose_mode(self, deterministic: bool) -> None:
        self._deterministic = deterministic
        self.mode = "argmax" if deterministic else "sampled"


class FunctionAgent(Adapter):
    def __init__(self, function: Callable[..., Any], deterministic: bool | None) -> None:
        parameters = _parameters(function) or {}
        super().__init__(function, parameters)
        self._keywords = {}
        if deterministic is not None and "deterministic" in parameters:
            self._choose_mode(deterministic)
            self._keywords["deterministic"] = deterministic

    def act(self, obs: Observations, step: int) -> NDArray[Any]:
        return self._call(obs, **self._keywords)

    def takes_one(self, obs: Rows) -> bool:
        """Whether it is written for a single observation."""
        try:
            return as_array(self._function(obs[0], **self._keywords)).item() in (0, 1)
        except Exception:
            return False

    def _chances(self, obs: Observations) -> Floats:
        return Agent.transmit_probability(self, obs, 0)


class ModuleAgent(Adapter):
    """A `torch.nn.Module` that returns two logits, Q-values or chances per observation, a distribution, or actions."""

    def __init__(self, module: Any, deterministic: bool | None) -> None:
        super().__init__(module, _parameters(module.forward))
        self._torch = sys.modules["torch"]
        weights = next((each for each in module.parameters() if each.is_floating_point()), self._torch.zeros(0))
        self._placement = {"dtype": weights.dtype, "device": weights.device}
        self._gives_chances = True  # until two of its numbers fail to add up to 1
        self._choose_mode(deterministic is not False)

    def act(self, obs: Observations, step: int) -> NDArray[Any]:
        output = self._forward(obs)
        if output.shape[1:] != (2,):
            self.mode = None  # it gives the actions itself
            self._deterministic = True
            return output
        if self._deterministic:
            return output[:, 1] > output[:, 0]
        return np.random.random(len(output)) < self._chances_in(output)

    def _chances(self, obs: Observations) -> Floats:
        return self._chances_in(self._forward(obs))

    def _chances_in(self, output: NDArray[Any]) -> Floats:
        self._gives_chances = self._gives_chances and output.min() >= 0 and abs(output.sum(axis=1) - 1).max() < 1e-5
        if self._gives_chances:
            return output[:, 1].astype(np.float64)
        return (1 + np.tanh((output[:, 1] - output[:, 0]).astype(np.float64) / 2)) / 2

    def _forward(self, obs: Rows) -> NDArray[Any]:
        with self._torch.no_grad():
            try:
                output = self._call(across(lambda leaves: self._torch.as_tensor(leaves[0], **self._placement), [obs]))
            except (TypeError, AttributeError) as error:  # it may convert arrays itself
                try:
                    output = self._call(obs)
                except Exception:
                    raise error from None
        if isinstance(output, tuple):
            raise InputError(
                "the module returns a tuple, and we cannot tell which part holds the action. If it has a memory, "
                "write forward(obs, state=None) and return (logits, state). Otherwise pass its actor alone, or a "
                "function such as lambda obs: module(torch.as_tensor(obs))[0].argmax(1)."
            )
        scores = as_array(getattr(output, "logits", output))
        if scores.dtype.kind == "f" and np.isnan(scores).any():
            raise InputError("the module's output is NaN: its training has diverged")
        return scores


class ModelAgent(Adapter):
    """Anything with Stable-Baselines3's `predict()`. It is handed those of the keywords that it takes."""

    def __init__(self, model: Any, deterministic: bool | None, is_scaled: bool) -> None:
        parameters = _parameters(model.predict) or {}
        super().__init__(model.predict, parameters)
        self._model = model
        self._keywords = parameters.keys() & set(_OFFERED)
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            self._keywords |= {"episode_start", "deterministic"}
            self._state_name = self._state_name or "state"
        self._needs_state |= self._state_name == "state"
        self.takes_masks = "action_masks" in self._keywords
        if "deterministic" in self._keywords:
            self._choose_mode(getattr(model, "deterministic", True) if deterministic is None else deterministic)
        self._normaliser = None if is_scaled else sb3_models.attached_normaliser(model)
        self._exploration = None if self._deterministic else sb3_models.exploration_rate(model)

    def act(self, obs: Observations, step: int) -> NDArray[Any]:
        count = len(obs if isinstance(obs, np.ndarray) else leaves_of(obs)[0])
        offered = {
            "episode_start": np.zeros(count, np.bool_) if step else np.ones(count, np.bool_),
            "deterministic": self._deterministic or self._exploration is not None,
            "action_masks": self.masks,
        }
        if self._normaliser is not None:  # predict() does not scale them
            obs = self._normaliser.normalize_obs(obs)
        actions = self._call(obs, **{name: offered[name] for name in self._keywords})
        if self._exploration is None:
            return actions
        at_random = np.random.randint(self._model.action_space.n, size=count)
        return np.where(np.random.random(count) < self._exploration, at_random, actions)

    def _is_answer_and_state(self, pair: tuple[Any, Any]) -> bool:
        return True

    def _chances(self, obs: Observations) -> Floats:
        if not hasattr(self._model, "transmit_probability"):
            return super()._chances(obs)
        return np.asarray(self._model.transmit_probability(obs), dtype=np.float64)


def as_agent(policy: Any, deterministic: bool | None = None, is_scaled: bool = False) -> Agent:
    """`is_scaled` says that the env has a normaliser, so that a model's own is not applied again."""
    if isinstance(policy, type):
        raise InputError(f"the policy is the class {policy.__name__}; pass an instance of it")
    if isinstance(policy, Agent):
        return policy
    if hasattr(policy, "predict"):
        return ModelAgent(policy, deterministic, is_scaled)
    if "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module):
        return ModuleAgent(policy, deterministic)
    if callable(policy):
        return FunctionAgent(policy, deterministic)
    raise InputError(
        "a policy is an agent, a model with predict(), a torch module, or a function obs[n, k] -> actions[n]; "
        f"got {policy!r:.80}"
    )


def ignored_mode(mode: str | None, deterministic: bool | None) -> list[str]:
    """Return a warning if `deterministic` was given, but the policy does not act so."""
    if deterministic is None or mode == ("argmax" if deterministic else "sampled"):
        return []
    return [
        f"deterministic={deterministic} had no effect: this policy gives its actions itself, and has no argument of "
        "that name. It was scored as it acts."
    ]


class WrittenForOneError(InputError):
    """A function takes one observation, in place of a batch."""


def explained(error: Exception, agent: Agent, obs: Rows) -> InputError:
    """Return what to raise in place of an error from a policy that was asked about these observations."""
    if isinstance(agent, FunctionAgent) and agent.takes_one(obs):
        return WrittenForOneError(
            f"{error}. This function seems written for one observation, but it is given a batch, obs[n, k], and "
            "should return actions[n]. Use scenario.view(obs), which serves both, or wrap it: "
            "lambda obs: [function(row) for row in obs]."
        )
    if isinstance(error, InputError):
        return error
    leaves = leaves_of(obs)
    count = len(leaves[0])
    shapes = ", ".join(f"{str(leaf.dtype).removeprefix('torch.')} of shape {tuple(leaf.shape)}" for leaf in leaves)
    is_module = isinstance(agent, ModuleAgent)
    kind = "NumPy array" if isinstance(obs, np.ndarray) else type(obs).__name__
    passed = f"a {'torch tensor' if is_module else kind} ({shapes})"
    expected = f"logits of shape ({count}, 2)" if is_module else f"{count} actions, each 0 (wait) or 1 (transmit)"
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(_OUR_FOLDER)
    ]
    place = f"{frames[0].filename}, line {frames[0].lineno}: " if frames else ""
    return InputError(
        f"the policy raised an error: {place}{type(error).__name__}: {error}\nWe passed {passed}, a row for each "
        f"episode, and expected {expected}. If it takes or returns something else, as the policies of TorchRL, "
        "skrl and Tianshou do, wrap it in a function from obs[n, k] to actions[n]; docs/own-agent.md shows how."
        f"\nTraceback (most recent call last):\n{''.join(traceback.format_list(frames)).rstrip()}"
    )


def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter] | None:
    try:
        return dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # TorchScript, and some functions that are written in C
        return None


def _state_parameter(parameters: dict[str, inspect.Parameter] | None) -> tuple[str | None, bool]:
    """Return how a state is passed, and whether one must be, even at the start.

    The first is a keyword, "" for the second position, or None if there is no place for a state.
    """
    if parameters is None or (parameters and next(iter(parameters.values())).kind is inspect.Parameter.VAR_POSITIONAL):
        return "", False
    others = [each for each in [*parameters.values()][1:] if each.name not in _OFFERED]
    others = [each for each in others if each.kind is not each.VAR_KEYWORD and not isinstance(each.default, bool)]
    if not others:
        return None, False
    # Of several, that which is named as a state is, and else that which has no value of its own.
    found = min(others, key=lambda each: (not _SOUNDS_LIKE_STATE.search(each.name), each.default is not None))
    is_positional = found.kind in (found.POSITIONAL_ONLY, found.VAR_POSITIONAL)
    return "" if is_positional else found.name, found.default is found.empty and found.kind is not found.VAR_POSITIONAL
