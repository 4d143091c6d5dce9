"""The one check of a policy: asked again about observations of its own play, it must answer alike.

That is what makes a score in a batch the score that each episode would get on its own.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import Bools, Floats, InputError, Ints
from aoi_gym.scoring.actor import Actor
from aoi_gym.scoring.networks import across, refusing_dropout
from aoi_gym.scoring.randomness import States, generator_states, restore_generators

_LEAST_ROWS = 32  # further batches are noted until there are so many
_STEPS_PER_NOTE = 25  # which keeps the check to about an eighth of the calls
_LEAST_ANSWERS, _MOST_NOTES = 1000, 250
# How far a probability may move: in the same batch, beside other rows, and in a batch of another size.
_SAME, _ROUNDED, _COARSELY_ROUNDED = 1e-6, 1e-3, 0.03
_NUDGE = 0.01  # of an observation, which breaks a tie even in 16 bits
_MOST_INFLATION = 4.0  # of the variance of a mean over rows. Independent noise gives 1

_REMEMBERS = (
    "the policy answered differently when it was asked again. It may have a memory that it has not declared, a "
    "normaliser that still learns, or a random generator of its own. Declare a memory with policy(obs, state=None), "
    "which returns (actions, state); an Agent clears its memory in start(). Freeze a normaliser. Declare a generator "
    "with deterministic=False, or mode: sampled. Or play it yourself with aoi_gym.OwnLoop."
)
_MIXES_ROWS = (
    "the policy's answer for one episode depends on the other rows of its batch, as with a mean over the batch, batch "
    "norm in training mode, or an nn.GRU that reads the rows as a sequence. Treat each row on its own."
)
_ONE_COIN = (
    "the policy tosses one coin for all the episodes of a batch, so the interval of its score would be too narrow. "
    "Toss one for each row: np.where(np.random.random(len(obs)) < epsilon, random_actions, actions)"
)


class _Exchange(NamedTuple):
    obs: Any
    masks: Bools | None
    step: int
    generators: States
    output: NDArray[Any]


class Witness:
    """Stands in for an actor while it plays, and notes a few steps. `check` then asks about those again."""

    def __init__(self, actor: Actor, steps: int) -> None:
        self.actor = actor
        self._steps = steps
        self._plays: list[tuple[Sequence[int], list[_Exchange]]] = []
        self._noted: list[_Exchange] | None = None
        self._marks: set[int] = set()
        self._opening = 0
        self._patience = 0  # the steps that may still be spent waiting for a send
        self._is_waiting = False

    def start(self, seeds: Sequence[int]) -> None:
        self.actor.start(seeds)
        self._noted = None
        if sum(len(earlier) for earlier, _ in self._plays) < _LEAST_ROWS:
            self._plan(_LEAST_ROWS if self._plays else len(seeds))  # the later ones share the notes of one such batch
            self._noted = []
            self._plays.append((seeds, self._noted))

    def _plan(self, rows: int) -> None:
        """Uneven gaps, and a count that shares no factor with the steps, keep a hidden counter out of step with us."""
        notes = min(max(self._steps // _STEPS_PER_NOTE, _LEAST_ANSWERS // rows, 8), _MOST_NOTES)
        self._marks = {int((self._steps - 1) * share**1.5) for share in np.linspace(0, 1, min(notes, 64))}
        self._patience = min(max(notes, 4 * _LEAST_ANSWERS // rows), _MOST_NOTES)
        self._opening = _MOST_NOTES if self.actor.is_agent else max(self._patience, 24)
        while math.gcd(self._opening, self._steps) > 1:
            self._opening += 1

    def act(self, obs: Any, masks: Bools | None, step: int) -> NDArray[Any]:
        """Note the marked steps, and the next send after each. With a memory, only the opening can be asked again."""
        actor = self.actor
        is_marked = step < self._opening if actor.has_memory else step in self._marks
        if not (is_marked or self._is_waiting) or self._noted is None:
            return actor.act(obs, masks, step)
        question = (*_rows_of((obs, masks)), step, generator_states())
        output = actor.output(obs, masks, step)
        actions = actor.choose(output)
        has_sent = actions.any()
        if is_marked or has_sent:
            self._noted.append(_Exchange._make((*question, output.copy())))
        self._patience -= not is_marked
        self._is_waiting = not has_sent and not actor.has_memory and self._patience > 0
        return actions

    def check(self) -> None:
        for seeds, exchanges in self._plays:
            _Replay(self.actor, seeds, exchanges).check(self._steps)


class _Replay:
    """Asks about the steps of one batch, each with the global generators as they were then."""

    def __init__(self, actor: Actor, seeds: Sequence[int], exchanges: list[_Exchange]) -> None:
        self._actor = actor
        self._seeds = seeds
        self._exchanges = exchanges
        self._all = np.arange(len(seeds))
        self._may_draw = generator_states() != exchanges[0].generators
        self._draws: list[States] = []  # where the generators stood after each step of the last replay

    def check(self, steps: int) -> None:
        actor, count = self._actor, len(self._exchanges)
        for _ in range(2 if actor.has_memory else 1):
            if self._changes([self._all] * count, _SAME).any():
                raise InputError(_REMEMBERS)
        draws = self._draws
        is_noisy = any(after != exchange.generators for after, exchange in zip(draws, self._exchanges, strict=False))
        if is_noisy:
            with refusing_dropout():
                self._changes([self._all] * count, _SAME)
        if len(self._seeds) == 1:
            return

        # Noise goes by a row's place. So half of the rows stay where they are, and the others become copies of one.
        stays = np.random.default_rng(0).permutation(self._all) < len(self._all) // 2
        changes = self._changes([np.where(stays, self._all, stays.argmax())] * count, _ROUNDED)
        if self._draws == draws:  # otherwise the rows that stayed have met other noise
            self._refuse_unless_ties(changes[:, stays], [self._all[stays]] * count)
        if is_noisy:
            self._check_noise_is_independent(steps)
        elif not actor.is_agent:  # an agent may have a generator of its own, which it seeds in start()
            few = [self._extreme_rows(count - 1 if actor.has_memory else at) for at in range(count)]
            self._refuse_unless_ties(self._changes(few, _COARSELY_ROUNDED), few)

    def _extreme_rows(self, at: int) -> Ints:
        """Return a smaller batch with other statistics: the rows that are lowest in one entry, or highest."""
        leaves: list[NDArray[Any]] = []
        across(leaves.append, self._exchanges[at].obs)
        table = leaves[0].reshape(len(self._all), -1)
        varying = np.flatnonzero((table[:_LEAST_ROWS] != table[-1]).any(axis=0)).tolist() or [0]
        turn, entry = divmod(at, len(varying))
        values = table[:, varying[entry]] * (-1.0) ** turn
        count = max(len(table) // 4, 2)
        return values.argpartition(count - 1)[:count][::-1]

    def _changes(self, rows: list[Ints], tolerance: float, nudges: Floats | None = None) -> Bools:
        """Ask about these rows of each step. Return [steps, rows, entries]: where it answers otherwise than in play."""
        actor = self._actor
        actor.start(self._seeds if actor.is_agent else range(len(rows[0])))
        changes, self._draws = [], []
        for exchange, own in zip(self._exchanges, rows, strict=True):
            obs, masks = _rows_of((exchange.obs, exchange.masks), own)
            if self._may_draw:
                restore_generators(exchange.generators)
            if nudges is not None:
                obs = across(lambda array: _nudged(array, nudges), obs)
            output = actor.output(obs, masks, exchange.step)
            if self._may_draw:
                self._draws.append(generator_states())
            changes.append(self._differ(output, exchange.output.take(own, axis=0), tolerance).reshape(len(own), -1))
        return np.array(changes)

    def _differ(self, output: NDArray[Any], played: NDArray[Any], tolerance: float) -> Bools:
        chooser, actions = self._actor.chooser, self._actor.actions
        if chooser is None:
            return output != played if output.dtype.kind != "f" else ~np.isclose(output, played, tolerance, tolerance)
        if np.array_equal(output, played):
            return np.zeros((len(output), *actions.shape), np.bool_)
        gaps = np.abs(chooser._law(output, actions) - chooser._law(played, actions))
        if chooser.mode == "argmax":  # an untrained network shows a fault in its numbers long before its actions do
            gaps += np.abs(actions.softmax(output) - actions.softmax(played))
        return gaps.max(axis=-1) > tolerance

    def _refuse_unless_ties(self, changes: Bools, rows: list[Ints]) -> None:
        """Rounding differs between batches. It breaks a tie now and then, and a nudge then changes the action too."""
        allowed = max(_ROUNDED * changes.size, 1)
        if changes.sum() > allowed:
            nudges = _NUDGE * np.isin(self._all, np.array(rows)[changes.any(axis=-1)])
            ties = np.any([self._changes([self._all] * len(rows), 0.5, way * nudges) for way in (1, -1)], axis=0)
            if (changes & ~np.array([tied[own] for tied, own in zip(ties, rows, strict=True)])).sum() > allowed:
                raise InputError(_MIXES_ROWS)

    def _check_noise_is_independent(self, steps: int) -> None:
        """If a policy draws no more for many rows than for a few, see whether they change their answers together."""
        actor, last = self._actor, self._exchanges[-1]
        if actor.is_agent:
            return

        def ask(copies: int) -> NDArray[Any]:
            rows = np.resize(self._all[:8], 8 * copies)
            actor.start(range(len(rows)))
            obs, masks = _rows_of((last.obs, last.masks), rows)
            return actor.output(obs, masks, last.step).reshape(len(rows), -1)

        def draws_for(copies: int) -> States:
            restore_generators(last.generators)
            ask(copies)
            return generator_states()

        if draws_for(1) == draws_for(16):
            outputs = np.array([ask(16) for _ in range(min(max(steps, 200), 2000))])
            is_unusual = (outputs != np.median(outputs, axis=0)).any(axis=-1)
            if is_unusual.sum(axis=1).var() > _MOST_INFLATION * is_unusual.var(axis=0).sum():
                raise InputError(_ONE_COIN)


def _rows_of(arrays: Any, rows: Ints | None = None) -> Any:
    """Return copies, as a policy may edit what it is given."""
    return across(lambda array: array.copy() if rows is None else array.take(rows, axis=0), arrays)


def _nudged(array: NDArray[Any], nudges: Floats) -> NDArray[Any]:
    """Move each entry by about its row's share."""
    shares = (np.random.default_rng(0).standard_normal(array.shape).T * nudges).T
    return (array * (1 + shares)).astype(array.dtype) if array.dtype.kind == "f" else array
