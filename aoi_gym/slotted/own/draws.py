"""Running one call of the user's down every branch of its draws."""

import functools
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from aoi_gym.core import InputError

MAX_DRAWS = 32
MAX_OUTCOMES = 10_000
LUCK = 2**31  # a draw's luck is a whole number below this
_ROUNDING = 1e-9

# For each possible outcome of a draw: what the user gets, its probability, and the highest luck that gives it.
_Law = tuple[tuple[Any, float, int], ...]
_CERTAIN: _Law = ((None, 1.0, LUCK - 1),)
# The highest luck that gives it; the probability of getting there; and the place of the next draw's first outcome, or
# else what the call returned. The outcomes of one draw stand side by side.
Outcome = list[Any]


class Draw:
    """Replays the outcomes in a script. After those it gives the first of each draw, and notes the draw's law."""

    def __init__(self, script: tuple[Any, ...]) -> None:
        self._script = script
        self._count = 0
        self._laws: list[_Law] = []

    def bernoulli(self, p: float) -> bool:
        self._count += 1
        if self._count <= len(self._script):
            return self._script[self._count - 1]
        if type(p) is not float and not isinstance(p, numbers.Real | np.bool_):
            raise InputError(f"draw.bernoulli takes one probability, and got {p!r:.80}")
        return self._first_of(_bernoulli(p))

    def choice(self, probabilities: Sequence[float]) -> int:
        self._count += 1
        if self._count <= len(self._script):
            return self._script[self._count - 1]
        try:
            given = tuple(map(float, probabilities[:]))
        except (TypeError, ValueError, LookupError):
            raise InputError(f"draw.choice takes a list of probabilities, and got {probabilities!r:.80}") from None
        return self._first_of(_choice(given))

    def _first_of(self, law: _Law) -> Any:
        if self._count > MAX_DRAWS:
            raise InputError(f"it makes more than {MAX_DRAWS} draws. In place of a loop, make one draw.choice")
        self._laws.append(law)
        return law[0][0]


@functools.lru_cache(maxsize=4096)
def _bernoulli(p: float) -> _Law:
    if not -_ROUNDING <= p <= 1 + _ROUNDING:
        raise InputError(f"draw.bernoulli got a probability of {p}, which is not between 0 and 1")
    p = min(max(float(p), 0.0), 1.0)
    return _law((True, False), (p, 1 - p))


@functools.lru_cache(maxsize=4096)
def _choice(probabilities: tuple[float, ...]) -> _Law:
    total = sum(probabilities)
    if not math.isclose(total, 1, abs_tol=1e-6) or min(probabilities) < -_ROUNDING:
        raise InputError(
            f"draw.choice got {list(probabilities)!r:.80}, with a sum of {total:.7g}. "
            "Probabilities are 0 or more, and sum to 1"
        )
    return _law(range(len(probabilities)), [each / total for each in probabilities])


def _law(values: Sequence[Any], probabilities: Sequence[float]) -> _Law:
    possible = [(value, each) for value, each in zip(values, probabilities, strict=True) if each > 0]
    ends = np.cumsum([each for _, each in possible])
    return tuple((*pair, round(end / ends[-1] * LUCK) - 1) for pair, end in zip(possible, ends.tolist(), strict=True))


def outcomes_of(call: Callable[[Draw], tuple[Any, ...]]) -> list[Outcome]:
    """Return the tree of a call's draws. A call without any has one that is certain."""
    outcomes: list[Outcome] = []
    pending: list[tuple[tuple[Any, ...], Outcome]] = [((), [0, 1.0, None])]
    while pending:
        script, reached = pending.pop()
        result = call(draw := Draw(script))
        for law in draw._laws if draw._laws or outcomes else [_CERTAIN]:
            reached[2] = first = len(outcomes)
            for value, probability, last in law:
                outcomes.append([last, reached[1] * probability, None])
                if len(outcomes) > first + 1:
                    pending.append(((*script, value), outcomes[-1]))
            script, reached = (*script, law[0][0]), outcomes[first]
        reached[2] = result
        if len(outcomes) > MAX_OUTCOMES:
            raise InputError(f"its draws have more than {MAX_OUTCOMES:,} outcomes")
    return outcomes
