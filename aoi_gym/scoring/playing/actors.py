"""A copy of a policy, ready to be asked: an `Agent`, a function, a torch module or a model with `predict()`.

Whatever we guess about a policy is guessed here, and is said in the actor's `reading`.
"""

import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym.basics.arrays import Bools, Floats, Ints, Observations
from aoi_gym.core.spaces import Choices
from aoi_gym.errors import InputError, UnavailableError
from aoi_gym.scoring.copying.snapshots import Copy
from aoi_gym.scoring.playing import sb3_models
from aoi_gym.scoring.playing.evaluation_env import EvaluationEnv
from aoi_gym.scoring.playing.signatures import MASKS, OFFERED, parameters_of, state_parameter, takes_any_keyword
from aoi_gym.scoring.policies import (
    Agent,
    Mode,
    OwnLoop,
    ScenarioAgent,
    are_probabilities,
    checked_probabilities,
    one_hot_answers,
    policy_actions,
    wait_or_transmit,
)
from aoi_gym.scoring.rows import Rows, as_array, is_module, leaves_of, take, with_tensors

_OUR_FOLDER = str(Path(__file__).parents[1])
_A_TUPLE = (
    "the module returns a tuple, and we cannot tell which part holds the action. Return the logits first, as in "
    "(logits, value). If it has a memory, write forward(obs, state=None) and return (logits, state). Or pass a "
    "function that returns the actions."
)
_NOT_NORMALISED = (
    "all of the module's outputs lie between 0 and 1, but they do not add up to 1, so we sampled from them as logits. "
    "If they are probabilities, divide them by their sum."
)


class Exchange(NamedTuple):
    """What an actor was asked, and what it answered."""

    obs: Rows
    masks: Bools | None
    actions: Any
    step: int  # as the policy counts them
    env_step: int  # behind a wrapper, one of the policy's steps may be several of the env's

    def rows(self, index: Any) -> "Exchange":
        obs, masks, actions = take(self[:3], index)
        return Exchange(obs, masks, actions, self.step, self.env_step)


