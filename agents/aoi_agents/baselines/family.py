"""What the shared code may ask about a kind of task: its baselines and yardsticks, its features, and its report."""

import enum
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from aoi_agents.baselines.scheduling import Scheduling
from aoi_gym import Agent, Evaluation, Task, UnavailableError
from aoi_gym.core.arrays import Actions, Bools, Ints, Observations
from aoi_gym.core.compiling import source_digest
from aoi_gym.core.records import Json
from aoi_gym.mdp.cache import cached

if TYPE_CHECKING:
    from aoi_agents.config.settings import Inputs
    from aoi_agents.report.pages import Sections
    from aoi_agents.results.folder import Run
    from aoi_agents.results.scores import TaskScores
    from aoi_gym.scoring.player import Player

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


class Family:
    """For one task. A kind's subclass overrides what it has more to say on, and `register_family` makes it known."""

    entries: ClassVar[Sequence[Entry]] = ()  # all that this kind ever has, with the yardsticks from the tightest on

    def __init__(self, task: Any) -> None:
        self.task = task

    # Its built-in policies.

    def entries_of_task(self) -> list[Entry]:
        """Return those that are meant for this task. Tables leave out any other, without a note."""
        return list(self.entries)

    def expected_floor(self) -> Entry | None:
        """Return the tightest yardstick, without computing any."""
        return next((entry for entry in self.entries_of_task() if entry.bounds is not Bounds.NOTHING), None)

    def check_has(self, name: str) -> None:
        """Refuse to make a baseline that cannot play this task. One that it admits has the next two that it needs."""
        raise UnavailableError(f"the {name} agent does not apply to a {type(self.task).__name__}")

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

    def notes(self, found: Mapping[str, Evaluation]) -> list[str]:
        """Return what a table of these built-in policies should say about the task."""
        return []

    def fault_of(self, optimum: Any) -> str:
        """Say how an optimum with a noticeable error may be wrong."""
        return f"off by about {optimum.error:.1g}"

    @property
    def age_of_silence(self) -> float:
        """A mean age that shows a policy to have all but stopped sending."""
        return self.task.age_without_updates / 2

    # Its built-in networks. These must do without a task, as a stored network opens without its traces.

    @property
    def form(self) -> str:
        """What they need to know of an observation, beyond its names."""
        return ""

    @staticmethod
    def features(inputs: "Inputs") -> tuple[type, Json] | None:
        """Return a features extractor of Stable-Baselines3 and its arguments, or None to feed observations raw."""
        return None

    @staticmethod
    def masks(inputs: "Inputs", obs: Observations) -> Bools:
        raise UnavailableError("this masked model cannot read its masks from an observation; pass action_masks")

    # Its part of a run.

    def by_source(self, played: Mapping[str, Callable[[], Actions]], seeds: Sequence[int]) -> Json | None:
        """Return what to store of how these policies treat each source. Each gives its actions in these episodes."""
        return None

    def thresholds(self, player: "Player") -> Json | None:
        """Return what to store of a user's policy, which is not stored itself, for its figure."""
        return None

    def analysis(self, run: "Run", scores: "TaskScores") -> Any:
        """Work out the slow part of a report. Another process may do this meanwhile."""

    def sections(self, run: "Run", scores: "TaskScores", folder: Path, analysis: Callable[[], Any]) -> "Sections":
        """Return the tables, pictures and notes that a run's page has for this kind. Figures go into `folder`."""
        return [], [], []

    def draw_losses(self, paths: Sequence[Path], regrets: Mapping[str, Any]) -> None:
        """Draw what `theory.regret` gave for each policy."""
        raise UnavailableError("the losses of this kind of task cannot be drawn")


_FAMILIES: dict[str, type[Family]] = {}
ENTRIES: dict[str, Entry] = {}  # by name, over all kinds. Namesakes must look alike, and bound the same
YARDSTICKS: dict[str, Entry] = {}


def register_family(kind: str, family: type[Family]) -> None:
    _FAMILIES[kind] = family
    for entry in family.entries:
        ENTRIES.setdefault(entry.name, entry)
        if entry.bounds is not Bounds.NOTHING:
            YARDSTICKS.setdefault(entry.name, entry)


@functools.cache
def register_ours() -> None:
    """They build on the shared agents, which build on this module. So they are imported when first needed."""
    from aoi_agents.baselines.relay.family import RelayFamily
    from aoi_agents.baselines.slotted.family import SlottedFamily

    register_family("relay", RelayFamily)
    register_family("slotted", SlottedFamily)


def family_class(kind: str) -> type[Family]:
    register_ours()
    return _FAMILIES.get(kind, Family)


def family_of(task: Task) -> Family:
    return family_class(task.kind)(task)
