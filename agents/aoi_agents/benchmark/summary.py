"""The tables of a benchmark: one per task, and those across tasks."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from aoi_agents.benchmark.identity import doubts_of_pooling
from aoi_agents.benchmark.results import Result, Task
from aoi_agents.benchmark.statistics import LEAST_SEEDS, interquartile_mean
from aoi_agents.catalogue import BEST_EFFORT
from aoi_agents.reporting.tables import Cell, Percent, Table
from aoi_agents.runs import folder as run_folder
from aoi_agents.runs.comparison import policy_note, regret_note, table_order
from aoi_agents.runs.results import budget_notes
from aoi_gym.basics.arrays import Floats
from aoi_gym.scoring.statistics import estimate


def task_table(task: Task) -> Table:
    best = task.best
    best_effort = task.ages_of(BEST_EFFORT.name)
    room = float((best_effort - best).mean())
    rows: list[list[Cell]] = []
    order, headings = table_order({name: task.mean_age(name).mean for name in [*task.learners, *task.fixed]})
    for name in order:
        results = task.learners.get(name)
        label = f"{name} ({results[0].run.mode})" if results and results[0].run.mode else name
        regret = task.mean_age(name, less=best)
        versus = task.mean_age(name, less=best_effort)
        closed = Percent(0.0 - versus.mean / room) if room > 0 else None
        relative = Percent(regret.mean / best.mean())
        at_least = None if task.is_exact else task.mean_age(name, less=task.ages_of(task.reference))
        seeds = len(results) if results else None
        rows.append([label, seeds, task.mean_age(name), at_least, regret, relative, versus, closed])
    regrets = ["Regret at least", "Regret" if task.is_exact else "Regret at most"]
    columns = ["Policy", "Seeds", "Mean age", *regrets, "Relative", "Less best effort", "Gap closed"]
    return Table(task.title, columns, rows, _task_notes(task), headings)


def _task_notes(task: Task) -> list[str]:
    stored = task.fullest.stored
    bounds = {
        "Lower bound (long run only)": stored["lower_bound"],
        "Online optimum": stored["online_optimum"],
        "Revealed optimum": stored.get("revealed_optimum"),
    }
    facts = [f"{name}: {value:.4f}." for name, value in bounds.items() if value is not None]
    facts = [f"Lower is better. All meet the same {stored['episodes']:,} test episodes.", *facts]
    notes = [*task.alarms, " ".join(facts)]
    notes.append(regret_note(task.yardstick, task.reference))
    notes += stored["task_notes"]
    for learner, results in task.learners.items():
        longest = max(results, key=lambda result: result.steps)
        if longest.steps > longest.config.total_steps:
            notes += budget_notes(learner, longest.steps, longest.config)
    return list(dict.fromkeys([*notes, *warnings_of([task]), *task.doubts]))


def _warnings_for(learner: str, results: list[Result]) -> list[str]:
    notes = [policy_note(learner, note) for result in results for note in result.run.notes]
    return [*notes, *doubts_of_pooling(learner, [result.run for result in results]), *_early_stops(learner, results)]


def _early_stops(learner: str, results: list[Result]) -> list[str]:
    shortest = min(results, key=lambda result: result.steps)
    is_short = shortest.steps < shortest.config.total_steps
    return budget_notes(learner, shortest.steps, shortest.config) if is_short else []


def warnings_of(tasks: Sequence[Task], learners: Collection[str] | None = None) -> list[str]:
    """Return the warnings on these learners' scores, or on all, for a table that spans several tasks."""
    own = [(name, results) for task in tasks for name, results in task.learners.items()]
    return list(
        dict.fromkeys(note for each in own if not learners or each[0] in learners for note in _warnings_for(*each))
    )


@dataclass(frozen=True)
class Group:
    """Learners that have all run on the same tasks. Scores over different tasks cannot be compared."""

    title: str
    scores: dict[str, list[Floats]]
    warnings: list[str]

    def table(self) -> Table:
        rows: list[list[Cell]] = []
        for learner, scores in self.scores.items():
            middle = interquartile_mean(scores)
            low, high = middle.ci95 if np.isfinite(middle.margin) else (None, None)
            rows.append([learner, sum(map(len, scores)), middle.mean, low, high])
        rows.sort(key=lambda row: -cast(float, row[2]))
        note = (
            "Here higher is better: a run's score is the mean age of its task's floor over its own. "
            "Where the floor is the online optimum, 1 "
            "is optimal; elsewhere the score takes the upper end of the regret, and 1 is out of reach. IQM is the mean "
            "of the middle half of the runs, with all tasks weighing the same. Low and High are its 95% interval, "
            f"which needs {LEAST_SEEDS} seeds on every task."
        )
        return Table(self.title, ["Learner", "Runs", "IQM score", "Low", "High"], rows, [note, *self.warnings])


def groups(tasks: list[Task]) -> list[Group]:
    tasks = [task for task in tasks if task.yardstick]
    learners = dict.fromkeys(learner for task in tasks for learner in task.learners)
    covered = {name: tuple(at for at, task in enumerate(tasks) if name in task.learners) for name in learners}
    found = []
    for shared in sorted(dict.fromkeys(covered.values()), key=len, reverse=True):
        names = " and ".join(tasks[at].title for at in shared)
        title = f"Across all {len(tasks)} tasks" if len(shared) == len(tasks) > 1 else f"Across {names}"
        members = [name for name in learners if set(shared) <= set(covered[name])]
        scores = {name: [tasks[at].scores(name) for at in shared] for name in members}
        found.append(Group(title, scores, warnings_of([tasks[at] for at in shared], members)))
    return found


def run_rows(tasks: list[Task]) -> list[dict[str, object]]:
    """The tidy table: a row per run."""
    rows: list[dict[str, object]] = []
    for task in tasks:
        for learner, results in task.learners.items():
            for result, score in zip(results, task.scores(learner).mean(axis=1).tolist(), strict=True):
                config = result.config
                training = result.stored["training"]
                age = estimate(result.own_ages)
                regret = estimate(result.own_ages - task.best)
                at_least = estimate(result.own_ages - task.ages_of(task.reference))
                rows.append(
                    {"format": run_folder.RESULTS_FORMAT, "env": config.env, "task": task.title, "learner": learner}
                    | {"algorithm": config.algorithm, "seed": config.seed, "mode": result.run.mode}
                    | {"mean_age": age.mean, "ci95_low": age.ci95[0], "ci95_high": age.ci95[1]}
                    | {"yardstick": task.yardstick, "regret": regret.mean, "score": score}
                    | {"reference": task.reference, "regret_at_least": task.reference and at_least.mean}
                    | {
                        "steps": training["steps"],
                        "seconds": training["seconds"],
                        "folder": result.place.as_posix(),
                        "notes": " ".join(result.run.notes),
                    }
                )
    return rows
