"""Policies that are given by a number for each action: a logit, a Q-value or a probability."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import Choices, Floats, InputError, Ints
from aoi_gym.scoring.policies import Chooser

_FINE_SUM, _COARSE_SUM = 1e-4, 0.01  # how far probabilities may be from adding up to 1; and those in 16 bits


class Argmax(Chooser):
    """An agent that plays the action with the highest logit or Q-value, and of equals the first.

    Args:
        function: from obs[n, k] to scores[n, actions]. A torch module gets tensors, and runs in evaluation mode.
            For a `MultiDiscrete`, give the columns of one entry after the other, or scores[n, entries, choices].

    Examples:
        >>> from aoi_gym import evaluate
        >>> q_values = lambda obs: np.column_stack([np.full(len(obs), 1.05), obs[:, 2]])
        >>> round(evaluate(Argmax(q_values), "AoI/TwoHopDeadline-v0").mean_age, 2)
        0.91
    """

    mode = "argmax"

    def _choose(self, output: NDArray[Any], actions: Choices) -> Ints:
        return actions.best(_without_nan(output))

    def _law(self, output: NDArray[Any], actions: Choices) -> Floats:
        return actions.one_hot(self._choose(output, actions))


class Stochastic(Chooser):
    """An agent that draws its actions with the probabilities that a function gives.

    As those are known, it has an exact score and true action values, from `theory.expected_age` and
    `theory.action_values`. It draws from NumPy's global generator, which `evaluate` seeds.

    Args:
        function: from obs[n, k] to probabilities[n, actions]. A torch module gets tensors, and runs in evaluation mode.
        logits: whether the function gives logits instead.

    Examples:
        >>> from aoi_gym import theory
        >>> coin = Stochastic(lambda obs: np.full((len(obs), 2), 0.5))
        >>> round(theory.expected_age(coin, "AoI/SingleHopUnitBattery-v0"), 2)
        1.02
    """

    mode = "sampled"
    logits = False

    def __init__(self, function: Callable[..., Any], *, logits: bool = False) -> None:
        super().__init__(function)
        self.logits = logits

    def _choose(self, output: NDArray[Any], actions: Choices) -> Ints:
        return actions.drawn(self._law(output, actions), np.random.random)

    def _law(self, output: NDArray[Any], actions: Choices) -> Floats:
        if self.logits:
            return actions.softmax(_without_nan(output))
        table = actions.table(output.astype(np.float64), missing=0.0)
        sums = table.sum(axis=-1, keepdims=True)
        if not _are_probabilities(table, np.abs(sums - 1).max()):
            rows = table.reshape(-1, actions.width)
            worst = np.argmax(np.abs(sums.ravel() - 1) + (rows < 0).any(axis=1))
            raise InputError(
                f"the function of Stochastic returned {rows[worst]}, but probabilities are 0 or more and add up to 1. "
                "If these are logits, write Stochastic(function, logits=True)."
            )
        return table / sums


def _are_probabilities(table: Floats, error: float) -> bool:
    """Sums may be further from 1 if all numbers have at most 11 bits, as those of float16 and bfloat16 do."""
    if not table.min() >= 0:
        return False
    return error < _FINE_SUM or (error < _COARSE_SUM and not (np.frexp(table)[0] * 2**11 % 1).any())


def _without_nan(scores: NDArray[Any]) -> NDArray[Any]:
    if np.isnan(scores.max()):
        raise InputError("the network's output is NaN: its training has diverged")
    return scores
