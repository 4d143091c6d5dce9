"""What a report card says: a learner's regret on each task, or why it has none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from aoi_agents.benchmark.grid import Job
from aoi_agents.benchmark.results import Result, Task, gather
from aoi_agents.benchmark.statistics import over_seeds
from aoi_agents.runs import folder as run_folder
from aoi_agents.runs.provenance import differing
from aoi_agents.suite.dials import Dial
from aoi_gym import Estimate, InputError
from aoi_gym.basics.arrays import Floats
from aoi_gym.scoring.statistics import estimate

NOT_RUN = "not run"
FAILED = "failed"


@dataclass(frozen=True)
class Gap:
    """How much higher a mean age is than another's, as a share of that one."""

    estimate: Estimate
    seeds: tuple[float, ...]  # each seed's own; a fixed policy has one

    @classmethod
    def of(cls, ages: Floats, other: Floats) -> "Gap":
        """Take ages[seeds, episodes], or a fixed policy's ages[episodes], and pair them with the other's."""
        own = np.atleast_2d(ages)
        ratios = own.mean(axis=1, keepdims=True) / other.mean()
        # What each episode adds to the ratio, to first order, so that the interval counts the luck of both means.
        shares = ratios - 1 + (own - ratios * other) / other.mean()
        return cls(over_seeds(shares) if ages.ndim == 2 else estimate(shares[0]), tuple((ratios[:, 0] - 1).tolist()))


@dataclass(frozen=True)
class Grade:
    """Regret as a share of the optimum. If that is unknown: between the gaps to our best policy and the floor."""

    at_least: Gap
    at_most: Gap

    @classmethod
    def of(cls, ages: Floats, task: Task) -> "Grade":
        return cls(Gap.of(ages, task.ages_of(task.reference)), Gap.of(ages, task.best))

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
    """Attributes:
    reasons: for each task without a grade.
    failures: a line for each run that failed, unless the learner cannot play its dial at all.
    """

    learner: str
    dials: Sequence[Dial]
    tasks: list[Task]
    grades: dict[str, Grade | str] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)


def card_of(
    dials: Sequence[Dial],
    jobs: Sequence[Job],
    results: Sequence[Result],
    failed: Mapping[Path, str],
    refused: Mapping[str, str],
    folder: Path,
) -> Card:
    """A task is graded on all its seeds or not at all, as those that are left would flatter the learner."""
    codes = [result.run.code for result in results]
    if changed := differing(codes, "sha256"):
        raise InputError(
            f"the runs in {folder} were made by different versions of {', '.join(changed)}, and a card is of one "
            "learner. Choose another --out, or delete that folder."
        )
    card = Card(jobs[0].learner, dials, gather(results))
    finished = {task.title: task for task in card.tasks}
    for dial in dials:
        names = dial.tasks
        # An exception of the learner's own leaves this file. A dead worker or a full disk does not.
        cannot_play = all((folder / job.folder / run_folder.ERROR).exists() for job in jobs if job.task in names)
        for name in names:
            own = [job for job in jobs if job.task == name]
            lost = [job for job in own if job.folder in failed]
            if name in refused or cannot_play:
                card.grades[name] = NOT_RUN
                card.reasons[name] = refused.get(name) or failed[lost[0].folder]
            elif lost:
                card.grades[name] = FAILED
                card.reasons[name] = f"{len(lost)} of {len(own)} seeds: {failed[lost[0].folder]}"
                card.failures += [f"Failed: {job}: {failed[job.folder]}" for job in lost]
            else:
                card.grades[name] = Grade.of(
                    np.array([each.own_ages for each in finished[name].results]), finished[name]
                )
    return card
