"""A copy of a policy, ready to be asked: an `Agent`, a function, a torch module or a model with `predict()`.

Whatever we guess about a policy is guessed here, and is said in the actor's `reading`.
"""

import inspect
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym.basics.arrays import Bools, Floats, Observations
from aoi_gym.errors import InputError, UnavailableError
from aoi_gym.scoring.choosing import best_actions, drawn_actions, softmax, wait_or_transmit
from aoi_gym.scoring.copying.snapshots import Copy
from aoi_gym.scoring.playing import sb3_models
from aoi_gym.scoring.playing.evaluation_env import EvaluationEnv
from aoi_gym.scoring.playing.signatures import OFFERED, parameters_of, state_parameter
from aoi_gym.scoring.policies import Agent, Mode, ScenarioAgent, one_hot_answers, policy_actions
from aoi_gym.scoring.rows import Rows, across, as_array, leaves_of, take
from aoi_gym.simulation.spaces import Action, described_actions

_OUR_FOLDER = str(Path(__file__).parent)
_A_TUPLE = (
    "the module returns a tuple, and we cannot tell which part holds the action. Return the logits first, as in "
    "(logits, value). If it has a memory, write forward(obs, state=None) and return (logits, state). Or pass a "
    "function such as lambda obs: module(torch.as_tensor(obs))[1].argmax(1)."
)


class Step(NamedTuple):
    """What an actor was asked, and what it answered."""

    obs: Rows
    masks: Bools | None
    actions: Any
    step: int  # as the policy counts them
    env_step: int  # behind a wrapper, one of the policy's steps may be several of the env's

    def rows(self, index: Any) -> "Step":
        obs, masks, actions = take(self[:3], index)
        return Step(obs, masks, actions, self.step, self.env_step)


class Actor:
    """Plays an `Agent`. The subclasses play the other kinds of policy.

    Attributes:
        agents: those whose rows it is given, one after the other.
        mode: None if the policy cannot be told to act by arg-max or to sample.
        trajectory: if this is a list, each step is added to it.
        has_state: whether the policy has returned a memory, and has been able to take it back.
    """

    takes_masks = False
    has_state = False
    trajectory: list[Step] | None = None
    copy: Copy

    def __init__(self, policy: Any, env: EvaluationEnv, deterministic: bool | None, agents: list[int]) -> None:
        self.agents = agents
        self.label = env.dynamics.label(agents)
        self.is_agent = isinstance(policy, Agent)
        self.reads_past_wrappers = isinstance(policy, ScenarioAgent) and bool(env.wrappers)
        self._policy = policy
        self._env = env
        self._num_actions = env.dynamics.num_actions

    @property
    def mode(self) -> Mode | None:
        return self._policy.mode

    @property
    def reading(self) -> str:
        return "an Agent"

    def start(self, seeds: Sequence[int]) -> None:
        self._policy.start(self._env.scenario, seeds if len(self.agents) == 1 else [*seeds] * len(self.agents))

    def ask(self, obs: Rows, masks: Bools | None, step: int, count: int, env_step: int = 0) -> Any:
        """Return its actions for `count` rows."""
        question = None if self.trajectory is None else take((obs, masks), np.s_[:])  # now, as it may edit them
        try:
            answer = self._act(obs, masks, step)
            if self._env.takes_our_actions:
                actions = policy_actions(answer, count, self._num_actions)
            elif (actions := as_array(answer)).shape[:1] != (count,):
                raise InputError(f"the policy's action has the wrong shape, {actions.shape}; expected {count} rows")
        except Exception as error:
            failure = self._explained(error, obs)
            raise type(failure)(f"{self.label}{failure}") from None
        if self.trajectory is not None and question is not None:
            self.trajectory.append(Step(question[0], question[1], actions.copy(), step, env_step))
        return actions

    def probabilities(self, obs: Observations, step: int) -> Floats:
        """Return those of each action, [n, actions], for an exact score."""
        return self._policy._probabilities(obs, step, self._num_actions)

    def _act(self, obs: Rows, masks: Bools | None, step: int) -> Any:
        return self._policy.act(obs, step)

    def _explained(self, error: Exception, obs: Rows) -> InputError:
        """Return what to raise in place of an error from a policy that was asked about these observations."""
        if isinstance(error, InputError):
            return error
        leaves = leaves_of(obs)
        count = len(leaves[0])
        shapes = ", ".join(f"{str(leaf.dtype).removeprefix('torch.')} of shape {tuple(leaf.shape)}" for leaf in leaves)
        kind = "NumPy array" if isinstance(obs, np.ndarray) else type(obs).__name__
        expected = f"{count} actions, each {described_actions(self._num_actions)}"
        if isinstance(self, ModuleActor):
            kind, expected = "torch tensor", f"logits of shape ({count}, {self._num_actions})"
        frames = [
            each for each in traceback.extract_tb(error.__traceback__) if not each.filename.startswith(_OUR_FOLDER)
        ]
        place = f"{frames[0].filename}, line {frames[0].lineno}: " if frames else ""
        return InputError(
            f"the policy raised an error: {place}{type(error).__name__}: {error}\nWe passed a {kind} ({shapes}), a row "
            f"for each episode, and expected {expected}. If it takes or returns something else, as the policies of "
            "TorchRL, skrl and Tianshou do, wrap it in a function from obs[n, k] to actions[n]; docs/own-agent.md "
            f"shows how.\nTraceback (most recent call last):\n{''.join(traceback.format_list(frames)).rstrip()}"
        )


