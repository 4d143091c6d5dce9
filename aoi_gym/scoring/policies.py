"""The interface of all that can be played."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from aoi_gym.basics.arrays import Floats, Ints, Observations
from aoi_gym.basics.validation import env_or_scenario
from aoi_gym.errors import InputError, UnavailableError
from aoi_gym.scenario import Scenario, as_scenario
from aoi_gym.scoring.choosing import wait_or_transmit
from aoi_gym.scoring.differences import differing_fields
from aoi_gym.scoring.leaks import Exposure
from aoi_gym.scoring.rows import as_array
from aoi_gym.simulation.spaces import Action, checked_actions

Mode = Literal["argmax", "sampled"]


class Agent(ABC):
    """A policy that may read the clock, or keep state through a batch of episodes that run in step.

    Under per-node control, an agent that plays several nodes gets a row for each episode of the first node, then of
    the second, and so on; `start` is given the seeds in the same way.
    """

    mode: Mode | None = None  # how a model's actions are drawn; None where there is no choice
    _exposures: Sequence[Exposure] | None = None  # the traces that it was trained on; None if we cannot tell

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:  # noqa: B027
        """Prepare for one episode per seed. Row i of every observation then belongs to episode i."""

    @abstractmethod
    def act(self, obs: Observations, step: int) -> NDArray[Any]:
        """Return actions[n] for obs[n, k], seen at time `step` × dt."""

    def _at_node(self, node: int) -> "Agent":
        """Return what plays this node under per-node control. Nodes that get one object share its batches."""
        return self

    def transmit_probability(self, obs: Observations, step: int) -> Floats:
        """Return the probability[n] of a transmit. Exact scoring asks this of a policy without memory."""
        return one_hot_answers(lambda rows: self.act(rows, step), obs, len(Action))[:, Action.TRANSMIT]

    def _probabilities(self, obs: Observations, step: int, num_actions: int) -> Floats:
        """Return those of each action, [n, actions]."""
        if num_actions == len(Action):
            return wait_or_transmit(self.transmit_probability(obs, step))
        return one_hot_answers(lambda rows: self.act(rows, step), obs, num_actions)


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


class Model(Protocol):
    """Anything with a `predict()` in Stable-Baselines3's style."""

    @property
    def predict(self) -> Callable[..., object]: ...


Policy = Agent | Model | Callable[..., object]  # a torch module is callable
Policies = Policy | Mapping[str, Policy]  # one for all agents, or one for each


def policy_actions(answer: Any, count: int, num_actions: int) -> Ints:
    """Return a policy's answer as actions[count]. It may be a tensor, and may have shape (count, 1)."""
    if hasattr(answer, "detach"):
        answer = as_array(answer)
    if getattr(answer, "shape", None) == (count, 1):
        answer = answer[:, 0]
    try:
        return checked_actions(answer, (count,), num_actions, "the policy's action")
    except InputError as error:
        if not _looks_like_probabilities(answer, count, num_actions):
            raise
        raise InputError(
            f"{error}. These look like probabilities. To draw actions from them, pass "
            "aoi_agents.Stochastic(function), where the function returns one for each action."
        ) from None


def _looks_like_probabilities(answer: Any, count: int, num_actions: int) -> bool:
    try:
        numbers = np.asarray(answer, np.float64)
    except (TypeError, ValueError):
        return False
    return numbers.shape in ((count,), (count, num_actions)) and bool(((numbers >= 0) & (numbers <= 1)).all())


def one_hot_answers(act: Callable[[Observations], Any], obs: Observations, num_actions: int) -> Floats:
    """Return the probabilities[n, actions] of a policy that should answer each observation in one way."""
    first, second = (policy_actions(act(obs[::way].copy()), len(obs), num_actions)[::way] for way in (1, -1))
    if (first != second).any():
        raise UnavailableError(
            "the policy gave two answers to one observation: it is random, has a memory, or mixes its rows"
        )
    return np.eye(num_actions)[first]