class Actor:
    """Plays an `Agent`. The subclasses play the other kinds of policy.

    Attributes:
        agents: those whose rows it is given, one after the other.
        mode: None if the policy cannot be told to act by arg-max or to sample.
        output: what we take its answers for, from those that it has given so far.
        mask_name: the argument that gets the action masks, if it has one.
        trajectory: if this is a list, each step is added to it.
        has_state: whether the policy has returned a memory, and has been able to take it back.
    """

    _kind = "an Agent"
    output = "actions"
    has_state = False
    reads_info = True  # whether a loop around it could take its masks from `info`
    trajectory: list[Exchange] | None = None
    copy: Copy

    def __init__(self, policy: Any, env: EvaluationEnv, deterministic: bool | None, agents: list[int]) -> None:
        self.agents = agents
        self.is_agent = type(self) is Actor
        self.reads_past_wrappers = isinstance(policy, ScenarioAgent) and bool(env.wrappers)
        self._policy = policy
        self._env = env
        self._actions: Any = env.actions
        self._parameters = parameters_of(self._method())
        self._state_name, self._needs_state = (None, False) if self.is_agent else state_parameter(self._parameters)
        self._arguments = [name for name in [*(self._parameters or ())][1:] if name != self._state_name]
        self.mask_name = next((name for name in self._arguments if name in MASKS), None)
        self._was_within_bounds = True

    def _method(self) -> Callable[..., Any]:
        """Return the function whose arguments the user has declared."""
        return self._policy.act

    @property
    def mode(self) -> Mode | None:
        return self._policy.mode

    @property
    def label(self) -> str:
        """What goes before a message about it."""
        task = self._env.scenario
        if not task.agent_axis:
            return ""
        names = [task.agents[agent] for agent in self.agents]
        return f"the policy of {', '.join(names) if len(names) < 4 else f'{names[0]} to {names[-1]}'}: "

    @property
    def reading(self) -> str:
        return f"{self._kind}, given the action masks" if self.mask_name else self._kind

    @property
    def notes(self) -> list[str]:
        """What is doubtful about how it has been called so far."""
        notes = [
            f"the policy's argument `{name}` got nothing, as it may mean padding or the end of an episode. If it is "
            "the action mask, call it `action_mask`."
            for name in self._arguments
            if "mask" in name.lower() and name not in MASKS
        ]
        if not self._was_within_bounds:
            notes.append(f"some of the policy's actions lie outside {self._actions.space}. We did not clip them.")
        return notes

    @property
    def may_hide_a_mask(self) -> bool:
        """Whether it has no argument for masks, but takes keywords that it may pass on."""
        return not self.mask_name and takes_any_keyword(self._parameters or {})

    def start(self, seeds: Sequence[int]) -> None:
        self._policy.start(self._env.scenario, seeds if len(self.agents) == 1 else [*seeds] * len(self.agents))

    def ask(self, obs: Rows, masks: Bools | None, step: int, count: int, env_step: int = 0) -> Any:
        """Return its actions for `count` rows."""
        question = None if self.trajectory is None else take((obs, masks), np.s_[:])  # now, as it may edit them
        try:
            actions = policy_actions(self._act(obs, masks, step), count, self._actions)
        except Exception as error:
            failure = self._explained(error, obs)
            raise type(failure)(f"{self.label}{failure}") from None
        self._was_within_bounds &= self._actions.are_within_bounds(actions)
        if self.trajectory is not None and question is not None:
            self.trajectory.append(Exchange(question[0], question[1], actions.copy(), step, env_step))
        return actions

    def probabilities(self, obs: Observations, step: int) -> Floats:
        """Return those of each action, [n, actions], for an exact score."""
        return self._policy._probabilities(obs, step, self._actions, **self._named(self._masks_of(obs)))

    def _masks_of(self, obs: Observations) -> Bools | None:
        return self._env.scenario.masks(obs) if self.mask_name else None

    def _named(self, masks: Bools | None) -> dict[str, Any]:
        return {self.mask_name: masks} if self.mask_name else {}

    def _act(self, obs: Rows, masks: Bools | None, step: int) -> Any:
        return self._policy.act(obs, step, **self._named(masks))

    def _explained(self, error: Exception, obs: Rows) -> InputError:
        """Return what to raise in place of an error from a policy that was asked about these observations."""
        if isinstance(error, InputError):
            return error
        leaves = leaves_of(obs)
        shapes = ", ".join(f"{str(leaf.dtype).removeprefix('torch.')} of shape {tuple(leaf.shape)}" for leaf in leaves)
        given = f"a {'NumPy array' if isinstance(obs, np.ndarray) else type(obs).__name__} of {shapes}"
        given += ", as torch tensors like the module's weights" * isinstance(self, ModuleActor)
        expected = f"{len(leaves[0])} actions, each {self._actions.meaning}"
        if isinstance(self, ModuleActor) and isinstance(self._actions, Choices):
            expected = f"logits of shape ({len(leaves[0])}, {self._actions.columns})"
        frames = [
            each for each in traceback.extract_tb(error.__traceback__) if not each.filename.startswith(_OUR_FOLDER)
        ]
        place = f"{frames[0].filename}, line {frames[0].lineno}: " if frames else ""
        return InputError(
            f"the policy raised an error: {place}{type(error).__name__}: {error}\n"
            f"We passed {given}, a row for each episode, and expected {expected}. If it takes or returns something "
            "else, as the policies of TorchRL, skrl and Tianshou do, play it yourself with aoi_gym.OwnLoop.\n"
            f"Traceback (most recent call last):\n{''.join(traceback.format_list(frames)).rstrip()}"
        )


class _CallingActor(Actor):
    """Calls a function of the user's, and hands it back the memory that it returns beside its answer."""

    mode: Mode | None = None
    _state: Any = None
    _returns_a_pair = False
    _is_known_to_forget = False

    def _method(self) -> Callable[..., Any]:
        return self._policy

    @property
    def reading(self) -> str:
        if not self._returns_a_pair:
            return f"{super().reading}; its output taken as {self.output}"
        fate = f"fed back as `{self._state_name or 'its second argument'}`" if self.has_state else "ignored"
        return f"{super().reading}; its first output taken as {self.output} and its second {fate}"

    def start(self, seeds: Sequence[int]) -> None:
        self._state = None

    def probabilities(self, obs: Observations, step: int) -> Floats:
        masks = self._masks_of(obs)

        def act(rows: Ints) -> Any:
            return self._act(obs[rows], None if masks is None else masks[rows], step)

        if not self._is_known_to_forget:
            act(np.arange(len(obs)))
            self._is_known_to_forget = not self.has_state
        if self.has_state:
            raise UnavailableError("the model is recurrent, and exact scores need a policy without memory")
        sampled = self._sampled_probabilities(obs, masks) if self.mode == "sampled" else None
        return one_hot_answers(act, len(obs), self._actions) if sampled is None else sampled

    def _sampled_probabilities(self, obs: Rows, masks: Bools | None) -> Floats | None:
        return None

    def answer(self, obs: Rows, masks: Bools | None) -> Any:
        """Return what it gives, less any memory."""
        return self._call(obs, **self._named(masks))

    def _call(self, obs: Rows, **keywords: Any) -> Any:
        function = self._policy if isinstance(self, ModuleActor) else self._method()
        if self._state is None and not self._needs_state:
            answer = function(obs, **keywords)
        elif self._state_name:
            answer = function(obs, **keywords, **{self._state_name: self._state})
        else:
            answer = function(obs, self._state, **keywords)
        if isinstance(answer, tuple) and len(answer) == 2 and not np.isscalar(answer[0]):  # not just two rows' actions
            answer, second = answer
            self._state = None if self._state_name is None else second
            self._returns_a_pair |= second is not None
            self.has_state |= self._state is not None
        return answer


