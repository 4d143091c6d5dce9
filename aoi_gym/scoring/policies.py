"""The interface of all that can be played."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import ArrayLike, NDArray

from aoi_gym.basics.arrays import Bools, Floats, Ints, Observations
from aoi_gym.basics.validation import env_or_scenario
from aoi_gym.core.spaces import Action, ActionSet, Choices
from aoi_gym.core.task import Task, as_task
from aoi_gym.energy.traces.leaks import Exposure
from aoi_gym.errors import InputError, UnavailableError
from aoi_gym.scoring.rows import as_array, take

Mode = Literal["argmax", "sampled"]

_WAIT_OR_TRANSMIT = Choices(Discrete(len(Action)), "0 (wait) or 1 (transmit)")
_COARSE_SUM = 0.01  # how far probabilities in 16 bits may be from adding up to 1


class Agent(ABC):
    """A policy that may read the clock, or keep state through a batch of episodes that run in step.

    Under per-node control, an agent that plays several nodes gets a row for each episode of the first node, then of
    the second, and so on; `start` is given the seeds in the same way.
    """

    mode: Mode | None = None  # how a model's actions are drawn; None where there is no choice
    _exposures: Sequence[Exposure] | None = None  # the traces that it was trained on; None if we cannot tell

    def start(self, scenario: Any, episode_seeds: Sequence[int]) -> None:  # noqa: B027
        """Prepare for one episode per seed. Row i of every observation then belongs to episode i."""

    @abstractmethod
    def act(self, obs: Observations, step: int) -> NDArray[Any]:
        """Return actions[n] for obs[n, k], seen at time `step` × dt. Add an argument `action_mask` to get that too."""

    def _at_node(self, node: int) -> "Agent":
        """Return what plays this node under per-node control. Nodes that get one object share its batches."""
        return self

    def transmit_probability(self, obs: Observations, step: int) -> Floats:
        """Return the probability[n] of a transmit. Exact scoring asks this of a policy without memory."""
        return one_hot_answers(lambda rows: self.act(obs[rows].copy(), step), len(obs), _WAIT_OR_TRANSMIT)[:, 1]

    def _probabilities(self, obs: Observations, step: int, actions: Choices, **mask: Bools) -> Floats:
        """Return those of each action, [n, actions]. The `mask` is under the name by which `act` takes it."""
        is_declared = getattr(self.transmit_probability, "__func__", None) is not Agent.transmit_probability
        if is_declared and actions.is_binary:
            return wait_or_transmit(self.transmit_probability(obs, step))
        return one_hot_answers(lambda rows: self.act(take(obs, rows), step, **take(mask, rows)), len(obs), actions)

    def _function_of_probabilities(self) -> Callable[..., Any] | None:
        """Return a function if this agent just draws from what that gives. It is then scored as functions are."""
        return None


class ScenarioAgent(Agent):
    """An agent that is made for one scenario, which it keeps as `.scenario`, and refuses to be scored on another."""

    @env_or_scenario
    def __init__(self, scenario: Task | str) -> None:
        self.scenario: Any = as_task(scenario)

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "__init__" in vars(cls):
            cls.__init__ = env_or_scenario(cls.__init__)  # type: ignore[method-assign]

    def start(self, scenario: Any, episode_seeds: Sequence[int]) -> None:
        if differing := scenario.fingerprint.differences(self.scenario.fingerprint):
            raise InputError(
                f"this {type(self).__name__} was made for another scenario (they differ in {', '.join(differing)}). "
                "Make it from the scenario that you evaluate on."
            )


class Model(Protocol):
    """Anything with a `predict()` in Stable-Baselines3's style."""

    @property
    def predict(self) -> Callable[..., object]: ...


Policy = Agent | Model | Callable[..., object]  # a torch module is callable


@dataclass(frozen=True)
class OwnLoop:
    """A policy that you play yourself. Nothing is copied or guessed: the score is what happened in the envs.

    `evaluate`, `Trial.report`, `theory.regret` and `--policy file.py:name` take it in place of a policy. A trial cannot
    keep a copy of it, so it tests the last one that was reported, as it stands when training is over.

    Args:
        play: is given a Gymnasium vector env, with one sub-env for each episode, and must step it from a reset to the
            end of those episodes, once. It may wrap that env, read its rewards, and keep any state. A seed that it
            gives to `reset` does not change the episodes. If they do not fit in memory together, it is called once for
            each batch. Under per-node control it gets the env of `parallel_vector_env`.

    Examples:
        >>> from aoi_gym import evaluate
        >>> def play(envs):
        ...     obs, info = envs.reset()
        ...     while "mean_age" not in info:
        ...         obs, reward, terminated, truncated, info = envs.step(obs[:, 2] > 1.05)
        >>> round(evaluate(OwnLoop(play), "AoI/TwoHopDeadline-v0").mean_age, 2)
        0.91
    """

    play: Callable[[Any], object]

    def __post_init__(self) -> None:
        if not callable(self.play):
            raise InputError(f"OwnLoop takes a function that steps a vector env, not {self.play!r:.80}")


