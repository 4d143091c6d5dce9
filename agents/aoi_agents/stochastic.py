"""A policy that is given by its probabilities."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from aoi_gym import Agent, InputError, Task
from aoi_gym.basics.arrays import Bools, Floats, Ints, Observations
from aoi_gym.core.spaces import Choices
from aoi_gym.scoring.policies import checked_probabilities
from aoi_gym.scoring.rows import as_array, is_module, with_tensors


class Stochastic(Agent):
    """An agent that draws its actions with the probabilities that a function gives.

    As those are known, it has an exact score and true action values, from `theory.expected_age` and
    `theory.action_values`. It draws from NumPy's global generator, which `evaluate` seeds.

    Args:
        function: from obs[n, k] to probabilities[n, actions], without a memory. A torch module is given a tensor.

    Examples:
        >>> from aoi_gym import theory
        >>> coin = Stochastic(lambda obs: np.full((len(obs), 2), 0.5))
        >>> round(theory.expected_age(coin, "AoI/SingleHopUnitBattery-v0"), 2)
        1.02
    """

    mode = "sampled"

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise InputError(
                f"Stochastic takes a function obs[n, k] -> probabilities[n, actions], not {function!r:.80}"
            )
        self.function = function
        self._actions: Choices | None = None

    def start(self, scenario: Task, episode_seeds: Sequence[int]) -> None:
        self._actions = scenario.actions

    def act(self, obs: Observations, step: int = 0) -> Ints:
        actions, probabilities = self._answer(obs, self._actions)
        return actions.drawn(probabilities, np.random.random)

    def transmit_probability(self, obs: Observations, step: int = 0) -> Floats:
        return self._answer(obs, self._actions)[1][:, 1:].sum(axis=1)

    def _probabilities(self, obs: Observations, step: int, actions: Choices, **mask: Bools) -> Floats:
        return self._answer(obs, actions)[1]

    def _function_of_probabilities(self) -> Callable[..., Any] | None:
        return self.function if type(self) is Stochastic else None  # a subclass may act otherwise

    def _answer(self, obs: Observations, actions: Choices | None) -> tuple[Choices, Floats]:
        """Before `start` has named a task, there is an action for each column."""
        function = self.function
        given = as_array(with_tensors(function)(function, obs, {}) if is_module(function) else function(obs))
        actions = actions or Choices(Discrete(given.shape[1] if given.ndim > 1 else 2))
        return actions, checked_probabilities(given, len(obs), actions)