class _CallingActor(Actor):
    """Calls a function of the user's, and hands it back the memory that it returns beside its answer."""

    mode: Mode | None = None
    _kind: str  # in words
    _function: Callable[..., Any]
    _deterministic = True
    _state: Any = None
    _returns_a_pair = False
    _is_known_to_forget = False

    def _call_by(self, function: Callable[..., Any], parameters: dict[str, inspect.Parameter] | None) -> None:
        self._function = function
        self._state_name, self._needs_state = state_parameter(parameters)

    @property
    def reading(self) -> str:
        if not self._returns_a_pair:
            return f"{self._kind}; its output taken as {self._output}"
        fate = f"fed back as `{self._state_name or 'its second argument'}`" if self.has_state else "ignored"
        return f"{self._kind}; its first output taken as {self._output} and its second {fate}"

    @property
    def _output(self) -> str:
        return "actions"

    def start(self, seeds: Sequence[int]) -> None:
        self._state = None

    def probabilities(self, obs: Observations, step: int) -> Floats:
        def act(rows: Observations) -> Any:
            return self._act(rows, self._env.dynamics.masks(rows) if self.takes_masks else None, step)

        if not self._is_known_to_forget:
            act(obs.copy())
            self._is_known_to_forget = not self.has_state
        if self.has_state:
            raise UnavailableError("the model is recurrent, and exact scores need a policy without memory")
        sampled = None if self._deterministic else self._sampled_probabilities(obs)
        return one_hot_answers(act, obs, self._num_actions) if sampled is None else sampled

    def _sampled_probabilities(self, obs: Observations) -> Floats | None:
        return None

    def _call(self, obs: Rows, **keywords: Any) -> Any:
        if self._state is None and not self._needs_state:
            answer = self._function(obs, **keywords)
        elif self._state_name:
            answer = self._function(obs, **keywords, **{self._state_name: self._state})
        else:
            answer = self._function(obs, self._state, **keywords)
        if isinstance(answer, tuple) and len(answer) == 2 and not np.isscalar(answer[0]):  # not just two rows' actions
            answer, second = answer
            self._state = None if self._state_name is None else second
            self._returns_a_pair |= second is not None
            self.has_state |= self._state is not None
        return answer

    def _choose_mode(self, deterministic: bool) -> None:
        self._deterministic = deterministic
        self.mode = "argmax" if deterministic else "sampled"


class FunctionActor(_CallingActor):
    _kind = "a function"

    def __init__(self, policy: Any, env: EvaluationEnv, deterministic: bool | None, agents: list[int]) -> None:
        super().__init__(policy, env, deterministic, agents)
        self._call_by(policy, parameters := parameters_of(policy) or {})
        self._keywords = {}
        if deterministic is not None and "deterministic" in parameters:
            self._choose_mode(deterministic)
            self._keywords["deterministic"] = deterministic

    def _act(self, obs: Rows, masks: Bools | None, step: int) -> Any:
        return self._call(obs, **self._keywords)

    def _explained(self, error: Exception, obs: Rows) -> InputError:
        try:
            takes_one = as_array(self._function(obs[0], **self._keywords)).item() in range(self._num_actions)
        except Exception:
            takes_one = False
        if not takes_one:
            return super()._explained(error, obs)
        return WrittenForOneError(
            f"{error}. This function seems written for one observation, but it is given a batch, obs[n, k], and "
            "should return actions[n]. Use scenario.view(obs), which serves both, or wrap it: "
            "lambda obs: [function(row) for row in obs]."
        )


