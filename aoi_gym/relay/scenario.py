"""The description of a problem: nodes, energy, batteries and clock."""

import contextlib
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from gymnasium.spaces import Box, Discrete, Space
from numpy.typing import ArrayLike
from pydantic import Field, PlainValidator, field_serializer, model_validator

from aoi_gym.core import (
    Bools,
    BuiltInCost,
    Count,
    InputError,
    Ints,
    Json,
    NonNegative,
    Observations,
    Positive,
    PositiveCount,
    Record,
    StepGrid,
    Task,
    UnavailableError,
    as_task,
    check_agent_name,
    check_cost,
    check_one_per_node,
    first_step_at,
    limits,
    one_or_each,
    parse_cost,
    typical_cost,
)
from aoi_gym.energy import BuiltIn, Harvester, Poisson, Trace, as_harvester, parse_energy
from aoi_gym.relay.canonical import canonical, delivery_chances
from aoi_gym.relay.ids import resized
from aoi_gym.relay.observations import Layout, View, wait_or

LOSS_FIELDS = ("erasure", "feedback")
SOURCE_FIELDS = ("sources", "weights")

MAX_BATTERY = 2**24  # what float32 counts exactly
_STEPS_PER_SLOT = 10
_T = TypeVar("_T")


class Scenario(Task):
    """A frozen, validated problem. Its fields are the keyword arguments of `gym.make` and `gym.make_vec`.

    Attributes:
        service_times: how long each transmitting node takes, source first. Their sum is the delay D.
        energy: one model for all nodes, or one per node; an object or its dict.
        capacity: battery size in packets, one or per node. `None` is unlimited. Overflow is lost.
        initial_energy: packets held at time 0, one or per node.
        horizon: the length T of an episode.
        dt: the length of a step; a tenth of `slot` unless given.
        deadline: show the time left, and end with `terminated` in place of `truncated`.
        reveal: put what is hidden into the observation: each bursty node's switch, and under per-node control the
            whole state. Nothing else changes.
        control: `"joint"`, where one agent sends an update all the way, or `"per-node"`, where each node decides for
            itself. The latter is played through `parallel_env`.
        erasure: the chance that a hop loses an update, independently each time; one for all hops, or one per hop. A
            lost update still takes a packet from every node, and holds the link for D.
        feedback: whether the controller learns, when an update is due to land, that it was lost. If not, the observed
            age, the reward and the score are their expectations given what was sent.
        sources: how many sensors share the link. The nodes are the sources, then the relays. The first of the
            `service_times` is that of whichever source sends, and `erasure` is by the node that sends.
        weights: of the sources' ages in the score, scaled to sum to 1. They are equal unless given.
        cost: what an age costs per unit of time, in place of the age itself: `{"kind": "power", "exponent": n}`,
            `{"kind": "violation", "limit": L}`, `{"kind": "saturating", "scale": s}`, or an object whose
            `integral(ages)` gives the cost's integral from 0. The reward and the score, `mean_cost`, go by it.

    Examples:
        >>> scenario = Scenario(service_times=(0.5, 1.0), capacity=4)
        >>> scenario.delay, scenario.slot, scenario.dt
        (1.5, 1.5, 0.15)
    """

    kind: ClassVar[str] = "relay"
    for_several_agents: ClassVar[str] = "control='per-node'"
    in_words: ClassVar[dict[str, str]] = {
        "service_times": "total service time D",
        "energy.rate": "rate of energy",
        "energy.mean_on": "mean length of a burst",
        "energy.mean_off": "mean length of a drought",
        "dt": "length of a step",
        "erasure": "erasure probability of a hop",
    }
    newest_format: ClassVar[int] = 4
    observed_fields: ClassVar[tuple[str, ...]] = ("deadline", "time_of_day", "reveal")

    service_times: tuple[NonNegative, ...] = (0.1, 0.15)
    energy: Annotated[Any, one_or_each(Annotated[Any, PlainValidator(parse_energy)])] = Poisson()
    capacity: Annotated[Any, one_or_each(PositiveCount | None)] = None
    initial_energy: Annotated[Any, one_or_each(Count)] = 1
    horizon: Positive = 1000.0
    dt: Positive = Field(default=math.nan)  # filled in by `_complete`
    deadline: bool = False
    reveal: bool = False
    control: Literal["joint", "per-node"] = "joint"
    erasure: Annotated[Any, one_or_each(Annotated[NonNegative, Field(lt=1)])] = 0.0
    feedback: bool = True
    sources: Annotated[PositiveCount, Field(le=limits.MAX_SOURCES)] = 1
    weights: tuple[NonNegative, ...] | None = None
    cost: Annotated[Any, PlainValidator(parse_cost)] = None

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**resized(fields))

    def plain_fields(self) -> Json:
        """Return every field in numbers, text, lists and dicts."""
        for harvester in self.harvesters:
            harvester.stored()  # refuses a model of the user's
        return super().plain_fields()

    def _fields_with_own_objects(self) -> Json:
        def plain(model: Any) -> Any:
            return model.stored() if isinstance(model, BuiltIn) and as_harvester(model) is model else model

        cost = self.cost.model_dump() if isinstance(self.cost, BuiltInCost) else self.cost
        return dict(self) | {"energy": list(map(plain, self._per_node(self.energy))), "cost": cost}

    @classmethod
    def canonical(cls, fields: Json, traces: Mapping[str, str]) -> Json:
        return canonical(fields, traces)

    @property
    def nodes(self) -> int:
        """The number of transmitting nodes: the sources and the relays."""
        return self.sources + len(self.service_times) - 1

    @property
    def source_weights(self) -> tuple[float, ...]:
        """The `weights`, scaled to sum to 1."""
        given = self.weights or (1.0,) * self.sources
        largest = max(given)
        total = math.fsum(weight / largest for weight in given)
        return tuple(weight / largest / total for weight in given)

    @property
    def is_per_node(self) -> bool:
        return self.control == "per-node"

    @property
    def agents(self) -> tuple[str, ...]:
        """The names of the nodes as agents, under per-node control."""
        return tuple(name.replace(" ", "_") for name in node_names(self.nodes))

    @property
    def delay(self) -> float:
        """D, the time from the start of an update to its landing."""
        return math.fsum(self.service_times)

    @property
    def delivery_chance(self) -> float:
        """p, the chance that an update gets through all hops."""
        if self.sources > 1:
            raise InputError("each of several sources has a chance of its own: see delivery_chances")
        return self.delivery_chances[0]

    @property
    def delivery_chances(self) -> tuple[float, ...]:
        """The same for each source."""
        return delivery_chances(self._per_node(self.erasure), self.sources)

    @property
    def is_lossy(self) -> bool:
        return min(self.delivery_chances) < 1

    @property
    def age_is_expected(self) -> bool:
        """Whether nobody knows the true age, so that the env gives its expectation, which is no multiple of `dt`."""
        return self.is_lossy and not self.feedback

    @property
    def slot(self) -> float:
        """The shortest period of updates that can be kept up: max(1/λ, D).

        λ is the smallest mean rate of a relay, or of the sources together.
        """
        rates = self.node_rates
        rate = min([math.fsum(rates[: self.sources]), *rates[self.sources :]])
        return max(1 / rate if rate > 0 else self.horizon, self.delay)

    @property
    def steps(self) -> int:
        """The number of steps in an episode."""
        return self.grid.steps

    def step_at(self, time: ArrayLike) -> Ints:
        """Return the first step that begins at or after each time, rounding as the env does."""
        return first_step_at(time, self.dt)

    @property
    def observation_names(self) -> tuple[str, ...]:
        """What each entry of an observation is."""
        return self.layout.names

    def view(self, obs: Any, agent: str | None = None) -> View:
        """Return the entries of obs[k] or obs[n, k] by name. It may be an array or a tensor, and is not copied.

        Under per-node control, `can_transmit` at time 0 depends on whose observation it is. Name the `agent`, or pass
        the vector env's whole obs[n, nodes, k].

        Examples:
            >>> seen = Scenario().view([[3, 1, 0.5, 0], [2, 0, 1.5, 0]])
            >>> seen.age, seen.smallest_battery, seen.can_transmit
            (array([0.5, 1.5]), array([1., 0.]), array([ True, False]))
        """
        if agent is not None:
            check_agent_name(agent, self.agents)
            return self.layout.view(obs, "all" if agent == self.agents[0] else "unknown")
        has_nodes = getattr(obs, "ndim", 0) == 3 and obs.shape[1] == self.nodes
        return self.layout.view(obs, "first" if has_nodes else "unknown")

    @property
    def agent_axis(self) -> tuple[int, ...]:
        return (self.nodes,) if self.is_per_node else ()

    @property
    def action_space(self) -> "Discrete[np.int64]":
        return Discrete(1 + self.sources)

    def _meaning_of_actions(self) -> str:
        return "0 (wait) or 1 (transmit)" if self.sources == 1 else f"0 (wait), or a source from 1 to {self.sources}"

    @property
    def observation_space(self) -> "Box[np.float32]":
        batteries = [min(capacity or MAX_BATTERY, MAX_BATTERY) for capacity in self.node_capacity]
        times = ("age", "ages", "held_age", "sent_age", "held_ages", "sent_ages", "time_left")
        longest_flight = max(self.service_times) if self.is_per_node else self.delay
        highs = dict.fromkeys(times, self.horizon) | {
            "batteries": batteries,
            "battery": max(batteries),
            "in_flight": max(longest_flight, self.dt),  # checkers warn of a range of no width
            "sending": self.sources,
            "time_of_day": 24.0,
            "switches": 1.0,
        }
        high = self.layout.build(1, highs)[0]
        return Box(np.zeros_like(high), high, dtype=np.float32)

    def masks(self, obs: Observations) -> Bools:
        seen = self.view(obs)
        return seen.mask if self.sources > 1 else wait_or(seen.can_transmit)  # which is quicker, for arrays

    def check_model(self, names: Sequence[str] | None, space: Space[Any] | None) -> None:
        """With two nodes both controls observe four numbers, so the shapes do not tell a model of the other one."""
        other = "joint" if self.is_per_node else "per-node"
        differs = names is not None and ("battery" in names) != self.is_per_node
        if names is None and isinstance(space, Box) and space != self.observation_space:
            if self.is_per_node and space.shape == self.observation_space.shape:
                highs = self.view(space.high)
                differs = highs.held_age != highs.sent_age  # under per-node control, the horizon bounds both
            with contextlib.suppress(InputError):  # this task has no other control
                differs |= space == self.model_copy(update={"control": other}).observation_space
        if differs:
            raise InputError(
                f"the model was trained under {other} control, and this scenario has {self.control} control, whose "
                f"observations mean other things. Score it with control='{other}', or train a model on this scenario."
            )

    @property
    def cost_of_a_slot(self) -> float:
        return self.slot * (self.slot if self.cost is None else typical_cost(self.cost, self.slot, self.horizon))

    @property
    def typical_cost(self) -> float:
        return typical_cost(self.cost, self.sources * self.slot, self.horizon)

    @property
    def age_without_updates(self) -> float:
        return self.horizon / 2

    @functools.cached_property
    def layout(self) -> Layout:
        clocks = [name for name, is_seen in (("time_left", self.deadline), ("time_of_day", self.clock)) if is_seen]
        if self.is_per_node:
            return Layout.of_one_node(self.nodes, clocks, self.revealed_nodes, self.reveal)
        return Layout.of(self.nodes, self.sources, clocks, self.revealed_nodes)

    @property
    def switched_nodes(self) -> tuple[int, ...]:
        """Those whose energy depends on a switch."""
        return tuple(node for node, harvester in enumerate(self.harvesters) if harvester.has_switch)

    @property
    def revealed_nodes(self) -> tuple[int, ...]:
        return self.switched_nodes if self.reveal else ()

    @property
    def can_hide(self) -> bool:
        """Whether `reveal` makes a difference."""
        return self.is_per_node or bool(self.switched_nodes)

    @property
    def hides_state(self) -> bool:
        """Whether `reveal` would show more."""
        return self.can_hide and not self.reveal

    def revealed(self) -> Self:
        """Return the twin in which nothing is hidden."""
        return self._twin if self.hides_state else self

    @functools.cached_property
    def _twin(self) -> Self:
        return self.model_copy(update={"reveal": True})

    @property
    def traces(self) -> tuple[Trace, ...]:
        return tuple(each.trace for each in self.harvesters if isinstance(each.trace, Trace))

    @property
    def clock(self) -> Trace | None:
        """The trace whose time of day the observation shows, if any."""
        return next((trace for trace in self.traces if trace.time_of_day), None)

    @property
    def grid(self) -> StepGrid:
        return StepGrid.of(self.horizon, self.delay, self.dt)

    @property
    def hop_grids(self) -> tuple[StepGrid, ...]:
        """The same for each node's own transmission."""
        return tuple(StepGrid.of(self.horizon, service, self.dt) for service in self.service_times)

    @property
    def harvesters(self) -> tuple[Harvester, ...]:
        """Each node's energy."""
        return self._harvesters

    @functools.cached_property
    def _harvesters(self) -> tuple[Harvester, ...]:
        models = enumerate(self._per_node(self.energy))
        return tuple(as_harvester(model).for_node(node, self.nodes) for node, model in models)

    @property
    def node_capacity(self) -> tuple[int | None, ...]:
        return self._per_node(self.capacity)

    @property
    def node_initial_energy(self) -> tuple[int, ...]:
        return self._per_node(self.initial_energy)

    @property
    def node_rates(self) -> tuple[float, ...]:
        return tuple(harvester.rate_over(self.horizon) for harvester in self.harvesters)

    def _per_node(self, value: _T | tuple[_T, ...]) -> tuple[_T, ...]:
        return value if isinstance(value, tuple) else (value,) * self.nodes

    @model_validator(mode="before")
    @classmethod
    def _none_is_default_dt(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and fields.get("dt", 0) is None:
            return {key: value for key, value in fields.items() if key != "dt"}
        return fields

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self._check_sources()
        self._check_nodes()
        if math.isnan(self.dt):
            self.__dict__["dt"] = self.slot / _STEPS_PER_SLOT  # past the freeze, once
        self._check_sizes()
        if self.cost is not None:
            self._check_cost()
        return self

    def _check_sources(self) -> None:
        if self.weights is not None and len(self.weights) != self.sources:
            raise ValueError(f"weights lists {len(self.weights)} values, but sources is {self.sources}. Give one each.")
        if self.weights is not None and not any(self.weights):
            raise ValueError("the weights are all 0. At least one source must count.")
        if self.sources == 1:
            self.__dict__["weights"] = None  # past the freeze: any single weight scales to 1
        elif self.is_per_node or not self.feedback:
            unmodelled = "control='per-node'" if self.is_per_node else "feedback=False"
            raise ValueError(f"{unmodelled} is not modelled with several sources. Leave out one of the two.")

    def _check_nodes(self) -> None:
        if not 1 <= (hops := len(self.service_times)) <= limits.MAX_NODES:
            raise ValueError(f"service_times needs 1 to {limits.MAX_NODES:,} entries, one per hop, got {hops}")
        for name in ("energy", "capacity", "initial_energy", "erasure"):
            check_one_per_node(name, getattr(self, name), self.nodes)
        if self.is_lossy and self.is_per_node:
            raise ValueError("erasure is not modelled under control='per-node'. Leave out one of the two.")
        if not all(self.delivery_chances):
            raise ValueError("with so many hops of this erasure, no update would ever get through. Lower it.")
        for node, (held, capacity) in enumerate(zip(self.node_initial_energy, self.node_capacity, strict=True)):
            if capacity is not None and held > capacity:
                raise ValueError(f"initial_energy ({held}) exceeds the capacity ({capacity}) of node {node}")

    def _check_sizes(self) -> None:
        if not 0 < self.dt < math.inf or self.horizon / self.dt > limits.MAX_STEPS:
            raise ValueError(
                f"horizon / dt ({self.horizon:g} / {self.dt:g}) is past the limit of {limits.MAX_STEPS:,} steps. "
                "Shorten the horizon or lengthen dt."
            )
        packets = self.horizon * max(self.node_rates) + max(self.node_initial_energy)
        if packets > limits.MAX_PACKETS + 1:
            raise ValueError(
                f"horizon × rate + initial_energy is {packets:,.0f} packets, past the limit of "
                f"{limits.MAX_PACKETS:,} per node. Shorten the horizon or lower the rate."
            )
        for harvester in self.harvesters:
            harvester.check_horizon(self.horizon)

    def _check_cost(self) -> None:
        if not self.feedback:
            raise ValueError("a cost needs feedback: with feedback=False the expected age does not tell the cost")
        if self.steps > limits.MAX_STEPS_WITH_COST:
            raise ValueError(f"with a cost, horizon / dt is limited to {limits.MAX_STEPS_WITH_COST:,} steps")
        last_hop = self.hop_grids[-1] if self.is_per_node else self.grid
        ages = np.arange(self.steps)[:, None] * self.dt + [0.0, last_hop.landing_offset, self.grid.last_length]
        check_cost(self.cost, np.sort(ages, axis=None).clip(max=self.horizon))

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from an earlier release, such as one inside a saved model, lacks fields, and holds caches."""
        defaults = {name: field.default for name, field in Scenario.model_fields.items()}
        fields = {name: value for name, value in state["__dict__"].items() if name in type(self).model_fields}
        super().__setstate__(state | {"__dict__": defaults | fields})

    @field_serializer("energy", "cost")
    def _dump_models(self, models: Any) -> Any:
        def dump(model: Any) -> Any:
            return model.model_dump() if isinstance(model, Record) else model

        return [dump(model) for model in models] if isinstance(models, tuple) else dump(models)


def node_names(nodes: int, sources: int = 1) -> list[str]:
    def numbered(kind: str, count: int) -> list[str]:
        return [kind] if count == 1 else [f"{kind} {number}" for number in range(1, count + 1)]

    return numbered("source", sources) + numbered("relay", nodes - sources)


def as_scenario(env: Task | str, who: str = "this") -> Scenario:
    """Return the scenario of an id, or a scenario itself. Any other kind of task is refused."""
    if not isinstance(task := as_task(env), Scenario):
        raise UnavailableError(f"{who} does not apply to a {type(task).__name__}")
    return task
