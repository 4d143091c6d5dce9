"""Calling a policy. Its arguments go by their exact names, and what it returns must be actions."""

import inspect
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import ActionSet, Bools, Choices, Floats, InputError, Mode, Task, UnavailableError, signature_of
from aoi_gym.scoring import sb3
from aoi_gym.scoring.networks import as_array, is_module, taking_arrays
from aoi_gym.scoring.policies import Agent, Chooser, wait_or_transmit
from aoi_gym.scoring.wrappers import is_ours

_MASKS = ("action_mask", "action_masks")
_OF_PREDICT = ("state", "episode_start", "deterministic")
_OUR_FOLDER = str(Path(__file__).parent)
_ONE_ROW = "If it takes one observation at a time, write: lambda obs: [policy(row) for row in obs]"
_NOT_ACTIONS = (
    "A policy returns actions. If these are logits or Q-values, write aoi_agents.Argmax(net). To sample, write "
    "aoi_agents.Stochastic(net) for probabilities, or aoi_agents.Stochastic(net, logits=True)."
)
_TUPLE = (
    "the policy returns a tuple, and we do not guess what its parts are. Return the actions alone, as in "
    "lambda obs: net(torch.as_tensor(obs))[0].argmax(-1). With a memory, take state=None and return (actions, state)."
)


