"""Who stands in a benchmark, and its table across tasks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aoi_agents.report.findings import findings_on
from aoi_agents.report.run_table import BEST_AND_LAST, LEGEND, RELATIVE
from aoi_agents.report.tables import Cell, Numerals, Percent, Table
from aoi_agents.results.scores import TaskScores
from aoi_agents.results.statistics import LEAST_SEEDS, interquartile_mean
from aoi_gym.core import Floats


def learners_of(tasks: Sequence[TaskScores]) -> list[str]:
    return list(dict.fromkeys(learner for task in tasks for learner in task.learners))


def contenders_of(tasks: Sequence[TaskScores]) -> list[str]:
    """Return the learners, and then the user's other policies."""
    return list(dict.fromkeys([*learners_of(tasks), *(name for task in tasks for name in task.own_policies)]))


def drawn_in(tasks: Sequence[TaskScores]) -> list[str]:
    """Return the built-in policies that a grid lists, and the baseline that is the best on most of these tasks."""
    best = [task.strongest_baseline for task in tasks if task.strongest_baseline]
    listed = [name for task in tasks for name in task.asked_for if name in task.policies]
    return list(dict.fromkeys([*listed, *sorted(best, key=best.count, reverse=True)[:1]]))


def tested_on(tasks: Sequence[TaskScores], learner: str) -> str:
    """Return "best" or "last"; both if the learner's configs for these tasks differ in that."""
    return " or ".join(sorted({task.tested(learner) or "" for task in tasks} - {""}))


@dataclass(frozen=True)
class Group:
    """Learners that have all run on the same tasks. Scores over different tasks cannot be compared."""

    title: str
    tasks: list[TaskScores]
    scores: dict[str, list[Floats]]

    def table(self) -> Table:
        middles = {learner: interquartile_mean(scores) for learner, scores in self.scores.items()}
        rows: list[list[Cell]] = []
        for learner, middle in sorted(middles.items(), key=lambda each: -each[1].mean):
            low, high = middle.ci95 if np.isfinite(middle.margin) else (None, None)
            runs, tested = sum(map(len, self.scores[learner])), tested_on(self.tasks, learner)
            regret = Percent(1 / middle.mean - 1) if middle.mean else None
            rows.append([learner, runs, tested, middle.mean, low, high, regret, self._best_and_last(learner)])
        return Table(
            self.title,
            ["Learner", "Runs", "Tested", "IQM of efficiency", "Low", "High", RELATIVE, BEST_AND_LAST],
            rows,
            findings_on(self.tasks, self.scores),
            caption="A run's efficiency is its task's floor over its own score, so higher is better. IQM is the mean "
            "of the middle half of the runs, with all tasks weighing the same.",
            legend={
                "Learner": "Where the floor is the online optimum, 1 is optimal; elsewhere 1 is out of reach.",
                "Low": f"Low and High are its 95% interval, which needs {LEAST_SEEDS} seeds on every task.",
                RELATIVE: "Relative is the regret of a run with that efficiency, as a share of the floor.",
                "Tested": LEGEND["Tested"],
                BEST_AND_LAST: "The last column is the IQM of both on validation episodes.",
            },
        )

    def _best_and_last(self, learner: str) -> Numerals | None:
        scores = [
            np.array([curve.level / np.array([curve.best.mean_cost, curve.last.mean_cost]) for curve in curves])
            for curves in (task.curves(learner) for task in self.tasks)
        ]
        best, last = (interquartile_mean([task[:, at] for task in scores]).mean for at in (0, 1))
        return None if np.isnan(best) else Numerals(f"{best:.4f} / {last:.4f}")


def groups(tasks: list[TaskScores]) -> list[Group]:
    tasks = [task for task in tasks if task.has_shares]
    learners = learners_of(tasks)
    covered = {name: tuple(at for at, task in enumerate(tasks) if name in task.learners) for name in learners}
    found = []
    for shared in sorted(dict.fromkeys(covered.values()), key=len, reverse=True):
        names = " and ".join(tasks[at].title for at in shared)
        title = f"Across all {len(tasks)} tasks" if len(shared) == len(tasks) > 1 else f"Across {names}"
        members = [name for name in learners if set(shared) <= set(covered[name])]
        scores = {name: [tasks[at].normalised(name) for at in shared] for name in members}
        found.append(Group(title, [tasks[at] for at in shared], scores))
    return found