class FunctionActor(_CallingActor):
    _kind = "a function"

    def __init__(self, policy: Any, env: EvaluationEnv, deterministic: bool | None, agents: list[int]) -> None:
        super().__init__(policy, env, deterministic, agents)
        self._keywords = {}
        if deterministic is not None and "deterministic" in self._arguments:
            self.mode = _mode(deterministic)
            self._keywords["deterministic"] = deterministic

    def _act(self, obs: Rows, masks: Bools | None, step: int) -> Any:
        return self._call(obs, **self._keywords, **self._named(masks))

    def _explained(self, error: Exception, obs: Rows) -> InputError:
        try:
            answer = as_array(self._policy(obs[0], **self._keywords))
            self._actions.checked(answer.reshape(self._actions.space.shape), ())
        except Exception:
            return super()._explained(error, obs)
        return WrittenForOneError(
            f"{error}. This function seems written for one observation, but it is given a batch, obs[n, k], and "
            "should return actions[n]. Use scenario.view(obs), which serves both, or wrap it: "
            "lambda obs: [function(row) for row in obs]."
        )


class ModuleActor(_CallingActor):
    """A `torch.nn.Module` that returns a logit, Q-value or probability for each choice, a distribution, or actions."""

    _kind = "a torch module"

    def __init__(self, policy: Any, env: EvaluationEnv, deterministic: bool | None, agents: list[int]) -> None:
        super().__init__(policy, env, deterministic, agents)
        self._with_tensors = with_tensors(policy)
        self.mode = _mode(deterministic is not False)
        self.output = "probabilities" if self.mode == "sampled" else "logits"  # until a row fails to add up to 1
        self._stays_between_0_and_1 = self.mode == "sampled"

    def _method(self) -> Callable[..., Any]:
        return self._policy.forward

    @property
    def notes(self) -> list[str]:
        return super().notes + [_NOT_NORMALISED] * (self.output == "logits" and self._stays_between_0_and_1)

    def answer(self, obs: Rows, masks: Bools | None) -> NDArray[Any]:
        output = self._with_tensors(self._call, obs, self._named(masks))
        if isinstance(output, tuple):
            raise InputError(_A_TUPLE)
        scores = as_array(getattr(output, "logits", output))
        if scores.dtype.kind == "f" and np.isnan(scores).any():
            raise InputError("the module's output is NaN: its training has diverged")
        return scores

    def _act(self, obs: Rows, masks: Bools | None, step: int) -> Any:
        output, actions = self.answer(obs, masks), self._actions
        if isinstance(actions, Choices) and actions.are_scores(output):
            if self.mode == "sampled":
                return actions.drawn(self._probabilities_in(output), np.random.random)
            return actions.best(output)
        self.mode, self.output = None, "actions"
        if self._returns_a_pair and isinstance(actions, Choices) and (output % 1).any():
            raise InputError(_A_TUPLE)
        return output

    def _sampled_probabilities(self, obs: Rows, masks: Bools | None) -> Floats:
        return self._probabilities_in(self.answer(obs, masks))

    def _probabilities_in(self, output: NDArray[Any]) -> Floats:
        self._stays_between_0_and_1 &= bool(output.min() >= 0 and output.max() <= 1)
        if self.output == "probabilities" and are_probabilities(table := self._actions.table(output, 0.0), 1e-5):
            return table / table.sum(axis=-1, keepdims=True, dtype=np.float64)
        self.output = "logits"
        return self._actions.softmax(output)


class StochasticActor(_CallingActor):
    """An `Agent` that just draws from the probabilities of a function, which is read as any other is."""

    mode = "sampled"
    _kind = "a Stochastic agent"
    output = "probabilities"

    def __init__(self, policy: Any, env: EvaluationEnv, deterministic: bool | None, agents: list[int]) -> None:
        function = policy._function_of_probabilities()
        self._inner = (ModuleActor if is_module(function) else FunctionActor)(function, env, None, agents)
        super().__init__(policy, env, deterministic, agents)
        if not isinstance(self._actions, Choices):
            raise InputError(f"Stochastic draws one of a few actions, and this env's are {self._actions.meaning}")

    def _method(self) -> Callable[..., Any]:
        return self._inner._method()

    def _act(self, obs: Rows, masks: Bools | None, step: int) -> Any:
        return self._actions.drawn(self._sampled_probabilities(obs, masks), np.random.random)

    def _sampled_probabilities(self, obs: Rows, masks: Bools | None) -> Floats:
        given = as_array(self._inner.answer(obs, masks))
        if self._inner.has_state:
            raise InputError("the function of Stochastic returns a memory, and should have none")
        return checked_probabilities(given, len(leaves_of(obs)[0]), self._actions)


