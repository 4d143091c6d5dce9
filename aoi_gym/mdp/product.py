"""Several small MDPs side by side, of which only a few may take an action other than 0 in one step."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from aoi_gym.core import Floats
from aoi_gym.mdp.bounds import Interval
from aoi_gym.mdp.finite import FiniteMDP
from aoi_gym.mdp.long_run import LongRun, policy_iteration

_TIE = 1e-12
_DAMPING = 0.2  # the share of the old values that a sweep keeps; without it, periodic schedules never converge
_PATIENCE = 1000  # sweeps
_NARROW = 1e-8  # the share of a gain to which sweeps enclose it
_MOST_TO_FACTOR = 100_000, 3_000_000  # states, and entries of all transitions


def choices_of(parts: int, actions: int, channels: int) -> list[tuple[int, ...]]:
    """Return the joint actions in which the channels suffice, in lexical order."""
    if not parts:
        return [()]
    firsts = range(actions if channels else 1)
    return [(first, *rest) for first in firsts for rest in choices_of(parts - 1, actions, channels - (first > 0))]


class Product:
    """A table of values has an axis for each part. A policy holds the numbers of choices, as in `choices_of`."""

    def __init__(self, parts: Sequence[FiniteMDP], channels: int) -> None:
        self._parts, self._channels = parts, channels
        self.start: Floats = functools.reduce(np.multiply.outer, [part.start for part in parts])

    def to_horizon(self, steps: int, policy: Any = None) -> float:
        """Return the least expected cost per step, by backward induction, and fill in a policy[step, ...]."""
        values, unused = np.zeros_like(self.start), np.empty(self.start.shape, np.uint8)
        for step in reversed(range(steps)):
            values = self._least(values, unused if policy is None else policy[step])
        return float((values * self.start).sum()) / steps

    def long_run(self, most_sweeps: int) -> LongRun:
        """Policy iteration factors a matrix. Where that would be too large, relative value iteration does the work."""
        choices = choices_of(len(self._parts), len(self._parts[0].moves), self._channels)
        is_small = self.start.size <= _MOST_TO_FACTOR[0] and (
            len(choices) * math.prod(part.transitions[-1].nnz for part in self._parts) <= _MOST_TO_FACTOR[1]
        )
        best = np.zeros(self.start.shape, np.uint8)
        cost = self._swept(lambda values: self._least(values, best), 100 if is_small else most_sweeps, _NARROW)
        if is_small:
            return policy_iteration(self._as_one(choices), best.ravel().astype(np.int64))

        def ahead(values: Floats) -> Floats:
            expected = np.empty(best.shape)
            for number, own in enumerate(self._by_choice(values.reshape(best.shape), with_costs=False)):
                np.copyto(expected, own, where=best == number)
            return expected.reshape(values.shape)

        def mean_of(numbers: Floats) -> float:
            return self._swept(lambda values: numbers.reshape(best.shape) + ahead(values), most_sweeps, 0.5).high

        return LongRun(cost, best.ravel().astype(np.int64), ahead, mean_of)

    def _swept(self, back_up: Callable[[Floats], Floats], most_sweeps: int, share: float) -> Interval:
        """The least and the greatest change of a value in one sweep enclose the gain."""
        values = np.zeros_like(self.start)
        typical = 1e-3 * max(float(part.costs.max()) for part in self._parts)
        earlier_width = math.inf
        for sweep in range(most_sweeps):
            change = back_up(values) - values
            if (gain := Interval(float(change.min()), float(change.max()))).is_within(share, typical):
                break
            if sweep % _PATIENCE == 0:
                if gain.width > 0.99 * earlier_width:  # as where two closed classes have different gains
                    break
                earlier_width = gain.width
            values += (1 - _DAMPING) * (change - gain.low)
        return gain

    def _least(self, values: Floats, best: Any) -> Floats:
        """Go back by a step, and put the number of each state's best choice into `best`."""
        choices = self._by_choice(values, with_costs=True)
        least = next(choices)
        best[...] = 0
        for number, other in enumerate(choices, 1):
            best[other < least * (1 - np.copysign(_TIE, least))] = number
            np.minimum(least, other, out=least)
        return least

    def _by_choice(self, values: Floats, with_costs: bool) -> Iterator[Floats]:
        """Yield the expected values under each choice. Each part acts on the first axis, and makes that the last."""

        def from_part(values: Floats, number: int, free: int) -> Iterator[Floats]:
            if number == len(self._parts):
                yield values
                return
            part = self._parts[number]
            for action in range(len(part.moves) if free else 1):
                moved = part.moves[action] @ values.reshape(len(values), -1)
                if with_costs:
                    moved += part.costs[action, :, None]
                yield from from_part(_rotated(moved.reshape(values.shape)), number + 1, free - (action > 0))

        for part in self._parts:
            values = _rotated(part.before_nature(values))
        return from_part(values, 0, self._channels)

    def _as_one(self, choices: Sequence[tuple[int, ...]]) -> FiniteMDP:
        from scipy.sparse import csr_array, kron

        by_choice = [list(zip(self._parts, choice, strict=True)) for choice in choices]
        moves = [functools.reduce(kron, [part.transitions[action] for part, action in own]) for own in by_choice]
        costs = [functools.reduce(np.add.outer, [part.costs[action] for part, action in own]) for own in by_choice]
        return FiniteMDP(list(map(csr_array, moves)), (), np.reshape(costs, (len(choices), -1)), self.start.ravel())


def _rotated(values: Floats) -> Floats:
    return np.ascontiguousarray(values.reshape(len(values), -1).T).reshape(*values.shape[1:], len(values))
