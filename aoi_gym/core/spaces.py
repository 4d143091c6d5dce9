"""Actions, as the outside sees them. An action space decides what is one, and what a network's output means."""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from aoi_gym.core.arrays import Floats, Ints
from aoi_gym.core.errors import InputError


class Action(IntEnum):
    """What an agent can do in a step."""

    WAIT = 0
    TRANSMIT = 1


class ActionSet:
    """The actions of a space in which a network's output is the action itself, such as a `Box`.

    Args:
        meaning: what an action should be, in words.
    """

    def __init__(self, space: gym.Space[Any], meaning: str | None = None) -> None:
        self.space = space
        self.meaning = meaning or f"in {space}"

    def checked(self, actions: Any, rows: tuple[int, ...], what: str = "the action") -> NDArray[Any]:
        """Return one action for each of these rows, or say how `what` falls outside the space."""
        array, shape = self._numbers(actions, what), self.space.shape
        has_size = shape is None or array.size == math.prod((*rows, *shape))
        if array.shape[: len(rows)] != rows or not has_size:
            raise InputError(f"{what} has the wrong shape, {array.shape}; expected shape {(*rows, *(shape or ()))}")
        if np.isnan(array).any():
            raise InputError(f"{what} is NaN; it should be {self.meaning}")
        return array

    def _numbers(self, actions: Any, what: str) -> NDArray[Any]:
        try:
            array = np.asarray(actions)
        except (TypeError, ValueError, RuntimeError):
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
            raise InputError(f"{what} should be {self.meaning}, got {actions!r:.80}")
        return array


class Choices(ActionSet):
    """The actions of a `Discrete` or a `MultiDiscrete`: each entry of an action is one of a few choices.

    A network gives a score for each choice. Those are its `columns`, entry after entry, or it gives them as a table,
    [n, *shape, width]. Probabilities are always such a table, with zeros where an entry has fewer choices.

    Attributes:
        shape: of one action, which is () for a `Discrete`.
        width: the most choices that any entry has.
        is_binary: whether an action is a single choice of two.
    """

    def __init__(
        self, space: "gym.spaces.Discrete[Any] | gym.spaces.MultiDiscrete[Any]", meaning: str | None = None
    ) -> None:
        super().__init__(space, meaning)
        counts = np.asarray(space.n if isinstance(space, gym.spaces.Discrete) else space.nvec, np.int64)
        self.shape = counts.shape
        self.width = int(counts.max())
        self.columns = int(counts.sum())
        self.is_binary = not self.shape and self.width == len(Action)
        self._first = np.asarray(space.start, np.int64)
        self._last = self._first + counts - 1
        self._common = int(self._first.max()), int(self._last.min())  # the range that every entry allows
        self._exists = np.arange(self.width) < counts[..., None]

    def checked(self, actions: Any, rows: tuple[int, ...], what: str = "the action") -> Ints:
        array, shape = self._numbers(actions, what), (*rows, *self.shape)
        if array.shape != shape:
            per_row = f", one action per env{' and agent' if len(rows) > 1 else ''}" if rows else ""
            wanted = f"shape {shape}{per_row}" if shape else "a single one"
            raise InputError(f"{what} has the wrong shape, {array.shape}; expected {wanted}")
        if array.dtype.kind == "b" and self.width > len(Action):
            raise InputError(f"{what} is true or false, but it should be {self.meaning}")
        if not self._suit_every_entry(array):
            is_inside = (self._first <= array) & (array <= self._last) & (np.rint(array) == array)
            if not is_inside.all():
                value = array[~is_inside].flat[0]
                problem = "NaN" if np.isnan(value) else f"{value}, outside the action space"
                raise InputError(f"{what} is {problem}; it should be {self.meaning}")
        return array.astype(np.int64)

    def _suit_every_entry(self, array: NDArray[Any]) -> bool:
        """The quick check, which runs at every step of a score. NumPy takes long to find the least of one number."""
        lowest, highest = self._common
        if array.dtype.kind == "f":
            return False
        if array.dtype.kind == "b":
            return lowest <= 0 and highest >= 1
        if array.size == 1:
            return bool(lowest <= array.item() <= highest)
        return bool(lowest <= array.min() and array.max() <= highest)

    def are_scores(self, output: NDArray[Any]) -> bool:
        """Whether the rows of an output have a number for each choice."""
        return output.shape[1:] in ((self.columns,), self._exists.shape)

    def table(self, scores: NDArray[Any], missing: float = -np.inf) -> NDArray[Any]:
        """Return scores as [n, *shape, width]."""
        if self._exists.size == self.columns:
            return scores.reshape(len(scores), *self._exists.shape)
        table = np.full((len(scores), *self._exists.shape), missing)
        table[:, self._exists] = scores if scores.ndim == 2 else scores[:, self._exists]
        return table

    def best(self, scores: NDArray[Any]) -> Ints:
        """Return the arg-max of each entry, which is the first of equals."""
        table = self.table(scores)
        if self.width == 2:  # argmax is several times slower on so few columns
            return self._first + (table[..., 1] > table[..., 0])
        return self._first + table.argmax(axis=-1)

    def softmax(self, logits: NDArray[Any]) -> Floats:
        table = self.table(logits)
        weights = np.exp((table - table.max(axis=-1, keepdims=True)).astype(np.float64))
        return weights / weights.sum(axis=-1, keepdims=True)

    def one_hot(self, actions: Ints) -> Floats:
        """Return the probabilities of a policy that is sure to take these actions."""
        return np.eye(self.width).take(actions - self._first, axis=0)

    def drawn(self, probabilities: Floats, uniform: Callable[[tuple[int, ...]], NDArray[Any]]) -> Ints:
        """Draw each entry with one number from [0, 1). The smallest numbers give the last choice."""
        from_the_last = probabilities[..., :0:-1].cumsum(axis=-1)
        return self._first + (uniform(probabilities.shape[:-1])[..., None] < from_the_last).sum(axis=-1)


def action_set(space: gym.Space[Any]) -> ActionSet:
    return Choices(space) if isinstance(space, gym.spaces.Discrete | gym.spaces.MultiDiscrete) else ActionSet(space)
