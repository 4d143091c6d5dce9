"""What a network and its solvers ask of its sources. There are two sorts: those given as dicts, and the user's own."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, Protocol, Self

import numpy as np

from aoi_gym.core import Floats, Ints, Observations
from aoi_gym.mdp import SourceModel


class Group(Protocol):
    """Stands for all the sources of a network that are alike."""

    @property
    def count(self) -> int: ...

    @property
    def weight(self) -> float:
        """That of each. The weights of all the network's sources sum to 1."""

    @property
    def uses(self) -> Sequence[float]:
        """How much of a budget each action uses."""

    @property
    def nodes(self) -> int: ...

    @property
    def step_entries(self) -> int:
        """About how many numbers the matrices of its `model` have."""

    def model(self, costs: Floats) -> SourceModel:
        """Return its step, if all that it sends is carried. `costs` are those of its counter, with its weight."""

    def entries(self, ages: int) -> int:
        """Return about how many numbers its whole transitions have, with the factors of a policy's chain."""

    def first_policy(self, ages: int, period: float) -> Ints:
        """Return an action for each state, for policy iteration to start from."""

    def longest_wait(self, chance: float) -> float:
        """Return the steps within which all but this chance get through, of sources that try as they can."""


class Sort(ABC):
    """For one `SlottedNetwork`. Solvers cut a kind's counter off at so many `ages`, which is 1 if it has none.

    Attributes:
        groups: one for each of the `counts`.
        names: of the entries of a source's row.
        slot: a typical number of steps between two deliveries from one source.
    """

    groups: Sequence[Group]
    names: tuple[str, ...]
    slot: float
    has_age = True

    def __init__(self, network: Any, kinds: Sequence[Hashable]) -> None:
        """`kinds` are the network's own, spelled so that alike ones are equal."""
        self.network = network
        places: dict[Hashable, int] = {}
        self.numbers: Ints = np.resize([places.setdefault(kind, len(places)) for kind in kinds], network.sources)
        self.counts: dict[Any, int] = dict(zip(places, np.bincount(self.numbers).tolist(), strict=False))

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @functools.cached_property
    def sends(self) -> tuple[bool, ...]:
        """Whether each action takes a channel."""
        return tuple(use > 0 for use in self.groups[0].uses)

    @property
    @abstractmethod
    def cost_is_age(self) -> bool: ...

    @property
    @abstractmethod
    def typical_cost(self) -> float: ...

    @property
    @abstractmethod
    def typical_price(self) -> float:
        """About what a channel is worth for a step."""

    @property
    def periods(self) -> Floats:
        """For each group, about how many steps lie between two deliveries under a good policy."""
        return np.full(len(self.groups), self.slot)

    @property
    def age_without_updates(self) -> float:
        return math.nan

    @property
    @abstractmethod
    def meaning_of_actions(self) -> str: ...

    @abstractmethod
    def bounds(self) -> tuple[Observations, Observations]:
        """Return the lowest and the highest entries of a row."""

    @abstractmethod
    def view(self, obs: Any) -> Any: ...

    @abstractmethod
    def ages_that_matter(self, long_run: bool) -> int:
        """Return how many ages, from 0 on, leave nothing out."""

    @abstractmethod
    def observations(self, kind: int, ages: int) -> Observations:
        """Return a row for each state of a group. A time left is the whole horizon."""

    @abstractmethod
    def states(self, rows: Observations, kinds: Ints, ages: Ints) -> Ints:
        """Return the state that each row shows, numbered group after group, or -1.

        The rows are of these `kinds` in turn. If there are none, a row is of the first kind that would show it.
        """

    @abstractmethod
    def ways_to_shrink(self) -> list[str]:
        """Return what would give a source fewer states, each to follow "Give the network"."""