class ModelActor(_CallingActor):
    """Anything with Stable-Baselines3's `predict()`. It is handed those of the keywords that it takes."""

    _kind = "a model with predict()"

    def __init__(self, policy: Any, env: EvaluationEnv, deterministic: bool | None, agents: list[int]) -> None:
        super().__init__(policy, env, deterministic, agents)
        self._keywords = set(self._parameters or ()) & set(OFFERED)
        if takes_any_keyword(self._parameters or {}):
            self._keywords = set(OFFERED)
            self._state_name = self._state_name or "state"
        self._needs_state |= self._state_name == "state"
        self.mask_name = self.mask_name if getattr(policy, "_is_masked", True) else None
        self.reads_info = not sb3_models.is_of_the_library(policy)
        if "deterministic" in self._keywords:
            self.mode = _mode(getattr(policy, "deterministic", True) if deterministic is None else deterministic)
        # If the env has a normaliser, the model's own is not applied again.
        self._normaliser = None if env.normalisers else sb3_models.attached_normaliser(policy)
        self._exploration = sb3_models.exploration_rate(policy) if self.mode == "sampled" else None
        if self._normaliser is not None:
            self._kind += ", behind its own `VecNormalize`"

    def _method(self) -> Callable[..., Any]:
        return self._policy.predict

    def _act(self, obs: Rows, masks: Bools | None, step: int) -> Any:
        count = len(obs if isinstance(obs, np.ndarray) else leaves_of(obs)[0])
        offered = {
            "episode_start": np.zeros(count, np.bool_) if step else np.ones(count, np.bool_),
            "deterministic": self.mode != "sampled" or self._exploration is not None,
        }
        if self._normaliser is not None:  # predict() does not scale them
            obs = self._normaliser.normalize_obs(obs)
        actions = self._call(obs, **{name: offered[name] for name in self._keywords}, **self._named(masks))
        if self._exploration is None:
            return actions
        at_random = np.random.randint(self._policy.action_space.n, size=count)
        return np.where(np.random.random(count) < self._exploration, at_random, actions)

    def _sampled_probabilities(self, obs: Rows, masks: Bools | None) -> Floats:
        if hasattr(self._policy, "_action_probabilities"):  # a network of ours
            return self._policy._action_probabilities(obs, masks)
        if not hasattr(self._policy, "transmit_probability") or not self._actions.is_binary:
            raise UnavailableError("exact scores of sampled actions need model.transmit_probability(obs)")
        return wait_or_transmit(self._policy.transmit_probability(obs))


def plays_as_agent(policy: object) -> bool:
    return isinstance(policy, Agent) and policy._function_of_probabilities() is None


def actor_for(policy: Any, env: EvaluationEnv, deterministic: bool | None, agents: list[int]) -> Actor:
    if isinstance(policy, type):
        raise InputError(f"the policy is the class {policy.__name__}; pass an instance of it")
    if isinstance(policy, OwnLoop):
        raise InputError("an OwnLoop plays all agents, so pass it alone, and not in a dict")
    kind: type[Actor]
    if isinstance(policy, Agent):
        kind = Actor if plays_as_agent(policy) else StochasticActor
    elif hasattr(policy, "predict"):
        kind = ModelActor
    elif is_module(policy):
        kind = ModuleActor
    elif callable(policy):
        kind = FunctionActor
    else:
        raise InputError(
            "a policy is an agent, a model with predict(), a torch module, or a function obs[n, k] -> actions[n]; "
            f"got {policy!r:.80}"
        )
    return kind(policy, env, deterministic, agents)


def _mode(deterministic: bool) -> Mode:
    return "argmax" if deterministic else "sampled"


def ignored_mode(mode: str | None, deterministic: bool | None) -> list[str]:
    """Return a warning if `deterministic` was given, but the policy does not act so."""
    if deterministic is None or mode == _mode(deterministic):
        return []
    return [
        f"deterministic={deterministic} had no effect: this policy gives its actions itself, and has no argument of "
        "that name. It was scored as it acts."
    ]


class WrittenForOneError(InputError):
    """A function takes one observation, in place of a batch."""
