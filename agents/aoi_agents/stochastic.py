"""A policy that is given by its probabilities."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from aoi_gym import Agent, InputError, Scenario
from aoi_gym.basics.arrays import Floats, Ints, Observations
from aoi_gym.scoring.choosing import drawn_actions
from aoi_gym.scoring.rows import as_array
from aoi_gym.simulation.control import dynamics_of

_TOLERANCE = 1e-4  # of a row's sum, which float32 and many actions need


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

    def __init__(self, function: Callable[[Any], Any]) -> None:
        if not callable(function):
            raise InputError(
                f"Stochastic takes a function obs[n, k] -> probabilities[n, actions], not {function!r:.80}"
            )
        self.function = function
        self._num_actions: int | None = None

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:
        self._num_actions = dynamics_of(scenario).num_actions

    def act(self, obs: Observations, step: int = 0) -> Ints:
        probabilities = self._probabilities(obs, step, self._num_actions)
        return drawn_actions(probabilities, np.random.random(len(probabilities)))

    def transmit_probability(self, obs: Observations, step: int = 0) -> Floats:
        return self._probabilities(obs, step, self._num_actions)[:, 1:].sum(axis=1)

    def _probabilities(self, obs: Observations, step: int, num_actions: int | None) -> Floats:
        given = as_array(self._answer(obs)).astype(np.float64)
        if given.ndim != 2 or given.shape != (len(obs), num_actions or given.shape[1]):
            raise InputError(
                f"the function of Stochastic should return a probability for each action, in the shape ({len(obs)}, "
                f"{num_actions or 'actions'}), but returned {given.shape}. If p is that of a transmit, return "
                "np.column_stack([1 - p, p])."
            )
        sums = given.sum(axis=1, keepdims=True)
        is_sound = (given >= 0).all(axis=1) & (np.abs(sums[:, 0] - 1) < _TOLERANCE)
        if not is_sound.all():
            raise InputError(
                f"the function of Stochastic returned {given[~is_sound][0]}, but probabilities are 0 or more and add "
                "up to 1. If these are logits, apply a softmax."
            )
        return given / sums

    def _answer(self, obs: Observations) -> Any:
        torch = sys.modules.get("torch")
        if torch is None or not isinstance(self.function, torch.nn.Module):
            return self.function(obs)
        like = next(self.function.parameters(), torch.zeros(0))
        with torch.no_grad():
            return self.function(torch.as_tensor(obs).to(like))
