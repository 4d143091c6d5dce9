"""A network's sources, where they are the user's own."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.core import Floats, InputError, Int32s, Ints, Observations, UnavailableError
from aoi_gym.mdp import SourceModel
from aoi_gym.slotted.observations import RowView
from aoi_gym.slotted.own import lookup
from aoi_gym.slotted.own.kinds import ListedKind
from aoi_gym.slotted.own.listing import MAX_OUTCOMES, most_varied
from aoi_gym.slotted.own.tables import Tables
from aoi_gym.slotted.sort import Sort

_TYPICAL_STEPS = 200


@dataclass(frozen=True, eq=False)
class ListedSource:
    """A `Group` whose nodes are its states. It has no counter."""

    tables: Tables
    count: int
    weight: float

    @property
    def uses(self) -> tuple[float, ...]:
        return self.tables.uses

    @property
    def nodes(self) -> int:
        return len(self.tables.states)

    def model(self, costs: Floats | None = None) -> SourceModel:
        return self._model

    @functools.cached_property
    def _model(self) -> SourceModel:
        """A state that only the end of an episode reaches has no step of its own, and stays as it is."""
        from scipy.sparse import csr_array

        tables, actions, shape = self.tables, len(self.uses), (self.nodes, self.nodes)
        ends = np.flatnonzero(tables.nexts < 0)
        calls, after, chances = (
            tables.roots.searchsorted(ends, "right") - 2,
            -1 - tables.nexts[ends],
            tables.chances[ends],
        )
        start: Any = np.bincount(after[calls < 0], chances[calls < 0], self.nodes)
        moves, costs = [], []
        for action in range(actions):
            own = (calls >= 0) & (calls % actions == action)
            moves.append(csr_array((chances[own], (calls[own] // actions, after[own])), shape))
            costs.append(np.bincount(calls[own] // actions, (chances * tables.costs[ends])[own], self.nodes))
        last = np.arange((len(tables.roots) - 2) // actions, self.nodes)
        moves[0] += csr_array((np.ones(len(last)), (last, last)), shape)
        nothing, sends = [csr_array(shape)] * actions, np.array(self.uses) > 0
        return SourceModel(
            moves, nothing, (), np.array(costs, np.float64) * self.weight, np.zeros((1, 2, 1)), sends, start
        )

    @property
    def step_entries(self) -> int:
        return len(self.tables.nexts)

    def entries(self, ages: int) -> int:
        return self.step_entries + int(self.nodes**1.5)

    def first_policy(self, ages: int, period: float) -> Ints:
        return self._model.costs.argmin(axis=0)

    def longest_wait(self, chance: float) -> float:
        return 0.0


class Joined(NamedTuple):
    """The tables of all groups as one, for the compiled step.

    Attributes:
        firsts, starts: the first state, and the first outcome, of each group.
    """

    firsts: Ints
    roots: Int32s
    outcomes: Int32s
    costs: Floats
    starts: Int32s


class OwnSources(Sort):
    groups: list[ListedSource]

    def __init__(self, network: Any) -> None:
        super().__init__(network, network.kinds)
        self.groups = [ListedSource(kind.tables, count, 1 / network.sources) for kind, count in self.counts.items()]
        first = self.groups[0].tables
        self.names = (*first.fields, *["time_left"] * network.deadline, *first.numbers)
        self.has_age = "age" in first.fields
        self.slot = min(max(network.sources / network.channels, 1.0), network.horizon)

    @functools.cached_property
    def shown(self) -> Observations:
        """The row of each state, numbered group after group. A time left is the whole horizon."""
        rows = []
        for group in self.groups:
            fixed = [*[self.network.horizon] * self.network.deadline, *group.tables.numbers.values()]
            rows.append(np.hstack([group.tables.states, np.tile(fixed, (group.nodes, 1))]).astype(np.float32))
        return np.concatenate(rows)

    @functools.cached_property
    def ages(self) -> Floats:
        """Of each state, numbered in the same way; 0 without such a field."""
        return np.concatenate([self.ages_of(kind) for kind in range(len(self.groups))])

    def ages_of(self, kind: int) -> Floats:
        tables = self.groups[kind].tables
        return tables.states[:, tables.fields.index("age")] if self.has_age else np.zeros(len(tables.states))

    @functools.cached_property
    def joined(self) -> Joined:
        firsts = np.cumsum([0, *(group.nodes for group in self.groups)])
        starts = np.cumsum([0, *(len(group.tables.nexts) for group in self.groups)])
        roots, outcomes = [], []
        for group, first, start in zip(self.groups, firsts, starts, strict=False):
            tables, actions = group.tables, len(group.uses)
            # A state that only the end of an episode reaches has no calls. It is given some root that is in bounds.
            own = np.pad(tables.roots[1:-1], (0, group.nodes * actions - len(tables.roots) + 2))
            roots.append(start + own.reshape(-1, actions))
            outcomes.append(np.column_stack([tables.lasts, tables.nexts + np.where(tables.nexts < 0, -first, start)]))
        costs = np.concatenate([group.tables.costs for group in self.groups])
        return Joined(
            firsts,
            np.vstack(roots, dtype=np.int32),
            np.vstack(outcomes, dtype=np.int32),
            costs,
            starts.astype(np.int32),
        )

    @functools.cached_property
    def cost_is_age(self) -> bool:
        _, _, outcomes, costs, starts = self.joined
        ends_step = outcomes[:, 1] < 0
        for group, start in zip(self.groups, starts, strict=False):
            ends_step[start : start + group.tables.roots[1]] = False
        return self.has_age and np.array_equal(costs[ends_step], self.ages[-1 - outcomes[ends_step, 1]])

    @functools.cached_property
    def typical_cost(self) -> float:
        """It is half the size of a step's cost where the sources act at random, and about fill the channels."""
        sends, total = np.array(self.sends), 0.0
        sending = min(1 / self.slot, 0.75)
        policy = np.where(sends, sending / sends.sum(), (1 - sending) / (~sends).sum())[:, None]
        steps = min(self.network.horizon, max(_TYPICAL_STEPS, round(4 * self.slot)))
        for group in self.groups:
            mdp = group.model().finite()
            mass, costs, chain = (
                mdp.start,
                (policy * np.abs(mdp.costs)).sum(axis=0),
                mdp.chain(policy + 0 * mdp.costs).T,
            )
            for _ in range(steps):
                total += group.count * float(mass @ costs)
                mass = chain @ mass
        return total / steps / 2 or 1.0

    @property
    def typical_price(self) -> float:
        return self.typical_cost * self.slot / self.network.sources

    @property
    def meaning_of_actions(self) -> str:
        return f"a whole number from 0 to {len(self.sends) - 1}"

    def bounds(self) -> tuple[Observations, Observations]:
        return self.shown.min(axis=0).clip(max=0), self.shown.max(axis=0).clip(min=1)  # checkers warn of no width

    def view(self, obs: Any) -> RowView:
        return RowView(obs, self.names, len(self.sends))

    def ages_that_matter(self, long_run: bool) -> int:
        for tables in (group.tables for group in self.groups if long_run and group.tables.steps < np.inf):
            if tables.obstacle:
                raise UnavailableError(f"the long run needs all states, and past the horizon, {tables.obstacle}")
            earlier = tables.states[: tables.reach[len(tables.reach) // 2]]
            growth = [len(np.setdiff1d(*columns)) for columns in zip(tables.states.T, earlier.T, strict=True)]
            field = tables.fields[int(np.argmax(growth))]
            raise UnavailableError(
                f"the long run needs all states, and the field {field} of {tables.name} keeps taking new values. Cap "
                f"it, as in min({field}, 100). If it has a cap, give the network a horizon that reaches that"
            )
        return 1

    def observations(self, kind: int, ages: int) -> Observations:
        return self.shown[self._kind_of_state == kind]

    def states(self, rows: Observations, kinds: Ints, ages: Ints) -> Ints:
        return lookup.states_of(rows, kinds, self.shown, self._kind_of_state, *self._hash_table)

    def ways_to_shrink(self) -> list[str]:
        largest = max(self.groups, key=lambda group: group.nodes).tables
        return [f"sources whose field {most_varied(largest.fields, largest.states)[0]} has fewer values"]

    @functools.cached_property
    def _kind_of_state(self) -> Ints:
        return np.arange(len(self.groups)).repeat([group.nodes for group in self.groups])

    @functools.cached_property
    def _hash_table(self) -> tuple[Ints, Any]:
        columns = np.flatnonzero([name != "time_left" for name in self.names])
        return columns, lookup.hash_table(self.shown, columns)


def listed_kinds(given: Any, horizon: int) -> tuple[ListedKind, ...]:
    """List each kind, and refuse kinds that are not of one class of source."""
    kinds: list[ListedKind] = []
    for each in given:
        kinds.append(ListedKind.of(each, horizon))
        if _interface(kinds[-1].tables) != _interface(kinds[0].tables):
            raise InputError(
                f"{kinds[0]} and {kinds[-1]} cannot be in one network. Its kinds must be of one class, with the same "
                "fields in their states, the same parameters that are numbers, and the same actions that take a channel"
            )
        if sum(len(kind.tables.nexts) for kind in set(kinds)) > 4 * MAX_OUTCOMES:
            raise InputError(f"the draws of all kinds have over {4 * MAX_OUTCOMES:,} outcomes. Give fewer kinds")
    return tuple(kinds)


def _interface(tables: Tables) -> tuple[object, ...]:
    return tables.name, tables.fields, list(tables.numbers), [use > 0 for use in tables.uses]
