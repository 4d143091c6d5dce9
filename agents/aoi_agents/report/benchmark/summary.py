"""The tables of a benchmark: one per task, and those across tasks."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from aoi_agents.baselines.catalogue import ENTRIES
from aoi_agents.report.run_table import (
    interval_notes,
    policy_note,
    readings_of,
    regret_note,
    row_label,
    score_cell,
    table_order,
)
from aoi_agents.report.tables import Cell, Numerals, Percent, Table
from aoi_agents.results.curves import collapse_notes
from aoi_agents.results.scores import NamedRun, TaskScores, budget_notes, counting_notes
from aoi_agents.results.statistics import LEAST_SEEDS, interquartile_mean
from aoi_gym.core import Floats, number

BEST_AND_LAST = "Validation: best / last"
CHECKPOINTS = (
    "Tested says which checkpoint of each run met the test episodes: the best on validation, or the last. "
    f'"{BEST_AND_LAST}" gives the regret of both on validation episodes, as a mean over seeds.'
)


def best_and_last(task: TaskScores, name: str) -> Numerals | None:
    """Return a learner's regrets for that column, as shares of the floor if it has any."""
    curves = task.curves(name) if name in task.learners else []
    if not curves or np.isnan(level := np.mean([curve.level for curve in curves])):
        return None
    regrets = np.mean([(curve.regret_of(curve.best), curve.regret_of(curve.last)) for curve in curves], axis=0)
    return Numerals(" / ".join(f"{each / level:z.2%}" if task.has_shares else number(each) for each in regrets))


def task_table(task: TaskScores) -> Table:
    usual = task.usual_baseline
    room = task.mean(usual) - task.mean(task.floor)
    rows: list[list[Cell]] = []
    order, headings = table_order(task)
    for name in order:
        regret, versus = task.gap(name, task.floor), task.gap(name, usual)
        rows.append(
            [
                row_label(task, name),
                len(task.learners.get(name, ())) or None,
                task.tested(name),
                score_cell(task, name),
                None if task.is_exact else task.gap(name, task.reference),
                regret,
                Percent(regret.mean / task.mean(task.floor)) if task.has_shares else None,
                versus,
                Percent(0.0 - versus.mean / room) if room > 0 else None,
                best_and_last(task, name),
            ]
        )
    regrets = ["Regret at least", "Regret" if task.is_exact else "Regret at most"]
    columns = ["Policy", "Seeds", "Tested", task.score_name.capitalize(), *regrets, "Relative"]
    columns += [f"Less {ENTRIES[usual].title if usual else ''}", "Gap closed", BEST_AND_LAST]
    return Table(task.title, columns, rows, _task_notes(task), headings)


def _task_notes(task: TaskScores) -> list[str]:
    facts = task.facts
    bounds = {"Lower bound (long run only)": facts.lower_bound} | {
        name.capitalize(): value for name, value in facts.optima.items()
    }
    sentences = [f"Lower is better. All meet the same {facts.episodes:,} test episodes."]
    sentences += [f"{name}: {number(value)}." for name, value in bounds.items() if value is not None]
    notes = [*task.alarms, " ".join(sentences), regret_note(task), *facts.task_notes, *readings_of(task)]
    if task.floor and not task.has_shares:
        notes.append(
            "The floor is near 0, so regret is given as a difference alone, and the efficiency across tasks leaves "
            "it out."
        )
    for learner, results in task.learners.items():
        longest = max(results, key=lambda result: result.run.training.steps)
        if longest.run.training.steps > longest.config.total_steps:
            notes += budget_notes(learner, longest.run.training.steps, longest.config)
    notes += [*warnings_of([task]), *interval_notes(task), *task.remark_on_task, *task.remarks]
    return list(dict.fromkeys(notes))


def _warnings_for(learner: str, results: list[NamedRun]) -> list[str]:
    notes = [policy_note(learner, note) for result in results for note in result.own.notes]
    notes += [
        note
        for each in results
        for note in counting_notes(learner, each.run.training.steps, each.run.training.steps_are_stated)
    ]
    shortest = min(results, key=lambda result: result.run.training.steps)
    if shortest.run.training.steps < shortest.config.total_steps:
        notes += budget_notes(learner, shortest.run.training.steps, shortest.config)
    return notes


def warnings_of(tasks: Sequence[TaskScores], learners: Collection[str] | None = None) -> list[str]:
    """Return the warnings on these learners' scores, or on all, for a table that spans several tasks."""
    notes = []
    for name in learners or contenders_of(tasks):
        by_task = [task.learners[name] for task in tasks if name in task.learners]
        notes += [note for results in by_task for note in _warnings_for(name, results)]
        trained = [result for results in by_task for result in results]
        notes += [note for result in trained for note in result.run.training.failed_tests]
        notes += collapse_notes(name, list({result.run: result.curve for result in trained}.values()))
        notes += [
            policy_note(name, note) for task in tasks if name in task.own_policies for note in task.policies[name].notes
        ]
    return list(dict.fromkeys(notes))


def learners_of(tasks: Sequence[TaskScores]) -> list[str]:
    return list(dict.fromkeys(learner for task in tasks for learner in task.learners))


def contenders_of(tasks: Sequence[TaskScores]) -> list[str]:
    """Return the learners, and then the user's other policies."""
    return list(dict.fromkeys([*learners_of(tasks), *(name for task in tasks for name in task.own_policies)]))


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
        rows: list[list[Cell]] = []
        for learner, scores in self.scores.items():
            middle = interquartile_mean(scores)
            low, high = middle.ci95 if np.isfinite(middle.margin) else (None, None)
            tested = tested_on(self.tasks, learner)
            rows.append([learner, sum(map(len, scores)), tested, middle.mean, low, high, self._best_and_last(learner)])
        rows.sort(key=lambda row: -cast(float, row[3]))
        note = (
            "A run's efficiency is the mean age, or cost, of its task's floor over its own, so higher is better. Where "
            "the floor is the online optimum, 1 is optimal; elsewhere 1 is out of reach. IQM is the mean "
            "of the middle half of the runs, with all tasks weighing the same. Low and High are its 95% interval, "
            f"which needs {LEAST_SEEDS} seeds on every task. The last column is the IQM on validation episodes."
        )
        columns = ["Learner", "Runs", "Tested", "IQM of efficiency", "Low", "High", BEST_AND_LAST]
        return Table(self.title, columns, rows, [note, *warnings_of(self.tasks, self.scores)])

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
