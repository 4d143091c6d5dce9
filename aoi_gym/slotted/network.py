"""The description of a slotted network."""

import functools
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self, cast

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from pydantic import Field, PlainValidator, TypeAdapter, field_serializer, model_validator

from aoi_gym.core import (
    Count,
    Floats,
    Ints,
    Json,
    PositiveCount,
    Record,
    Task,
    UnavailableError,
    as_task,
    check_cost,
    cost_at,
    limits,
    parse_cost,
)
from aoi_gym.slotted.batteries.kinds import SourceKind
from aoi_gym.slotted.batteries.sort import Batteries
from aoi_gym.slotted.own.kinds import ListedKind, is_own
from aoi_gym.slotted.own.sort import OwnSources, listed_kinds
from aoi_gym.slotted.sort import Group, Sort

MAX_SOURCES = 10_000
MAX_KINDS = 1000
MAX_POWERS = 16
MAX_HORIZON = 10_000_000  # float32 observations count exactly up to 2**24
_OF_DICTS = ("powers", "harvest", "max_age", "cost")  # the fields that sources of one's own do without
_DICTS = TypeAdapter(Annotated[tuple[SourceKind, ...], Field(min_length=1, max_length=MAX_KINDS)])


def _parse_kinds(kinds: Any) -> tuple[Any, ...]:
    """Sources of the user's are listed later, once the horizon is known."""
    given = kinds if isinstance(kinds, list | tuple) else [kinds]
    if classes := [each.__name__ for each in given if isinstance(each, type)]:
        raise ValueError(f"{classes[0]} is a class. Give a list of instances, such as [{classes[0]}()]")
    if given is not kinds and is_own(kinds):
        raise ValueError(f"should be a list, such as [{kinds!r:.80}]")
    if len(given) > MAX_KINDS or not any(map(is_own, given)):
        return _DICTS.validate_python(kinds)
    if not all(map(is_own, kinds)):
        raise ValueError("they should all be dicts, or all be of one class of source")
    return tuple(kinds)


