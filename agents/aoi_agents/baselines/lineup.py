"""The rows that a task's tables can have: its baselines and yardsticks."""

import enum
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from aoi_gym import Agent, Evaluation, Task
from aoi_gym.core import source_digest
from aoi_gym.mdp import cached

_CODE = source_digest(Path(__file__).parents[1])  # taken now, so that it describes the code that runs


class Bounds(enum.Enum):
    """What cannot score below an entry. If it does, that is a bug."""

    NOTHING = enum.auto()
    UNKNOWN = enum.auto()  # it is shown among the yardsticks, as it knows more than a policy can
    MEAN_OF_CAUSAL_POLICIES = enum.auto()  # in expectation
    EACH_EPISODE = enum.auto()  # of every policy, and of the yardsticks that are listed before it


@dataclass(frozen=True, eq=False)
class Entry:
    """A row that tables can have. Making or scoring it raises `UnavailableError` where it cannot be had.

    Attributes:
        name: in tables, in JSON and after `--policy`.
        title: in a sentence.
        color, dashes: how it is drawn. The colours are Okabe and Ito's, which colour-blind readers tell apart.
        agent: makes the agent that plays it.
        solver: in place of an agent, scores (scenario, episodes, seed, validation=) without playing.
        value: in place of either, gives the one number that it is. No episode has a score of its own.
        bounds: what makes it a yardstick.
        gap: the table's column and the JSON key for each policy's paired gap to it, if they show one.
        played_on: gives another task with the same episodes, if it is played on that.
        stored_as: for an optimum, the key of its expectation in `results.json`.
        drawn: whether the figures of a run show it.
    """

    name: str
    title: str
    color: str
    dashes: Any
    agent: Callable[[Any], Agent] | None = None
    solver: Callable[..., Evaluation] | None = None
    value: Callable[[Any], float] | None = None
    bounds: Bounds = Bounds.NOTHING
    gap: tuple[str, str] | None = None
    played_on: Callable[[Any], Task] | None = None
    stored_as: str | None = None
    drawn: bool = False

    def cached(self, question: list[object], task: Task, compute: Callable[[], Any]) -> Any:
        """Keep an array about it on disk, unless it has code that our digests do not cover."""
        home = getattr(self.agent or self.solver or self.value, "__module__", "")
        if not home.startswith(("aoi_agents.", "aoi_gym.")):
            return compute()
        return cached([_CODE, self.name, *question], task, lambda: {"answer": compute()})["answer"]


class Lineup:
    """For one task. A kind's subclass overrides what it has more to say on, and `catalogue.py` lists it."""

    entries: ClassVar[Sequence[Entry]] = ()  # all that this kind ever has, with the yardsticks from the tightest on

    def __init__(self, task: Any) -> None:
        self.task = task

    def entries_of_task(self) -> list[Entry]:
        """Return those that are meant for this task. Tables leave out any other, without a note."""
        return list(self.entries)

    def expected_floor(self) -> Entry | None:
        """Return the tightest yardstick, without computing any."""
        return next((entry for entry in self.entries_of_task() if entry.bounds is not Bounds.NOTHING), None)

    def notes(self, found: Mapping[str, Evaluation]) -> list[str]:
        """Return what a table of these built-in policies should say about the task."""
        return []

    @property
    def age_of_silence(self) -> float:
        """A mean age that shows a policy to have all but stopped sending."""
        return self.task.age_without_updates / 2
