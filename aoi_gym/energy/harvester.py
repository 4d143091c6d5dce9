"""What the simulation and the solvers ask of an energy model. Each model answers for itself."""

import functools
import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from aoi_gym.core import Draw, Draws, Floats, InputError, Record, limits


@runtime_checkable
class EnergyModel(Protocol):
    """What the env needs to know of a source of energy. Any object with these two members is one."""

    @property
    def mean_rate(self) -> float:
        """Packets per unit of time, in the long run."""

    def sample(self, rng: np.random.Generator, horizon: float) -> Floats:
        """Return one episode's sorted arrival times in [0, horizon], drawing from `rng` alone."""


class Law(NamedTuple):
    """Arrivals that the dynamic programs can model: Poisson, at a rate that may depend on a hidden switch."""

    rates: tuple[float, ...]  # one, or while off and while on
    flips: tuple[float, ...] = ()  # the rates at which the switch turns on, and off

    @property
    def shares(self) -> tuple[float, ...]:
        """The long-run share of time at each of the rates, which is also how an episode starts."""
        return tuple(flip / sum(self.flips) for flip in reversed(self.flips)) or (1.0,)

    @property
    def dispersion(self) -> float:
        """The variance of the arrivals in a long time over their mean: 1 without a switch, and more with one."""
        if not self.flips:
            return 1.0
        off, on = self.shares
        rate_off, rate_on = self.rates
        return 1 + 2 * off * on * (rate_on - rate_off) ** 2 / sum(self.flips) / (off * rate_off + on * rate_on)


class Harvester:
    """An `EnergyModel` with the further answers, and their defaults."""

    @property
    def mean_rate(self) -> float:
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, horizon: float) -> Floats:
        raise NotImplementedError

    def harvest(self, draw: Draw, horizon: float) -> Floats:
        """Return one node's arrival times in one episode."""
        return self.sample(draw.own_generator(), horizon)

    def harvests(self, draws: Draws, horizon: float) -> Floats:
        """Return the same for many episodes, as rows that are padded with infinity. A model may have a faster way."""
        return padded([self.harvest(draw, horizon) for draw in draws.each()])

    def rate_over(self, horizon: float) -> float:
        """Return the mean rate in an episode of this length."""
        return float(self.mean_rate)

    def for_node(self, node: int, nodes: int) -> Self:
        """Return this model as one of the nodes meets it."""
        return self

    def check_horizon(self, horizon: float) -> None:
        """Refuse an episode that this model cannot fill."""

    @property
    def law(self) -> Law | None:
        """What a dynamic program may assume of the arrivals, if anything."""
        return None

    @property
    def has_switch(self) -> bool:
        return self.law is not None and bool(self.law.flips)

    def flips(self, draws: Draws, horizon: float) -> Floats:
        """Return when the switch flips in the episodes that `harvests` gives, in its form. It is off before time 0."""
        raise NotImplementedError

    @property
    def trace(self) -> "Harvester | None":
        """The `Trace` behind the arrivals, if any."""
        return None

    def stored(self) -> dict[str, Any]:
        """Return the keys from which an equal model is made."""
        raise NotImplementedError


def padded(rows: Sequence[Floats]) -> Floats:
    block = np.full((len(rows), max(map(len, rows))), np.inf)
    for row, times in zip(block, rows, strict=True):
        row[: len(times)] = times
    return block


class BuiltIn(Harvester, Record):
    """A model of ours. Its samples are trusted, and its keys describe it whole."""

    def stored(self) -> dict[str, Any]:
        return self.model_dump()


class UsersModel(Harvester):
    """A user's object, or a changed subclass of ours. The compiled step trusts its arrivals, so these are checked."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._name = type(model).__name__
        # A subclass of ours keeps our answers, such as a trace's windows, unless its own `sample` makes them moot.
        inherits = isinstance(model, BuiltIn) and "sample" not in _replaced_members(type(model))
        self._answers: Harvester = model if inherits else _Sampler(model)

    def harvest(self, draw: Draw, horizon: float) -> Floats:
        name = f"{self._name}.sample()"
        sample = self._answers.harvest(draw, horizon)
        try:
            times = np.asarray(sample, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{name} should return an array of times, got {type(sample).__name__}") from None
        if times.ndim != 1:
            raise InputError(f"{name} should return a flat array of times, got shape {times.shape}")
        if not (times >= 0).all():
            raise InputError(f"{name} returned a negative or NaN time: {times[~(times >= 0)][0]}")
        times = np.sort(times[times <= horizon])
        if len(times) > limits.MAX_PACKETS:
            raise InputError(f"{name} returned {len(times):,} times, past the limit of {limits.MAX_PACKETS:,}")
        return times

    def rate_over(self, horizon: float) -> float:
        return self._answers.rate_over(horizon)

    def for_node(self, node: int, nodes: int) -> Self:
        return type(self)(self._model.for_node(node, nodes)) if isinstance(self._model, BuiltIn) else self

    def check_horizon(self, horizon: float) -> None:
        self._answers.check_horizon(horizon)

    @property
    def trace(self) -> Harvester | None:
        return self._model.trace if isinstance(self._model, BuiltIn) else None

    def stored(self) -> dict[str, Any]:
        raise InputError(f"the energy model {self._name} is your own, and cannot be stored as JSON")


class _Sampler(Harvester):
    """The default answers, for an object that has just the two members of `EnergyModel`."""

    def __init__(self, model: EnergyModel) -> None:
        self._model = model

    @property
    def mean_rate(self) -> float:
        return self._model.mean_rate

    def sample(self, rng: np.random.Generator, horizon: float) -> Floats:
        return self._model.sample(rng, horizon)


def as_harvester(model: EnergyModel) -> Harvester:
    return model if isinstance(model, BuiltIn) and not _replaced_members(type(model)) else UsersModel(model)


@functools.cache
def _replaced_members(kind: type[BuiltIn]) -> frozenset[str]:
    """Return the methods, properties and fields in which a user's class departs from the one of ours above it."""
    ours: Any = next(base for base in kind.__mro__ if base.__module__.startswith("aoi_gym."))
    members = {
        name
        for base in ours.__mro__
        if issubclass(base, Harvester)
        for name, value in vars(base).items()
        if (inspect.isfunction(value) or isinstance(value, property)) and not name.startswith(("__", "model_"))
    }
    replaced = {name for name in members if getattr(kind, name) is not getattr(ours, name)}
    return frozenset(replaced | (kind.model_fields.keys() - ours.model_fields.keys()))