class Actor:
    """One policy, ready to be asked about rows of observations.

    Attributes:
        chooser: the policy, if it is an `Argmax` or a `Stochastic`. We then call its function ourselves.
        called: the user's function, module, model or agent.
        mode: None if the policy has no say in that.
        has_memory: whether it has declared one, by being an `Agent` or by returning a state.
    """

    def __init__(self, policy: Any, task: Task, actions: ActionSet, deterministic: bool | None) -> None:
        is_chooser = isinstance(policy, Chooser) and type(policy).act is Chooser.act
        self.chooser: Chooser | None = policy if is_chooser else None
        self.called = called = policy.function if is_chooser else policy
        self.is_agent = isinstance(policy, Agent) and not is_chooser
        self.is_model = not isinstance(policy, Agent) and hasattr(policy, "predict")
        self.is_built_in = is_ours(policy) and not isinstance(policy, Chooser)
        self.has_memory = self.is_agent
        self.actions: Any = actions
        self._task = task
        if isinstance(policy, type):
            raise InputError(f"the policy is the class {policy.__name__}; pass an instance of it")
        if not (self.is_agent or self.is_model or callable(called)):
            raise InputError(f"a policy is a function obs[n, k] -> actions[n], a model or an agent; got {policy!r:.80}")
        if is_chooser and not isinstance(actions, Choices):
            raise InputError(
                f"{type(policy).__name__} picks one of a few actions, and this env's are {actions.meaning}"
            )

        self._call = called.act if self.is_agent else called.predict if self.is_model else taking_arrays(called)
        declared = called.forward if is_module(called) and not self.is_model and not self.is_agent else self._call
        self._arguments = self._arguments_of(declared)
        self.mask_name = next((name for name in _MASKS if name in self._arguments), None)
        if not getattr(policy, "_is_masked", True):  # masks would cost our own networks time
            self.mask_name = None
        if deterministic is None:
            deterministic = getattr(policy, "deterministic", True) if self.is_model else True
        self.mode: Mode | None = policy.mode if isinstance(policy, Agent) else None
        if "deterministic" in self._arguments:
            self.mode = self.mode or ("argmax" if deterministic else "sampled")
        self._exploration = None if deterministic else sb3.exploration_rate(policy)
        self._deterministic = bool(deterministic) or self._exploration is not None
        self._rows = 0
        self._ready: object = None  # the shape and type of an answer that needs nothing done to it
        self._state: Any = None

    def _arguments_of(self, function: Callable[..., Any]) -> dict[str, bool]:
        """Return the names of the arguments that we give after the observation, and whether each is required."""
        parameters = _parameters_of(function)[1 + self.is_agent :]
        given = {}
        for parameter in parameters:
            name, is_required = parameter.name, parameter.default is parameter.empty
            if name in (*_MASKS, *_OF_PREDICT):
                given[name] = is_required
            elif parameter.kind is parameter.VAR_KEYWORD and self.is_model:
                if given.keys().isdisjoint(_MASKS) and not getattr(self.actions, "is_binary", True):
                    raise InputError(
                        f"predict() takes **{name}, so we cannot tell whether it needs the action masks. Name its "
                        "arguments, as in predict(self, obs, state=None, deterministic=True, action_masks=None)."
                    )
                given = dict.fromkeys(_OF_PREDICT, True) | given
            elif parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL) and (
                is_required or parameter.default is None
            ):
                raise InputError(
                    f"the policy has an argument `{name}`, and we do not know what to give it. Call a memory `state`, "
                    "and a mask `action_mask`. If it needs no value, write: lambda obs: policy(obs)"
                )
        return given

    @property
    def reading(self) -> str:
        kind = "a torch module" if is_module(self.called) else "a function"
        kind = "an Agent" if self.is_agent else "a model with predict()" if self.is_model else kind
        kind += f" under {type(self.chooser).__name__}" if self.chooser else ""
        return f"{kind}, given the action masks" if self.mask_name else kind

    @property
    def networks(self) -> list[Any]:
        """What goes into evaluation mode, if it is a module: the policy, a method's owner, and their attributes."""
        owner = getattr(self.called, "__self__", self.called)
        return [] if self.is_built_in else [owner, *getattr(owner, "__dict__", {}).values()]

    def start(self, seeds: Sequence[int]) -> None:
        """Begin an episode in each row."""
        self._rows, self._state = len(seeds), None
        if self.actions is self._task.actions and not self.chooser:
            self._ready = (self._rows, *self.actions.shape), np.dtype(np.int64)
        if self.is_agent:
            self.called.start(self._task, seeds)

    def act(self, obs: Any, masks: Bools | None, step: int) -> NDArray[Any]:
        output = self.output(obs, masks, step)
        return self.choose(output) if self.chooser or self._exploration is not None else output

    def output(self, obs: Any, masks: Bools | None, step: int) -> NDArray[Any]:
        """Return what the user's code answers, less its state: actions, or the numbers that the chooser goes by."""
        given = self._keywords(masks, step) if self._arguments else {}
        try:
            answer = self._call(obs, step, **given) if self.is_agent else self._call(obs, **given)
        except InputError:
            raise
        except Exception as error:
            raise _explained(error, self._rows) from error
        if isinstance(answer, tuple):
            is_expected = "state" in self._arguments or (self.is_model and answer[-1] is None)
            if len(answer) != 2 or not is_expected:
                raise InputError(_TUPLE)
            answer, self._state = answer
            self.has_memory |= self._state is not None
        elif "state" in self._arguments and not self.is_model:
            raise InputError("the policy takes a `state`, so it should return (actions, state)")
        if type(answer) is np.ndarray and (answer.shape, answer.dtype) == self._ready:
            return answer  # the env checks the range of its own actions, and faster than we could
        if isinstance(answer, tuple):
            raise InputError(_TUPLE)
        return as_array(answer) if self.chooser else self._as_actions(answer)

    def choose(self, output: NDArray[Any]) -> NDArray[Any]:
        if self.chooser:
            return self.chooser._choose(self._as_scores(output), self.actions)
        if self._exploration is None:
            return output
        at_random = np.random.randint(self.actions.width, size=self._rows)
        return np.where(np.random.random(self._rows) < self._exploration, at_random, output)

    def probabilities(self, obs: Any, masks: Bools | None, step: int) -> Floats:
        """Return the probabilities[n, actions] of a policy without memory, for any rows of observations."""
        self._rows, self._state, self._ready = len(obs), None, None
        if self.chooser:
            return self.chooser._law(self._as_scores(self.output(obs, masks, step)), self.actions)
        if self.is_agent and (declared := self.called._probabilities(obs, step, self.actions)) is not None:
            return declared
        if self.mode == "sampled" and self.is_model:
            if hasattr(self.called, "_action_probabilities"):  # a network of ours
                return self.called._action_probabilities(obs, masks)
            if not hasattr(self.called, "transmit_probability") or not self.actions.is_binary:
                raise UnavailableError("exact scores of sampled actions need model.transmit_probability(obs)")
            return wait_or_transmit(self.called.transmit_probability(obs))
        backwards = self.output(obs[::-1].copy(), None if masks is None else masks[::-1].copy(), step)[::-1]
        if (self.output(obs.copy(), masks, step) != backwards).any():
            raise UnavailableError(
                "the policy gave two answers to one observation. If it is random, write aoi_agents.Stochastic(function)"
            )
        return self.actions.one_hot(backwards)

    def _keywords(self, masks: Bools | None, step: int) -> dict[str, Any]:
        given: dict[str, Any] = {self.mask_name: masks} if self.mask_name else {}
        if "state" in self._arguments and (self._state is not None or self._arguments["state"]):
            given["state"] = self._state
        if "episode_start" in self._arguments:
            given["episode_start"] = np.full(self._rows, step == 0)
        if "deterministic" in self._arguments:
            given["deterministic"] = self._deterministic
        return given

    def _as_actions(self, answer: Any) -> NDArray[Any]:
        """It may be a tensor, and a single choice may come as a column."""
        answer = as_array(answer) if hasattr(answer, "detach") else answer
        if self.actions.space.shape == () and getattr(answer, "shape", None) == (self._rows, 1):
            answer = answer[:, 0]
        try:
            return self.actions.checked(answer, (self._rows,), "the policy's action")
        except InputError as error:
            raise InputError(f"{error}. {_NOT_ACTIONS} {_ONE_ROW}") from None

    def _as_scores(self, output: NDArray[Any]) -> NDArray[Any]:
        if output.shape[:1] != (self._rows,) or not self.actions.are_scores(output):
            raise InputError(
                f"the function of {type(self.chooser).__name__} should return a number for each action, in the shape "
                f"({self._rows}, {self.actions.columns}), but returned {output.shape}."
                + (
                    " If p is the probability of a transmit, return np.column_stack([1 - p, p])."
                    * self.actions.is_binary
                )
            )
        return output


def _parameters_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    if schema := getattr(function, "schema", None):  # TorchScript, whose first argument is `self`
        kind, empty = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.empty
        defaults = {arg.name: arg.default_value if arg.has_default_value() else empty for arg in schema.arguments[1:]}
        return [inspect.Parameter(name, kind, default=default) for name, default in defaults.items()]
    try:
        return list(signature_of(function).parameters.values())
    except ValueError:  # it is written in C
        return []


def _explained(error: Exception, rows: int) -> InputError:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if _OUR_FOLDER not in frame.filename]
    place = f"{frames[0].filename}, line {frames[0].lineno}: " if frames else ""
    return InputError(
        f"the policy raised an error: {place}{type(error).__name__}: {error}\n"
        f"We passed a batch of {rows} observations: tensors to a torch module, and else NumPy arrays. {_ONE_ROW}. "
        "If it takes something else, play it yourself with aoi_gym.OwnLoop.\n"
        f"Traceback (most recent call last):\n{''.join(traceback.format_list(frames)).rstrip()}"
    )
