"""What a scheduler needs to know of a task with several sources, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from aoi_gym.core.arrays import Ints, Observations

Gains = Callable[[Observations, int], tuple[Any, Any]]  # from obs and the step to gains and powers, each [n, sources]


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
