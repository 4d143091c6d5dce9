"""From a number for each action to one action, however many there are."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aoi_gym.basics.arrays import Floats, Ints


def best_actions(scores: NDArray[Any]) -> Ints:
    """Return the arg-max of scores[n, actions], which is the first of equals."""
    if scores.shape[1] == 2:  # argmax is several times slower on so few columns
        return (scores[:, 1] > scores[:, 0]).astype(np.int64)
    return scores.argmax(axis=1)


def softmax(logits: NDArray[Any]) -> Floats:
    weights = np.exp((logits - logits.max(axis=1, keepdims=True)).astype(np.float64))
    return weights / weights.sum(axis=1, keepdims=True)


def drawn_actions(probabilities: Floats, uniform: NDArray[Any]) -> Ints:
    """Draw with one number from [0, 1) for each row. The smallest numbers give the last action."""
    from_the_last = probabilities[:, :0:-1].cumsum(axis=1)
    return (uniform[:, None] < from_the_last).sum(axis=1)


def wait_or_transmit(transmit_probability: ArrayLike) -> Floats:
    """Return the probabilities[n, 2] of a task with those two actions."""
    probability = np.asarray(transmit_probability, np.float64)
    return np.column_stack([1 - probability, probability])
