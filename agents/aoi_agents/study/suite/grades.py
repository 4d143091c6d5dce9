"""What a report card says: a learner's regret on each task, or why it has none."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from aoi_agents.results import folder as run_folder
from aoi_agents.results.scores import NamedRun, TaskScores
from aoi_agents.study.grid import run_place, seeds_in
from aoi_agents.study.identity import gather, version_names
from aoi_agents.study.suite.dials import DIALS, Dial, Effort
from aoi_gym import Estimate, InputError

NOT_RUN = "not run"
FAILED = "failed"
_NOT_BEGUN = "it was not begun in this folder"


@dataclass(frozen=True)
class Gap:
    """How much higher a mean age is than another's, as a share of that one."""

    estimate: Estimate
    seeds: tuple[float, ...]  # each seed's own; a fixed policy has one

    @classmethod
    def of(cls, task: TaskScores, name: str, other: str | None) -> "Gap":
        by_seed = task.costs(name).mean(axis=1) / task.mean(other) - 1
        return cls(task.relative_gap(name, other), tuple(by_seed.tolist()))


@dataclass(frozen=True)
class Grade:
    """Regret as a share of the optimum. If that is unknown: between the gaps to our best policy and the floor."""

    at_least: Gap
    at_most: Gap

    @classmethod
    def of(cls, task: TaskScores, name: str) -> "Grade":
        return cls(Gap.of(task, name, task.reference), Gap.of(task, name, task.floor))

    @property
    def is_exact(self) -> bool:
        return self.at_least == self.at_most

    @property
    def room(self) -> float:
        """How far above the floor the optimum may lie, as a share of the floor."""
        return (1 + self.at_most.estimate.mean) / (1 + self.at_least.estimate.mean) - 1


Grades = Mapping[str, Grade | str]  # by task; the text is NOT_RUN or FAILED


@dataclass
class Card:
    """One learner's grades.

    Attributes:
        reasons: for each task without a grade.
        failures: a line for each run of this command that failed, unless the learner cannot play its dial at all.
    """

    learner: str
    dials: Sequence[Dial]
    tasks: list[TaskScores]
    grades: dict[str, Grade | str] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    effort: Effort = field(default_factory=Effort)

    @property
    def graded_tasks(self) -> list[TaskScores]:
        return [task for task in self.tasks if isinstance(self.grades[task.title], Grade)]


def cards_in(
    folder: Path,
    learners: Sequence[str],
    asked_dials: Collection[str],
    failed: Mapping[Path, str],
    refused: Mapping[str, Mapping[str, str]],
    effort: Effort,
) -> list[Card]:
    """Grade the runs that a folder holds, on the dials that were asked for and any other that a learner has begun.

    Args:
        failed: why runs of this command have failed, by their places in the folder.
        refused: for each learner of this command, why any task could not be begun.
    """
    shown = [
        dial
        for dial in DIALS.values()
        if dial.name in asked_dials or any((folder / "runs" / dial.folder(level)).exists() for level in dial.levels)
    ]
    return [_card_of(folder, name, shown, failed, refused.get(name, {}), effort) for name in learners]


def _card_of(
    folder: Path,
    learner: str,
    shown: Sequence[Dial],
    failed: Mapping[Path, str],
    refused: Mapping[str, str],
    effort: Effort,
) -> Card:
    """A task is graded on all its seeds or not at all, as those that are left would flatter the learner."""
    card = Card(learner, shown, [], effort=effort)
    results: list[NamedRun] = []
    for dial in shown:
        places = {
            dial.task(level): _places(folder, dial.folder(level), learner, effort, failed) for level in dial.levels
        }
        # An exception of the learner's own leaves this file. A dead worker or a full disk does not.
        cannot_play = all((folder / place / run_folder.ERROR).exists() for own in places.values() for place in own)
        for task, own in places.items():
            outcomes = [failed.get(place) or _outcome(folder, place, task, learner) for place in own]
            finished = [each for each in outcomes if isinstance(each, NamedRun)]
            lost = [each for each in outcomes if isinstance(each, str)]
            results += finished
            if task in refused or cannot_play or lost.count(_NOT_BEGUN) == len(own):
                card.grades[task] = NOT_RUN
                card.reasons[task] = refused.get(task) or lost[0]
            elif lost:
                card.grades[task] = FAILED
                card.reasons[task] = f"{len(lost)} of {len(own)} seeds: {lost[0]}"
                card.failures += [
                    f"Failed: {learner} on {task}, seed {seed}: {failed[place]}"
                    for seed, place in enumerate(own)
                    if place in failed
                ]
            else:
                card.grades[task] = Grade.of(TaskScores.of_seeds(task, {learner: finished}), learner)
    card.tasks = gather(results)
    if versions := sorted(set(version_names([result.run for result in results])) - {""}):
        raise InputError(
            f"the runs of {learner} in {folder} were made by different code ({'; '.join(versions)}), and a row of the "
            "card is of one learner. Choose another --out, or delete its runs."
        )
    return card


def _places(folder: Path, task_folder: str, learner: str, effort: Effort, failed: Collection[Path]) -> list[Path]:
    """Return where each seed should lie. One may have failed before its folder was made."""
    lost = [seed for seed in range(effort.seeds) if run_place(task_folder, learner, seed) in failed]
    seeds = seeds_in(folder, task_folder, learner, effort.seeds if lost else effort.least_seeds)
    return [run_place(task_folder, learner, seed) for seed in seeds]


def _outcome(folder: Path, place: Path, task: str, learner: str) -> NamedRun | str:
    """Return a stored run, or why it has no result."""
    if not (folder / place).exists():
        return _NOT_BEGUN
    if (error := folder / place / run_folder.ERROR).exists():
        return error.read_text(encoding="utf-8").partition("\n")[0]
    try:
        run = run_folder.Run(folder / place)
        run.check_unchanged(run.fingerprint)
        return NamedRun.read(run, task, learner, place, is_listed=True)
    except InputError as reason:
        return str(reason)
