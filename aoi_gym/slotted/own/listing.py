"""Listing the states of a source, step by step from its start. This is where the user's code runs."""

import array
import itertools
import json
import math
import numbers
import pickle
import random
import traceback
import weakref
from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from aoi_gym.core import InputError, Json
from aoi_gym.core.progress import progress
from aoi_gym.slotted.own.draws import Draw, Outcome, outcomes_of
from aoi_gym.slotted.own.source import Source
from aoi_gym.slotted.own.tables import Tables, is_worth_listing

MAX_ACTIONS = 16
MAX_STATES = 500_000
MAX_OUTCOMES = 5_000_000
_PROBES = 256  # calls whose outcomes are kept, to be asked for again
_LEAST_ASKED = 30_000  # outcomes, so that a rare draw from another generator shows in a small model too
_OUR_NAMES = ("model", "tables", "time_left", "mask")
_ONLY_DRAWS = "All chance must come from draw.bernoulli and draw.choice"

Call = tuple[Any, int] | None  # a state and an action, or None for the start
_listed: "weakref.WeakKeyDictionary[type, dict[str, tuple[Tables, list[Any]]]]" = weakref.WeakKeyDictionary()


def tables_of(source: Source, horizon: int) -> Tables:
    """Equal sources are listed once. Some calls are made again, as a notebook may have changed what they read."""
    lister = _Lister(source)
    known, key = _listed.setdefault(type(source), {}), json.dumps(lister.parameters)
    tables, probes = known.get(key, (None, []))
    if tables is None or tables.steps < horizon or tables.uses != lister.uses or not lister.gives(probes):
        with progress(f"Listing the states of {lister.name}"):
            tables, probes = known[key] = _Lister(source).listed(horizon)
    return tables.within(horizon)


