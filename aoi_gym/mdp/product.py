"""Several small MDPs side by side, whose actions are chosen together."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from aoi_gym.core import Floats, Ints
from aoi_gym.mdp.bounds import Interval
from aoi_gym.mdp.finite import FiniteMDP
from aoi_gym.mdp.long_run import LongRun, policy_iteration

Choice = tuple[int, ...]  # an action for each part

_TIE = 1e-12
_DAMPING = 0.2  # the share of the old values that a sweep keeps; without it, periodic schedules never converge
_PATIENCE = 1000  # sweeps
_NARROW = 1e-8  # the share of a gain to which sweeps enclose it
_MOST_TO_FACTOR = 100_000, 3_000_000  # states, and entries of all transitions


def choices_of(parts: int, sends: Sequence[bool], channels: int) -> list[Choice]:
    """Return those in which the channels suffice for the actions that take one, in lexical order."""
    if not parts:
        return [()]
    firsts = [action for action, takes in enumerate(sends) if takes <= channels]
    return [(first, *rest) for first in firsts for rest in choices_of(parts - 1, sends, channels - sends[first])]


class Product:
    """A table of values has an axis for each part. Choices come in lexical order, and a policy holds their places."""

    def __init__(self, parts: Sequence[FiniteMDP]) -> None:
        self._parts = parts
        self.start: Floats = functools.reduce(np.multiply.outer, [part.start for part in parts])

    def to_horizon(self, choices: Sequence[Choice], steps: int, policy: Any = None) -> float:
        """Return the least expected cost per step, by backward induction, and fill in a policy[step, ...]."""
        values, unused = np.zeros_like(self.start), np.empty(self.start.shape, np.uint8)
        for step in reversed(range(steps)):
            values = self._least(choices, values, unused if policy is None else policy[step])
        return float((values * self.start).sum()) / steps

    def advanced(self, states: Ints, masses: Mapping[Choice, Floats]) -> tuple[Floats, float]:
        """From the probability of each choice in these states, return that of each state after, and the cost."""
        after, cost, own_states = np.zeros_like(self.start), 0.0, np.unravel_index(states, self.start.shape)
        for choice, own in masses.items():
            mass = np.zeros(self.start.shape)
            mass.flat[states] = own
            for part, action, where in zip(self._parts, choice, own_states, strict=True):
                cost += float(own @ part.costs[action, where])
                mass = _rotated((part.moves[action].T @ mass.reshape(len(mass), -1)).reshape(mass.shape))
            after += mass
        for part in self._parts:
            after = _rotated(part.after_nature(after))
        return after, cost

    def long_run(self, choices: Sequence[Choice], most_sweeps: int) -> LongRun:
        """Policy iteration factors a matrix. Where that would be too large, relative value iteration does the work."""
        best, is_small = np.zeros(self.start.shape, np.uint8), self._is_small(choices)
        cost = self._swept(lambda values: self._least(choices, values, best), 100 if is_small else most_sweeps, _NARROW)
        policy = best.ravel().astype(np.int64)
        if is_small:
            return policy_iteration(self._as_one(choices), policy)
        return LongRun(cost, policy, *self._by_sweeps(choices, lambda number: policy == number, most_sweeps))

    def long_run_of(self, weights: Mapping[Choice, Floats], most_sweeps: int) -> LongRun:
        """The same for a given policy, which has a probability for each choice in each state."""
        choices, policy = list(weights), np.array(list(weights.values()))
        only = np.zeros(self.start.size, np.int64)
        if self._is_small(choices):
            whole = self._as_one(choices)
            costs = (policy * whole.costs).sum(axis=0, keepdims=True)
            return policy_iteration(FiniteMDP([whole.chain(policy)], (), costs, whole.start), only)
        cost = self._swept(
            lambda values: self._expected(choices, policy.__getitem__, values, True), most_sweeps, _NARROW
        )
        return LongRun(cost, only, *self._by_sweeps(choices, policy.__getitem__, most_sweeps))

    def _by_sweeps(
        self, choices: Sequence[Choice], weight_of: Callable[[int], Any], most_sweeps: int
    ) -> tuple[Callable[[Floats], Floats], Callable[[Floats], float]]:
        """Return a `LongRun`'s `ahead` and `mean_of`."""

        def ahead(values: Floats) -> Floats:
            return self._expected(choices, weight_of, values, with_costs=False)

        def mean_of(numbers: Floats) -> float:
            return self._swept(lambda values: numbers.reshape(values.shape) + ahead(values), most_sweeps, 0.5).high

        return ahead, mean_of

    def _expected(
        self, choices: Sequence[Choice], weight_of: Callable[[int], Any], values: Floats, with_costs: bool
    ) -> Floats:
        expected = np.zeros(values.size)
        for number, own in enumerate(self._by_choice(choices, values.reshape(self.start.shape), with_costs)):
            expected += weight_of(number) * own.ravel()
        return expected.reshape(values.shape)

    def _is_small(self, choices: Sequence[Choice]) -> bool:
        entries = len(choices) * math.prod(max(each.nnz for each in part.transitions) for part in self._parts)
        return len(self._parts) == 1 or (self.start.size <= _MOST_TO_FACTOR[0] and entries <= _MOST_TO_FACTOR[1])

    def _swept(self, back_up: Callable[[Floats], Floats], most_sweeps: int, share: float) -> Interval:
        """The least and the greatest change of a value in one sweep enclose the gain."""
        values = np.zeros_like(self.start)
        typical = 1e-3 * max(float(np.abs(part.costs).max()) for part in self._parts)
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

    def _least(self, choices: Sequence[Choice], values: Floats, best: Any) -> Floats:
        """Go back by a step, and put the number of each state's best choice into `best`."""
        by_choice = self._by_choice(choices, values, with_costs=True)
        least = next(by_choice)
        best[...] = 0
        for number, other in enumerate(by_choice, 1):
            best[other < least * (1 - np.copysign(_TIE, least))] = number
            np.minimum(least, other, out=least)
        return least

    def _by_choice(self, choices: Sequence[Choice], values: Floats, with_costs: bool) -> Iterator[Floats]:
        """Yield the expected values under each choice. Each part acts on the first axis, and makes that the last."""

        def from_part(values: Floats, number: int, choices: Sequence[Choice]) -> Iterator[Floats]:
            if number == len(self._parts):
                yield values
                return
            part = self._parts[number]
            for action, alike in itertools.groupby(choices, lambda choice: choice[number]):
                moved = part.moves[action] @ values.reshape(len(values), -1)
                if with_costs:
                    moved += part.costs[action, :, None]
                yield from from_part(_rotated(moved.reshape(values.shape)), number + 1, list(alike))

        for part in self._parts:
            values = _rotated(part.before_nature(values))
        return from_part(values, 0, choices)

    def _as_one(self, choices: Sequence[Choice]) -> FiniteMDP:
        from scipy.sparse import csr_array, kron

        by_choice = [list(zip(self._parts, choice, strict=True)) for choice in choices]
        moves = [functools.reduce(kron, [part.transitions[action] for part, action in own]) for own in by_choice]
        costs = [functools.reduce(np.add.outer, [part.costs[action] for part, action in own]) for own in by_choice]
        return FiniteMDP(list(map(csr_array, moves)), (), np.reshape(costs, (len(choices), -1)), self.start.ravel())


def _rotated(values: Floats) -> Floats:
    return np.ascontiguousarray(values.reshape(len(values), -1).T).reshape(*values.shape[1:], len(values))