class ModuleActor(_CallingActor):
    """A `torch.nn.Module` that returns a logit, Q-value or probability for each action, a distribution, or actions."""

    _kind = "a torch module"

    def __init__(self, policy: Any, env: EvaluationEnv, deterministic: bool | None, agents: list[int]) -> None:
        super().__init__(policy, env, deterministic, agents)
        self._call_by(policy, parameters_of(policy.forward))
        self._torch = sys.modules["torch"]
        weights = next((each for each in policy.parameters() if each.is_floating_point()), self._torch.zeros(0))
        self._placement = {"dtype": weights.dtype, "device": weights.device}
        self._gives_probabilities = True  # until one row of its numbers fails to add up to 1
        self._width = getattr(env.action_space, "n", self._num_actions)
        self._choose_mode(deterministic is not False)

    @property
    def _output(self) -> str:
        if self.mode is None:
            return "actions"
        return "probabilities" if self.mode == "sampled" and self._gives_probabilities else "logits"

    def _act(self, obs: Rows, masks: Bools | None, step: int) -> Any:
        output = self._forward(obs)
        if output.shape[1:] != (self._width,):
            if self._returns_a_pair and self._env.takes_our_actions and not np.isin(output, range(self._width)).all():
                raise InputError(_A_TUPLE)
            self.mode = None  # it gives the actions itself
            self._deterministic = True
            return output
        if self._deterministic:
            return best_actions(output)
        return drawn_actions(self._probabilities_in(output), np.random.random(len(output)))

    def _sampled_probabilities(self, obs: Observations) -> Floats:
        return self._probabilities_in(self._forward(obs))

    def _probabilities_in(self, output: NDArray[Any]) -> Floats:
        self._gives_probabilities &= bool(output.min() >= 0 and abs(output.sum(axis=1) - 1).max() < 1e-5)
        return output.astype(np.float64) if self._gives_probabilities else softmax(output)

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
            raise InputError(_A_TUPLE)
        scores = as_array(getattr(output, "logits", output))
        if scores.dtype.kind == "f" and np.isnan(scores).any():
            raise InputError("the module's output is NaN: its training has diverged")
        return scores


class ModelActor(_CallingActor):
    """Anything with Stable-Baselines3's `predict()`. It is handed those of the keywords that it takes."""

    def __init__(self, policy: Any, env: EvaluationEnv, deterministic: bool | None, agents: list[int]) -> None:
        super().__init__(policy, env, deterministic, agents)
        self._call_by(policy.predict, parameters := parameters_of(policy.predict) or {})
        self._keywords = parameters.keys() & set(OFFERED)
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            self._keywords |= {"episode_start", "deterministic"}
            self._state_name = self._state_name or "state"
        self._needs_state |= self._state_name == "state"
        self.takes_masks = "action_masks" in self._keywords and getattr(policy, "_is_masked", True)
        if "deterministic" in self._keywords:
            self._choose_mode(getattr(policy, "deterministic", True) if deterministic is None else deterministic)
        # If the env has a normaliser, the model's own is not applied again.
        self._normaliser = None if env.normalisers else sb3_models.attached_normaliser(policy)
        self._exploration = None if self._deterministic else sb3_models.exploration_rate(policy)
        self._kind = "a model with predict()"
        if self.takes_masks:
            self._kind += ", given the action masks"
        if self._normaliser is not None:
            self._kind += ", behind its own `VecNormalize`"

    def _act(self, obs: Rows, masks: Bools | None, step: int) -> Any:
        count = len(obs if isinstance(obs, np.ndarray) else leaves_of(obs)[0])
        offered = {
            "episode_start": np.zeros(count, np.bool_) if step else np.ones(count, np.bool_),
            "deterministic": self._deterministic or self._exploration is not None,
            "action_masks": masks,
        }
        if self._normaliser is not None:  # predict() does not scale them
            obs = self._normaliser.normalize_obs(obs)
        actions = self._call(obs, **{name: offered[name] for name in self._keywords})
        if self._exploration is None:
            return actions
        at_random = np.random.randint(self._policy.action_space.n, size=count)
        return np.where(np.random.random(count) < self._exploration, at_random, actions)

    def _sampled_probabilities(self, obs: Observations) -> Floats:
        if hasattr(self._policy, "_action_probabilities"):  # a network of ours
            return self._policy._action_probabilities(obs, self._env.dynamics.masks(obs))
        if not hasattr(self._policy, "transmit_probability") or self._num_actions != len(Action):
            raise UnavailableError("exact scores of sampled actions need model.transmit_probability(obs)")
        return wait_or_transmit(self._policy.transmit_probability(obs))


def actor_for(policy: Any, env: EvaluationEnv, deterministic: bool | None, agents: list[int]) -> Actor:
    if isinstance(policy, type):
        raise InputError(f"the policy is the class {policy.__name__}; pass an instance of it")
    kind: type[Actor]
    if isinstance(policy, Agent):
        kind = Actor
    elif hasattr(policy, "predict"):
        kind = ModelActor
    elif "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module):
        kind = ModuleActor
    elif callable(policy):
        kind = FunctionActor
    else:
        raise InputError(
            "a policy is an agent, a model with predict(), a torch module, or a function obs[n, k] -> actions[n]; "
            f"got {policy!r:.80}"
        )
    return kind(policy, env, deterministic, agents)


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