class _Lister:
    def __init__(self, source: Source) -> None:
        self.source, self.name = source, type(source).__name__
        self.parameters, self.uses = _parameters_of(source), _uses_of(source)
        self._class: Any = None  # of the states
        self._states: list[Any] = []
        self._numbers: dict[Any, int] = {}
        self._shown: dict[bytes, Any] = {}
        self._roots = array.array("q", [0])
        self._lasts, self._nexts = array.array("i"), array.array("i")
        self._chances, self._costs = array.array("d"), array.array("d")

    def gives(self, probes: Iterable[tuple[Call, list[Outcome]]]) -> bool:
        try:
            return all(self._outcomes(call) == outcomes for call, outcomes in probes)
        except InputError:
            return False

    def listed(self, horizon: int) -> tuple[Tables, list[tuple[Call, list[Outcome]]]]:
        generators, obstacle = _global_generators(), ""
        self._add(None)
        reach, done = [len(self._states)], 0
        while done < reach[-1] and is_worth_listing(reach, horizon):
            try:
                for call in itertools.product(self._states[done:], range(len(self.uses))):
                    self._add(call)
            except InputError as error:
                if len(reach) <= horizon:
                    raise
                obstacle = str(error)
                break
            done = reach[-1]
            reach.append(len(self._states))

        calls: list[Call] = [None, *itertools.product(self._states[:done], range(len(self.uses)))]
        if generators != _global_generators():
            self._find_other_generator(calls)
        chosen = np.unique(np.linspace(0, len(calls) - 1, _PROBES).astype(int))
        probes = [(calls[at], self._outcomes(calls[at])) for at in chosen]
        for _ in range(_LEAST_ASKED // len(self._lasts)):
            for call in calls:
                self._checked_outcomes(call)

        roots = np.array(self._roots)[: len(calls) + 1]
        lasts, nexts, chances, costs = (
            np.array(each)[: roots[-1]] for each in (self._lasts, self._nexts, self._chances, self._costs)
        )
        states = np.array(self._states[: reach[-1]], np.float64)
        facts = self.name, self.parameters, self.uses, self._class._fields
        tables = Tables(*facts, states, np.array(reach), roots, lasts, nexts, chances, costs, obstacle)
        return tables.within(horizon), probes

    def _add(self, call: Call) -> None:
        first = len(self._lasts)
        for last, chance, then in self._checked_outcomes(call):
            self._lasts.append(last)
            self._chances.append(chance)
            if type(then) is int:
                self._nexts.append(first + then)
                self._costs.append(0.0)
            else:
                number = self._numbers.get(then[0])
                self._nexts.append(-1 - (self._new(then[0], call) if number is None else number))
                self._costs.append(then[1])
        self._roots.append(len(self._lasts))
        if len(self._states) > MAX_STATES or len(self._lasts) > MAX_OUTCOMES:
            field, values = most_varied(self._class._fields, np.array(self._states, np.float64))
            limit = (
                f"{MAX_STATES:,} states" if len(self._states) > MAX_STATES else f"{MAX_OUTCOMES:,} outcomes of draws"
            )
            raise InputError(
                f"{self.name} has more than {limit}, which is the limit. Of its {len(self._states):,} states so far, "
                f"the field {field} has the most values, {values:,}. Cap or round that, or shorten the horizon"
            )

    def _new(self, state: Any, call: Call) -> int:
        for field, value in zip(state._fields, state, strict=True):
            if not isinstance(value, numbers.Real | np.bool_) or not -1e38 < cast(float, value) < 1e38:
                raise self._error(call, f"the field {field} of the state is {value!r:.80}, and not a finite number")
        if (other := self._shown.setdefault(array.array("f", state).tobytes(), state)) is not state:
            raise self._error(call, f"an observation has 7 digits, and cannot tell {state} from {other}. Round them")
        self._states.append(state)
        return self._numbers.setdefault(state, len(self._numbers))

    def _checked_outcomes(self, call: Call) -> list[Outcome]:
        if (outcomes := self._outcomes(call)) != self._outcomes(call):
            raise self._error(call, f"it gives two answers for the same draws. {_ONLY_DRAWS}")
        return outcomes

    def _outcomes(self, call: Call) -> list[Outcome]:
        def start(draw: Draw) -> tuple[Any, float]:
            return self._checked((self.source.start(draw), 0.0))

        def step(draw: Draw) -> tuple[Any, float]:
            return self._checked(self.source.step(*call, draw))  # type: ignore[misc, call-arg]

        try:
            return outcomes_of(start if call is None else step)
        except InputError as error:
            raise self._error(call, str(error)) from None
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            where = "" if frame.filename == __file__ else f" ({frame.filename}, line {frame.lineno})"
            raise self._error(call, f"{type(error).__name__}: {error}{where}") from None

    def _checked(self, result: Any) -> tuple[Any, float]:
        if type(result) is not tuple or len(result) != 2:
            raise InputError(f"it returns {result!r:.80}. Return the next state and the cost: return State(...), cost")
        state, cost = result
        if type(state) is not self._class:
            self._check_class(state)
        if type(cost) is not int and type(cost) is not float and not isinstance(cost, numbers.Real | np.bool_):
            raise InputError(f"the cost is {cost!r:.80}, and not a number")
        if not math.isfinite(cost):
            raise InputError(f"the cost is {cost}, and not finite")
        try:
            hash(state)
        except TypeError:
            raise InputError(f"the state {state!r:.80} has a field that is not a number") from None
        return state, float(cost)

    def _check_class(self, state: Any) -> None:
        if not isinstance(state, tuple) or not getattr(state, "_fields", None):
            raise InputError(f"the state is the {type(state).__name__} {state!r:.80}. Make it a NamedTuple of numbers")
        fields = state._fields  # type: ignore[attr-defined]
        if self._class is not None and fields != self._class._fields:
            raise InputError(f"the state {state} has other fields than the first, {', '.join(self._class._fields)}")
        if taken := [name for name in fields if name in _OUR_NAMES or name in self.parameters]:
            raise InputError(f"the field {taken[0]} has the name of a parameter, or one that we use. Rename it")
        self._class = type(state)

    def _find_other_generator(self, calls: Iterable[Call]) -> None:
        """If none has drawn from it, another thread has."""
        for call in calls:
            if all(_global_generators() != (self._outcomes(call) and _global_generators()) for _ in range(3)):
                raise self._error(call, f"it draws from the generator of random or of numpy.random. {_ONLY_DRAWS}")

    def _error(self, call: Call, cause: str) -> InputError:
        place = "start" if call is None else f"step, in {call[0]} with action {call[1]}"
        return InputError(f"{self.name}.{place}: {cause}")


def most_varied(fields: tuple[str, ...], states: Any) -> tuple[str, int]:
    """Return the field with the most values, and their number."""
    counts = [len(np.unique(column)) for column in states.T]
    return fields[int(np.argmax(counts))], max(counts)


def _global_generators() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state()))


def _parameters_of(source: Source) -> Json:
    name, given = type(source).__name__, {key: getattr(source, key) for key in type(source).model_fields}
    if taken := [key for key in given if key in _OUR_NAMES]:
        raise InputError(f"{name} has a parameter called {taken[0]}, which is a name that we use. Rename it")
    try:
        return json.loads(json.dumps(given))
    except TypeError as error:
        raise InputError(f"a parameter of {name} should be a number, a text, or a tuple of those ({error})") from None


def _uses_of(source: Source) -> tuple[float, ...]:
    try:
        uses = tuple(map(float, source.uses))
    except (TypeError, ValueError):
        uses = ()
    if not 2 <= len(uses) <= MAX_ACTIONS or uses[0] or not any(uses) or not all(0 <= each < math.inf for each in uses):
        raise InputError(
            f"{type(source).__name__}.uses is {source.uses!r:.80}. It should say how much each of 2 to {MAX_ACTIONS} "
            "actions uses, as (0, 1) does: nothing for action 0, and more for at least one"
        )
    return uses
