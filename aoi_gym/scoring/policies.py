"""The kinds of policy that can be scored."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import ArrayLike, NDArray

from aoi_gym.core import Action, Choices, Floats, InputError, Mode, Observations, Task, as_task
from aoi_gym.energy import Exposure
from aoi_gym.scoring.networks import as_array, evaluation_mode, taking_arrays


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

    def transmit_probability(self, obs: Observations, step: int) -> Floats:
        """Return the probability[n] of a transmit. An agent that samples overrides this, to get an exact score."""
        return (as_array(self.act(obs.copy(), step)).reshape(len(obs)) != Action.WAIT).astype(np.float64)

    def _at_node(self, node: int) -> "Agent":
        """Return what plays this node under per-node control. Nodes that get one object share its batches."""
        return self

    def _probabilities(self, obs: Observations, step: int, actions: Choices) -> Floats | None:
        """Return the probabilities[n, actions] that the agent declares, or None if it just has its actions."""
        is_declared = type(self).transmit_probability is not Agent.transmit_probability
        return wait_or_transmit(self.transmit_probability(obs, step)) if is_declared and actions.is_binary else None


class ScenarioAgent(Agent):
    """An agent that is made for one scenario, which it keeps as `.scenario`, and refuses to be scored on another."""

    def __init__(self, scenario: Task | str) -> None:
        self.scenario: Any = as_task(scenario)

    def start(self, scenario: Any, episode_seeds: Sequence[int]) -> None:
        if differing := scenario.fingerprint.differences(self.scenario.fingerprint):
            raise InputError(
                f"this {type(self).__name__} was made for another scenario (they differ in {', '.join(differing)}). "
                "Make it from the scenario that you evaluate on."
            )


class Chooser(Agent):
    """Chooses actions by the number that a function gives for each. `Argmax` and `Stochastic` say how."""

    _actions: Choices | None = None

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise InputError(f"{type(self).__name__} takes a function or a torch module, not {function!r:.80}")
        self.function = function

    def start(self, scenario: Task, episode_seeds: Sequence[int]) -> None:
        self._actions = scenario.actions

    def act(self, obs: Observations, step: int = 0) -> NDArray[Any]:
        return self._choose(*self._output(obs))

    def transmit_probability(self, obs: Observations, step: int = 0) -> Floats:
        return 1 - self._law(*self._output(obs))[..., Action.WAIT]

    def _probabilities(self, obs: Observations, step: int, actions: Choices) -> Floats:
        return self._law(self._output(obs)[0], actions)

    def _output(self, obs: Observations) -> tuple[NDArray[Any], Choices]:
        """Before `start` has named a task, there is an action for each column."""
        with evaluation_mode([self.function]):
            output = as_array(taking_arrays(self.function)(obs))
        return output, self._actions or Choices(Discrete(output.shape[-1]))

    @abstractmethod
    def _choose(self, output: NDArray[Any], actions: Choices) -> NDArray[Any]: ...

    @abstractmethod
    def _law(self, output: NDArray[Any], actions: Choices) -> Floats:
        """Return the probabilities with which `_choose` takes each action."""


class Model(Protocol):
    """Anything with a `predict()` in Stable-Baselines3's style."""

    @property
    def predict(self) -> Callable[..., object]: ...


@dataclass(frozen=True)
class OwnLoop:
    """A policy that you play yourself. The score is what happened in the envs.

    `evaluate`, `Trial.report`, `theory.regret` and `--policy file.py:name` take it in place of a policy.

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


Policy = Agent | Model | Callable[..., object]  # a torch module is callable
Policies = Policy | Mapping[str, Policy] | OwnLoop  # one for all agents, one for each, or a loop that plays them all


def wait_or_transmit(transmit_probability: ArrayLike) -> Floats:
    """Return the probabilities[n, 2] of a task with those two actions."""
    probability = np.asarray(transmit_probability, np.float64)
    return np.column_stack([1 - probability, probability])
