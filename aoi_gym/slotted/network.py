"""The description of a slotted network."""

import collections
import functools
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, cast

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from pydantic import Field, PlainValidator, field_serializer, model_validator

from aoi_gym.core import (
    Count,
    Floats,
    Ints,
    Json,
    Observations,
    PositiveCount,
    Record,
    Task,
    UnavailableError,
    as_task,
    by_key,
    check_cost,
    cost_at,
    limits,
    parse_cost,
    typical_cost,
)
from aoi_gym.mdp import water_filling
from aoi_gym.slotted.batteries.kinds import SourceKind
from aoi_gym.slotted.batteries.source import Source
from aoi_gym.slotted.observations import SlottedView, names_of

MAX_SOURCES = 10_000
MAX_KINDS = 1000
MAX_POWERS = 16
MAX_HORIZON = 10_000_000  # float32 observations count exactly up to 2**24


class SlottedNetwork(Task):
    """K sources share M channels to one receiver, and a step is one slot. Its fields are the keywords of `gym.make`.

    Attributes:
        kinds: a dict for each kind of source. The sources repeat them in order. Its keys are `weight` (1), `capacity`
            (4), `initial_energy` (1), `transitions` [condition][next condition] (one condition), `rate` (1; a number,
            or one for each condition) and `erasure` (0; a number, or a table [condition][power]).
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
    observed_fields: ClassVar[tuple[str, ...]] = ("deadline", "control")
    for_several_agents: ClassVar[str] = "control='per-source', with several sources"
    in_words: ClassVar[dict[str, str]] = {
        "kinds.rate": "rate of energy",
        "kinds.erasure": "erasure probability",
        "channels": "number of channels",
        "max_age": "highest age",
    }
    dt: ClassVar[float] = 1.0

    kinds: Annotated[tuple[SourceKind, ...], Field(min_length=1, max_length=MAX_KINDS)]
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
        return self

    @field_serializer("cost")
    def _dump_cost(self, cost: Any) -> Any:
        return cost.model_dump() if isinstance(cost, Record) else cost

    @classmethod
    def canonical(cls, fields: Json, traces: Mapping[str, str]) -> Json:
        kinds = [SourceKind(**kind) for kind in fields["kinds"]][: fields["sources"]]
        heaviest, powers = max(kind.weight for kind in kinds), len(fields["powers"])
        spelled = [
            kind.model_dump(mode="json")
            | {"weight": float(f"{kind.weight / heaviest:.12g}")}
            | {"rate": kind.rates.tolist(), "erasure": kind.erasures(powers).tolist()}
            for kind in kinds
        ]
        by_source = (spelled * fields["sources"])[: fields["sources"]]
        period = next(size for size in range(1, len(spelled) + 1) if by_source[size:] == by_source[:-size])
        return fields | {"kinds": spelled[:period], "powers": list(fields["powers"])}

    @classmethod
    def described(cls, fields: Json) -> Json:
        return fields | {"kinds": by_key(fields["kinds"])}

    @functools.cached_property
    def _spelled_kinds(self) -> list[SourceKind]:
        return [kind.spelled(len(self.powers)) for kind in self.kinds]

    @functools.cached_property
    def kind_numbers(self) -> Ints:
        """For each source, its place among the `distinct_sources`."""
        places: dict[SourceKind, int] = {}
        return np.resize([places.setdefault(kind, len(places)) for kind in self._spelled_kinds], self.sources)

    @functools.cached_property
    def distinct_sources(self) -> list[Source]:
        counts = collections.Counter(self._spelled_kinds[source % len(self.kinds)] for source in range(self.sources))
        heaviest = max(kind.weight for kind in counts)
        total = sum(kind.weight / heaviest * count for kind, count in counts.items())
        return [
            Source(kind, count, kind.weight / heaviest / total, self.powers, self.harvest)
            for kind, count in counts.items()
        ]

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

    @functools.cached_property
    def periods(self) -> Floats:
        """For each of the `distinct_sources`, about how many steps lie between two deliveries under a good policy."""
        sources = self.distinct_sources
        counts, weights = np.array([(source.count, source.weight) for source in sources]).T
        paces, deliveries = np.array([source.pace for source in sources]).T
        with np.errstate(divide="ignore", invalid="ignore"):
            needs = np.where(deliveries > 0, np.sqrt(weights / deliveries), 0)
            return counts / (water_filling(counts * needs, counts * paces, self.channels) * deliveries)

    @functools.cached_property
    def slot(self) -> float:
        """A typical number of steps between two deliveries from one source."""
        weights = [source.count * source.weight for source in self.distinct_sources]
        return float(self.periods.clip(1, self.oldest_age) @ weights)

    @property
    def typical_cost(self) -> float:
        return typical_cost(self.cost, self.slot, self.oldest_age)

    @property
    def cost_of_a_slot(self) -> float:
        return self.slot * self.typical_cost

    @property
    def age_without_updates(self) -> float:
        oldest = self.oldest_age
        return oldest - oldest * (oldest - 1) / 2 / self.horizon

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
        return names_of(len(self.powers), self.deadline)

    @functools.cached_property
    def rows(self) -> Observations:
        """What each of the `distinct_sources` shows in each of its conditions, but for its battery, age and clock."""
        rows = []
        for source in self.distinct_sources:
            kind = source.kind
            for condition, erasures in enumerate(kind.erasures(len(self.powers))):
                own = (source.weight * self.sources, kind.capacity, source.mean_rate)
                present = (kind.rates[condition], source.moves[condition, condition], *erasures)
                rows.append((0, 0, condition, *[0] * self.deadline, *own, *present))
        return np.array(rows, np.float32)

    @property
    def observation_space(self) -> "Box[np.float32]":
        high = self.rows.max(axis=0).clip(min=1)  # checkers warn of a range of no width
        highest = self.view(high)
        highest.battery[...], highest.age[...] = highest.capacity, self.oldest_age
        if self.deadline:
            highest.time_left[...] = self.horizon
        high = np.tile(high, (self.sources, 1)) if self.control == "joint" else high
        return Box(np.zeros_like(high), high, dtype=np.float32)

    @property
    def action_space(self) -> "Discrete[np.int64] | MultiDiscrete[np.int64]":
        choices = len(self.powers) + 1
        return MultiDiscrete([choices] * self.sources) if self.control == "joint" else Discrete(choices)

    def _meaning_of_actions(self) -> str:
        send = "1 (send)" if len(self.powers) == 1 else f"a power from 1 to {len(self.powers)}"
        return f"0 (wait) or {send}" + " for each source" * (self.control == "joint")

    def view(self, obs: Any) -> SlottedView:
        """Return the entries of observations by name: of one source or of any number, as an array or a tensor.

        Examples:
            >>> network = SlottedNetwork.from_id("AoI/Fading-v0")
            >>> seen = network.view([2, 5, 1, 195, 1, 6, 0.3, 0.3, 0.875, 0.9, 0.3])
            >>> print(seen.age, seen.erasure, seen.mask)
            5.0 [0.9 0.3] [ True  True False]
        """
        return SlottedView(obs, self.observation_names, self.powers)


def as_network(env: Task | str, who: str) -> SlottedNetwork:
    """Return the network of an id, or a network itself. Any other kind of task is refused."""
    if not isinstance(task := as_task(env), SlottedNetwork):
        raise UnavailableError(f"{who} does not apply to a {type(task).__name__}")
    return task