class SlottedNetwork(Task):
    """K sources share M channels to one receiver, and a step is one slot. Its fields are the keywords of `gym.make`.

    Attributes:
        kinds: a dict for each kind of source. The sources repeat them in order. Its keys are `weight` (1), `capacity`
            (4), `initial_energy` (1), `transitions` [condition][next condition] (one condition), `rate` (1; a number,
            or one for each condition) and `erasure` (0; a number, or a table [condition][power]). Or else
            instances of your own `Source`, which do without `powers`, `harvest`, `max_age` and `cost`.
        sources: K; by default one of each kind.
        channels: M, the most updates that are carried in a step.
        horizon: the steps of an episode.
        deadline: show the time left, and end with `terminated` in place of `truncated`.
        powers: the units of energy that each power spends. `[0]` is a source on the mains.
        harvest: `"poisson"`, or `"bernoulli"` for at most one unit in a step.
        max_age: ages stop rising here.
        overload: if more than M sources send, `"random"` carries M of them, and `"collide"` none.
        control: `"joint"`, where one agent acts for all sources, or `"per-source"`, where each is an agent that sees
            its own row alone. Several agents are played through `parallel_env`.
        cost: as in a `Scenario`, but taken at whole ages. For an object of your own, that is the slope of its
            `integral` just below each age.

    Examples:
        >>> network = SlottedNetwork(kinds=[{"rate": 0.5}, {"weight": 3, "erasure": 0.2}], sources=4, channels=2)
        >>> network.action_space, network.observation_space.shape
        (MultiDiscrete([2 2 2 2]), (4, 10))
    """

    kind: ClassVar[str] = "slotted"
    newest_format: ClassVar[int] = 2
    observed_fields: ClassVar[tuple[str, ...]] = ("deadline", "control")
    for_several_agents: ClassVar[str] = "control='per-source', with several sources"
    in_words: ClassVar[dict[str, str]] = {
        "kinds.rate": "rate of energy",
        "kinds.erasure": "erasure probability",
        "channels": "number of channels",
        "max_age": "highest age",
    }
    dt: ClassVar[float] = 1.0

    kinds: Annotated[tuple[Any, ...], PlainValidator(_parse_kinds)]
    sources: Annotated[PositiveCount, Field(le=MAX_SOURCES)] = cast(int, None)  # `_complete` fills it in
    channels: PositiveCount = 1
    horizon: Annotated[PositiveCount, Field(le=MAX_HORIZON)] = 200
    deadline: bool = True
    powers: Annotated[tuple[Count, ...], Field(min_length=1, max_length=MAX_POWERS)] = (1,)
    harvest: Literal["poisson", "bernoulli"] = "poisson"
    max_age: PositiveCount | None = None
    overload: Literal["random", "collide"] = "random"
    control: Literal["joint", "per-source"] = "joint"
    cost: Annotated[Any, PlainValidator(parse_cost)] = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.__dict__["sources"] = self.sources or len(self.kinds)  # past the freeze, once
        if not self.has_own_sources:
            self._check_dicts()
        elif given := [name for name in _OF_DICTS if getattr(self, name) != type(self).model_fields[name].default]:
            raise ValueError(f"{given[0]} is a field for kinds that are dicts. A Source has that in its own step")
        else:
            self.__dict__["kinds"] = listed_kinds(self.kinds, self.horizon)
        return self

    def _check_dicts(self) -> None:
        for number, kind in enumerate(self.kinds):
            if isinstance(kind.erasure, tuple) and any(len(row) != len(self.powers) for row in kind.erasure):
                raise ValueError(
                    f"kinds[{number}].erasure should be a table [condition][power], with an entry in each row for each "
                    f"of the powers {list(self.powers)}"
                )
            if self.harvest == "bernoulli" and kind.rates.max() > 1:
                raise ValueError(f"kinds[{number}].rate is {kind.rates.max():g}, but a Bernoulli rate is at most 1")
        used = self.kinds[: self.sources]
        if not any(kind.weight for kind in used):
            raise ValueError("the weights are all 0. At least one source must count.")
        if max(self.powers) > (largest := max(kind.capacity for kind in used)):
            raise ValueError(f"a power spends {max(self.powers)} units, but no battery holds more than {largest}")
        if self.cost is not None:
            if self.oldest_age > limits.MAX_STEPS_WITH_COST:
                raise ValueError(f"with a cost, the horizon or max_age is limited to {limits.MAX_STEPS_WITH_COST:,}")
            check_cost(self.cost, np.arange(self.oldest_age + 1.0))

    @field_serializer("kinds")
    def _dump_kinds(self, kinds: Any) -> Any:
        return [kind.plain() if self.has_own_sources else kind.model_dump() for kind in kinds]

    @field_serializer("cost")
    def _dump_cost(self, cost: Any) -> Any:
        return cost.model_dump() if isinstance(cost, Record) else cost

    @classmethod
    def canonical(cls, fields: Json, traces: Mapping[str, str]) -> Json:
        kinds, powers = fields["kinds"][: fields["sources"]], len(fields["powers"])
        spelled = _spelled_sources(kinds, fields["horizon"]) if is_own(kinds[0]) else _spelled_dicts(kinds, powers)
        by_source = (spelled * fields["sources"])[: fields["sources"]]
        period = next(size for size in range(1, len(spelled) + 1) if by_source[size:] == by_source[:-size])
        return fields | {"kinds": spelled[:period], "powers": list(fields["powers"])}

    @property
    def has_own_sources(self) -> bool:
        return is_own(self.kinds[0])

    @functools.cached_property
    def sort(self) -> Sort:
        return (OwnSources if self.has_own_sources else Batteries)(self)

    @property
    def kind_numbers(self) -> Ints:
        """For each source, its place among the `distinct_sources`."""
        return self.sort.numbers

    @property
    def distinct_sources(self) -> Sequence[Group]:
        return self.sort.groups

    @property
    def source_weights(self) -> tuple[float, ...]:
        """The weight of each source, scaled so that they sum to 1."""
        return tuple(self.distinct_sources[number].weight for number in self.kind_numbers)

    @property
    def steps(self) -> int:
        return self.horizon

    @property
    def oldest_age(self) -> int:
        """That an episode can show."""
        return min(self.max_age or self.horizon, self.horizon)

    def costs_up_to(self, ages: int) -> Floats:
        """Return the cost of each of the first so many ages."""
        whole = np.arange(ages, dtype=np.float64)
        return whole if self.cost is None else cost_at(self.cost, whole)

    @property
    def slot(self) -> float:
        """A typical number of steps between two deliveries from one source."""
        return self.sort.slot

    @property
    def has_age(self) -> bool:
        return self.sort.has_age

    @property
    def cost_is_age(self) -> bool:
        return self.sort.cost_is_age

    @property
    def typical_cost(self) -> float:
        return self.sort.typical_cost

    @property
    def cost_of_a_slot(self) -> float:
        return self.slot * self.typical_cost

    @property
    def age_without_updates(self) -> float:
        return self.sort.age_without_updates

    @functools.cached_property
    def agents(self) -> tuple[str, ...]:
        """`source_1` and so on, where each of several sources is an agent."""
        return tuple(f"source_{number}" for number in range(1, self.sources + 1)) if self.agent_axis else ()

    @property
    def agent_axis(self) -> tuple[int, ...]:
        return (self.sources,) if self.control == "per-source" and self.sources > 1 else ()

    @property
    def has_own_rewards(self) -> bool:
        return self.control == "per-source"

    @property
    def observation_names(self) -> tuple[str, ...]:
        """What each entry of a source's row is."""
        return self.sort.names

    @property
    def observation_space(self) -> "Box[np.float32]":
        rows = (self.sources, 1) if self.control == "joint" else 1
        low, high = (np.tile(each, rows) for each in self.sort.bounds())
        return Box(low, high, dtype=np.float32)

    @property
    def action_space(self) -> "Discrete[np.int64] | MultiDiscrete[np.int64]":
        choices = len(self.sort.sends)
        return MultiDiscrete([choices] * self.sources) if self.control == "joint" else Discrete(choices)

    def _meaning_of_actions(self) -> str:
        return self.sort.meaning_of_actions + " for each source" * (self.control == "joint")

    def view(self, obs: Any) -> Any:
        """Return the entries of observations by name: of one source or of any number, as an array or a tensor.

        Examples:
            >>> network = SlottedNetwork.from_id("AoI/Fading-v0")
            >>> seen = network.view([2, 5, 1, 195, 1, 6, 0.3, 0.3, 0.875, 0.9, 0.3])
            >>> print(seen.age, seen.erasure, seen.mask)
            5.0 [0.9 0.3] [ True  True False]
        """
        return self.sort.view(obs)


def _spelled_dicts(stored: list[Json], powers: int) -> list[Json]:
    kinds = [SourceKind(**kind) for kind in stored]
    heaviest = max(kind.weight for kind in kinds)
    return [
        kind.model_dump(mode="json")
        | {"weight": float(f"{kind.weight / heaviest:.12g}")}
        | {"rate": kind.rates.tolist(), "erasure": kind.erasures(powers).tolist()}
        for kind in kinds
    ]


def _spelled_sources(stored: list[Json], horizon: int) -> list[Json]:
    tables = [ListedKind.of(kind, horizon).tables for kind in stored]
    return [each.numbers | {"tables": each.digest} for each in tables]


def as_network(env: Task | str, who: str) -> SlottedNetwork:
    """Return the network of an id, or a network itself. Any other kind of task is refused."""
    if not isinstance(task := as_task(env), SlottedNetwork):
        raise UnavailableError(f"{who} does not apply to a {type(task).__name__}")
    return task
