"""A kind of source, as the user states it, and the probabilities that follow from that."""

import functools
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from aoi_gym.core import Bools, Count, Floats, Fraction, NonNegative, PositiveCount, Record, one_or_each

MAX_CONDITIONS = 32
MAX_CAPACITY = 1000
MAX_RATE = 100
_ROUNDING = 1e-6  # by which a row of probabilities may miss 1

_NUMBER, _TABLE = TypeAdapter(Fraction), TypeAdapter(tuple[tuple[Fraction, ...], ...])


def _number_or_table(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return _NUMBER.validate_python(value)
    if not all(isinstance(row, list | tuple | np.ndarray) for row in value):
        raise ValueError(f"should be a number, or a table [condition][power] such as [[0.1], [0.9]]; got {value}")
    return _TABLE.validate_python(value)


class SourceKind(Record):
    """An entry of a network's `kinds`. `SlottedNetwork` describes its keys."""

    weight: NonNegative = 1.0
    capacity: Annotated[PositiveCount, Field(le=MAX_CAPACITY)] = 4
    initial_energy: Count = 1
    transitions: Annotated[tuple[tuple[Fraction, ...], ...], Field(min_length=1, max_length=MAX_CONDITIONS)] = ((1.0,),)
    rate: Annotated[Any, one_or_each(Annotated[NonNegative, Field(le=MAX_RATE)])] = 1.0
    erasure: Annotated[Any, PlainValidator(_number_or_table)] = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.initial_energy > self.capacity:
            raise ValueError(f"initial_energy is {self.initial_energy}, more than the capacity of {self.capacity}")
        count = self.conditions
        for number, row in enumerate(self.transitions):
            if len(row) != count:
                raise ValueError(
                    f"transitions should be square, but it has {count} rows, and one of {len(row)} entries"
                )
            if abs(sum(row) - 1) > _ROUNDING:
                raise ValueError(f"transitions[{number}] sums to {sum(row):.7g}, and each row must sum to 1")
        if not self._are_reached_by_all.any():
            raise ValueError(
                "transitions has several stationary laws, as some conditions never lead to each other. "
                "Make a kind of source for each such group."
            )
        for name, by_condition in (("rate", self.rate), ("erasure", self.erasure)):
            if isinstance(by_condition, tuple) and len(by_condition) != count:
                raise ValueError(
                    f"{name} is given for {len(by_condition)} conditions, but transitions has {count}. "
                    "Give one number, or an entry for each condition."
                )
        return self

    @property
    def conditions(self) -> int:
        return len(self.transitions)

    @property
    def moves(self) -> Floats:
        """The `transitions`, with rows that sum to exactly 1."""
        table = np.array(self.transitions)
        return table / table.sum(axis=1, keepdims=True)

    @property
    def shares(self) -> Floats:
        """The stationary law of the conditions, by Grassmann, Taksar and Heyman's method, which subtracts nothing."""
        order = np.argsort(~self._are_reached_by_all, kind="stable")
        moves = self.moves[np.ix_(order, order)]
        for last in range(self.conditions - 1, 0, -1):
            moves[:last, last] /= moves[last, :last].sum()
            moves[:last, :last] += np.outer(moves[:last, last], moves[last, :last])
        shares = np.ones(self.conditions)
        for number in range(1, self.conditions):
            shares[number] = shares[:number] @ moves[:number, number]
        return shares[order.argsort()] / shares.sum()

    @property
    def _are_reached_by_all(self) -> Bools:
        return np.linalg.matrix_power(np.eye(self.conditions) + (self.moves > 0), self.conditions).min(axis=0) > 0

    @property
    def rates(self) -> Floats:
        return np.broadcast_to(self.rate, self.conditions).astype(np.float64)

    def spelled(self, powers: int) -> Self:
        """Return it with a rate for each condition and a whole table of erasures, so that alike kinds are equal."""
        erasures = tuple(map(tuple, self.erasures(powers).tolist()))
        return self.model_copy(update={"rate": tuple(self.rates.tolist()), "erasure": erasures})

    def erasures(self, powers: int) -> Floats:
        """Return [condition, power]."""
        return np.broadcast_to(self.erasure, (self.conditions, powers)).astype(np.float64)


@functools.lru_cache(maxsize=4096)
def harvest_law(harvest: str, rate: float) -> Floats:
    """Return the probabilities of 0, 1, ... units in a step, up to where they vanish."""
    if harvest == "bernoulli":
        return np.array([1 - rate, rate])
    law = np.exp(-rate) * np.cumprod([1.0, *(rate / np.arange(1, 3 * rate + 30))])
    return law[: np.flatnonzero(law > 1e-18)[-1] + 1]
