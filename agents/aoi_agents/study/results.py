"""Finished runs as pandas tables."""

import functools
import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from aoi_agents.report.benchmark.differences import Comparison
from aoi_agents.report.benchmark.tidy import curve_rows, run_rows, score_rows
from aoi_agents.report.findings import findings_on
from aoi_agents.report.pages import Displayed
from aoi_agents.report.run_table import BEST_AND_LAST, LEGEND, RELATIVE, best_and_last, relative
from aoi_agents.report.tables import Cell, Table
from aoi_agents.results.scores import TaskScores
from aoi_agents.study.pooling import pooled
from aoi_gym import DataWarning, InputError

if TYPE_CHECKING:
    import pandas as pd


class Results(Displayed):
    """What `load_results` returns. It prints as a table with a row for each task and learner."""

    def __init__(self, tasks: list[TaskScores], left_out: Sequence[str]) -> None:
        self._tasks = tasks
        self._left_out = left_out

    @functools.cached_property
    def runs(self) -> "pd.DataFrame":
        """A row for each run and each of its tests, with the columns of a benchmark's `runs.csv`."""
        return _frame(run_rows(self._tasks))

    @functools.cached_property
    def curves(self) -> "pd.DataFrame":
        """A row for each validation, with the columns of a benchmark's `curves.csv`."""
        return _frame(curve_rows(self._tasks))

    @functools.cached_property
    def scores(self) -> "pd.DataFrame":
        """A row for each task and policy, baselines and yardsticks too, with the columns of `scores.csv`."""
        return _frame(score_rows(self._tasks))

    def compare(self, learner: str, other: str) -> "pd.DataFrame":
        """Return a row for each task that both have run. `other` may be a built-in policy, such as `"threshold"`.

        | Column | Holds |
        |---|---|
        | `task`, `test_on` | its names, as in `runs` |
        | `difference` | the test score of `learner` less that of `other`, so below 0 is better |
        | `low`, `high` | its 95% interval, over the seeds of both and the test episodes; infinite with one seed |
        | `p`, `p_uncorrected` | with and without Holm's correction for the number of tasks; NaN with one seed |
        | `verdict` | `better`, `worse`, `not shown` or `no test` |
        | `seeds_needed` | where no difference is shown, about how many seeds of each would show one of this size |

        Its `attrs` hold the `claim`, as one sentence, and the `probability_of_improvement` over all tasks.
        """
        comparison = Comparison.of(self._tasks, learner, other)
        for note in [*comparison.notes, *findings_on(comparison.tasks, [learner, other])]:
            warnings.warn(note, DataWarning, stacklevel=2)
        rows: list[dict[str, object]] = [
            {
                "task": each.task.title,
                "test_on": each.task.facts.test_on,
                "difference": each.test.difference,
                "low": each.test.estimate.ci95[0],
                "high": each.test.estimate.ci95[1],
                "p": each.p,
                "p_uncorrected": each.test.p,
                "verdict": each.verdict,
                "seeds_needed": each.seeds_needed,
            }
            for each in comparison.differences
        ]
        frame = _frame(rows)
        frame.attrs.update(claim=comparison.claim, probability_of_improvement=comparison.improvement.mean)
        return frame

    def _table(self) -> Table:
        rows: list[list[Cell]] = [
            [
                task.title,
                name,
                len(task.learners.get(name, ())) or None,
                task.tested(name),
                task.score(name),
                task.gap(name, task.floor) if task.is_exact else None,
                None if task.is_exact else task.gap(name, task.floor),
                relative(task, name),
                best_and_last(task, name),
            ]
            for task in self._tasks
            for name in (*task.learners, *task.own_policies)
        ]
        score = "Mean age" if all(task.score_name == "mean age" for task in self._tasks) else "Mean cost"
        columns = ["Task", "Learner", "Seeds", "Tested", score, "Regret", "Regret at most", RELATIVE, BEST_AND_LAST]
        alarms = [alarm for task in self._tasks for alarm in task.alarms]
        remarks = [remark for task in self._tasks for remark in task.remarks]
        notes = [*alarms, *findings_on(self._tasks), *remarks, *self._left_out]
        return Table(
            "Results", columns, rows, notes, caption="Lower is better, and ± is the 95% interval.", legend=LEGEND
        )

    def __repr__(self) -> str:
        return str(self)


def load_results(*folders: str | PathLike[str], pool: bool = False) -> Results:
    """Read all finished runs in or below these folders, from any release, and pool them as `aoi-gym report` does.

    Nothing in them is run or unpickled. A run that is unfinished or damaged is left out, with a `DataWarning`.

    Args:
        pool: whether runs of one name and config share a row whatever their code.
    """
    if not folders or not all(isinstance(folder, str | PathLike) for folder in folders):
        raise InputError("give one or more folders, as in load_results('runs') or load_results(*folders)")
    tasks, left_out = pooled([Path(folder).expanduser() for folder in folders], by_code=not pool)
    for line in left_out:
        warnings.warn(line, DataWarning, stacklevel=2)
    return Results(tasks, left_out)


def _frame(rows: list[dict[str, object]]) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    return pd.DataFrame(rows)
