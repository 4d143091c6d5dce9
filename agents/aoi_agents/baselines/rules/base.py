"""What the agents that every kind of task can have need to know of one kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from aoi_gym import UnavailableError
from aoi_gym.core import Bools, Ints, Observations

Gains = Callable[[Observations, int], tuple[Any, ...]]  # from obs and the step to the arguments of `action`


class SourceTable(NamedTuple):
    """Each entry is [n, sources], or [sources] if it never changes.

    Attributes:
        weight: these sum to 1.
        delivery: the probability that an update arrives, if it is sent at that `power`.
        power: the one that delivers most per unit of energy, counted from 1. It is 0 where a source cannot send.
    """

    age: Any
    battery: Any
    weight: Any
    delivery: Any
    power: Any


class Scheduling(ABC):
    steps_in_a_round: float  # in which every source has about one turn
    ageing = 0.0  # by how much an age rises before its step is charged for

    @abstractmethod
    def table(self, obs: Observations) -> SourceTable: ...

    @abstractmethod
    def action(self, priorities: Any, powers: Any) -> Ints:
        """Send the highest priorities above 0, as many as may be sent at once. Ties go to the lowest number."""

    @abstractmethod
    def gains(self) -> Gains:
        """Return what tells each source's gain from sending, and its best power, by the values of the priced floor."""


class Rules:
    """For one task. A kind's subclass overrides what its agents need."""

    def __init__(self, scenario: Any) -> None:
        self.scenario = scenario

    def check_has(self, name: str) -> None:
        """Refuse a baseline that cannot play this task. A subclass that admits one also defines its method below."""
        raise UnavailableError(f"the {name} agent does not apply to a {type(self.scenario).__name__}")

    def greedy(self, obs: Observations) -> Ints | Bools:
        raise NotImplementedError

    def scheduling(self) -> Scheduling:
        raise NotImplementedError

    def optimal(self, optimum: Any, obs: Observations, step: int) -> Ints | Bools:
        """Return the actions of what `theory.online_optimum` gave."""
        return optimum.best_actions(obs, step)

    def is_at_start(self, obs: Observations) -> Bools:
        """Tell the rows whose episode is at its first step, for an agent that counts steps."""
        raise UnavailableError("its observations do not tell where an episode starts; use act(obs, step)")