Policies = Policy | Mapping[str, Policy] | OwnLoop  # one for all agents, one for each, or a loop that plays them all

_TRY_OWN_LOOP = "If we misread it, play it yourself with aoi_gym.OwnLoop."


def with_remedy(message: str) -> str:
    """Return a note or a refusal about how a policy was read, with the way that needs no reading."""
    first, newline, rest = message.partition("\n")
    return message if "OwnLoop" in message else f"{first.rstrip('.')}. {_TRY_OWN_LOOP}{newline}{rest}"


@contextlib.contextmanager
def refusals_with_remedy() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(with_remedy(str(error))) from None


def policy_actions(answer: Any, count: int, actions: ActionSet) -> NDArray[Any]:
    """Return a policy's answer as `count` actions. It may be a tensor, and a single choice may come as a column."""
    if hasattr(answer, "detach"):
        answer = as_array(answer)
    if isinstance(actions, Choices) and not actions.shape and getattr(answer, "shape", None) == (count, 1):
        answer = answer[:, 0]
    try:
        return actions.checked(answer, (count,), "the policy's action")
    except InputError as error:
        if not isinstance(actions, Choices) or not _looks_like_probabilities(answer, count, actions):
            raise
        raise InputError(
            f"{error}. These look like probabilities. To draw actions from them, pass "
            "aoi_agents.Stochastic(function), where the function returns one for each action."
        ) from None


def _looks_like_probabilities(answer: Any, count: int, actions: Choices) -> bool:
    try:
        numbers = np.asarray(answer, np.float64)
    except (TypeError, ValueError):
        return False
    of_a_transmit = numbers.shape == (count, *actions.shape) and actions.width == len(Action) and (numbers % 1).any()
    return bool((of_a_transmit or actions.are_scores(numbers)) and ((numbers >= 0) & (numbers <= 1)).all())


def checked_probabilities(given: NDArray[Any], count: int, actions: Choices) -> Floats:
    """Return what the function of a `Stochastic` agent gave, as a table whose sums are exactly 1."""
    if given.shape[:1] != (count,) or not actions.are_scores(given):
        raise InputError(
            f"the function of Stochastic should return a probability for each action, in the shape ({count}, "
            f"{actions.columns}), but returned {given.shape}."
            + (" If p is that of a transmit, return np.column_stack([1 - p, p])." if actions.is_binary else "")
        )
    table = actions.table(given.astype(np.float64), missing=0.0)
    if not are_probabilities(table, 1e-4):
        rows = table.reshape(-1, actions.width)
        worst = np.argmax(np.abs(rows.sum(axis=1) - 1) + (rows < 0).any(axis=1))
        raise InputError(
            f"the function of Stochastic returned {rows[worst]}, but probabilities are 0 or more and add up to 1. "
            "If these are logits, apply a softmax."
        )
    return table / table.sum(axis=-1, keepdims=True)


def are_probabilities(table: NDArray[Any], tolerance: float) -> bool:
    """Sums may be further from 1 if all numbers have at most 11 bits, as those of float16 and bfloat16 do."""
    if not table.min() >= 0:
        return False
    error = np.abs(table.sum(axis=-1, dtype=np.float64) - 1).max()
    return bool(error < tolerance or (error < _COARSE_SUM and not (np.frexp(table)[0] * 2**11 % 1).any()))


def wait_or_transmit(transmit_probability: ArrayLike) -> Floats:
    """Return the probabilities[n, 2] of a task with those two actions."""
    probability = np.asarray(transmit_probability, np.float64)
    return np.column_stack([1 - probability, probability])


def one_hot_answers(act: Callable[[Ints], Any], count: int, actions: Choices) -> Floats:
    """Return the probabilities of a policy that should answer each row in one way. `act` is told which rows to take."""
    first, second = (policy_actions(act(np.arange(count)[::way]), count, actions)[::way] for way in (1, -1))
    if (first != second).any():
        raise UnavailableError(
            "the policy gave two answers to one observation: it is random, has a memory, or mixes its rows"
        )
    return actions.one_hot(first)
