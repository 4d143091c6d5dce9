"""A benchmark's report, tables and figures."""

import contextlib
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aoi_agents.baselines.generic import OPTIMAL
from aoi_agents.report.benchmark.contrasts import comparison_table, differences_figure, matrix
from aoi_agents.report.benchmark.differences import Comparison, comparisons_with
from aoi_agents.report.benchmark.efficiency import efficiency_figure, efficiency_table
from aoi_agents.report.benchmark.summary import Group, contenders_of, groups, learners_of
from aoi_agents.report.benchmark.sweep_figure import sweep_figure
from aoi_agents.report.benchmark.sweeps import sweeps_in
from aoi_agents.report.benchmark.tidy import curve_rows, run_rows, score_rows
from aoi_agents.report.pages import Picture, write_page
from aoi_agents.report.plotting import figure, legend_below, looks, png_and_pdf
from aoi_agents.report.run_table import table_of
from aoi_agents.report.tables import Table, export, write_rows
from aoi_agents.results.scores import TaskScores
from aoi_agents.results.statistics import LEAST_SEEDS, interquartile_mean, profile
from aoi_gym.core.files.atomic import replacing

_INCOMPLETE = "incomplete"
_FIGURES = [f"figures/{name}.p[nd][gf]" for name in ("differences", "regret-against-steps", "profile-*", "sweep-*")]


class Report(NamedTuple):
    tables: list[Table]
    failures: list[str]  # a line for each run that was left out
    folder: Path | None  # where it was written; nowhere without a finished run


def write_report(
    folder: Path, tasks: list[TaskScores], failures: list[str], notes: Sequence[str] = (), other: str | None = None
) -> Report:
    """Replace a folder's report with a whole new one. If runs are left out, an earlier report stays as it is.

    Args:
        other: the learner that all are compared with.
    """
    if not tasks:
        return Report([], failures, None)
    comparisons, lacking = comparisons_with(tasks, other)
    with replacing_report(folder, failures) as (scratch, home):
        tables = _write_files(scratch, folder.resolve().name, tasks, comparisons, failures, [*notes, *lacking])
    return Report(tables, failures, home)


def write_tidy_tables(folder: Path, tasks: list[TaskScores]) -> None:
    for name, rows in {"runs": run_rows, "curves": curve_rows, "scores": score_rows}.items():
        if own := rows(tasks):
            write_rows(folder / f"{name}.csv", own)


@contextlib.contextmanager
def replacing_report(folder: Path, failures: Sequence[str]) -> Iterator[tuple[Path, Path]]:
    """Yield where to write a report, and where it will then lie."""
    home = folder / _INCOMPLETE if failures and _has_report(folder) else folder
    with replacing(home, outdated=[*_FIGURES, "runs.csv", "curves.csv"]) as scratch:
        yield scratch, home
    if not failures and _has_report(folder / _INCOMPLETE):
        shutil.rmtree(folder / _INCOMPLETE)


def _has_report(folder: Path) -> bool:
    return (folder / "runs.csv").exists() or (folder / "scores.csv").exists()


def _write_files(
    folder: Path,
    name: str,
    tasks: list[TaskScores],
    comparisons: Sequence[Comparison],
    failures: Sequence[str],
    notes: Sequence[str],
) -> list[Table]:
    grouped, sweeps = groups(tasks), sweeps_in(tasks)
    figures = folder / "figures"
    tables = [*(table_of(task, is_of_benchmark=True) for task in tasks), *efficiency_table(tasks)] + [
        group.table() for group in grouped
    ]
    tables[0].notes.extend([*notes, *failures])
    compared = list(map(comparison_table, comparisons))
    headline = matrix(tasks)
    written = [*compared, *headline, *tables]
    write_tidy_tables(folder, tasks)
    for suffix in ("md", "tex"):
        export(written, folder / f"tables.{suffix}")
    names = contenders_of(tasks)
    swept = {task.title for sweep in sweeps for task in sweep.tasks.values()}
    profiled = [group for group in grouped if len(group.tasks) > 1 and {task.title for task in group.tasks} - swept]
    write_page(
        folder / "report.html",
        title=f"aoi-gym benchmark {name}",
        headline=" ".join(each.claim for each in comparisons) or _headline(tasks, grouped, len(failures)),
        alarms=[*failures, *dict.fromkeys(alarm for task in tasks for alarm in task.alarms)],
        tables=written,
        pictures=[
            *differences_figure(figures, comparisons, names),
            *efficiency_figure(figures, tasks, names),
            *(_profile(figures, f"profile-{at + 1}", group, names) for at, group in enumerate(profiled)),
        ],
        details={},
        leads=[sweep_figure(figures, sweep, names) for sweep in sweeps],
    )
    return tables + (compared if learners_of(tasks) else headline)  # a terminal shows what comes last


def _headline(tasks: Sequence[TaskScores], grouped: list[Group], failed: int) -> str:
    finished = len({result.run for task in tasks for result in task.runs})
    count = f"{finished} runs finished" if finished else f"The policies were scored on {len(tasks)} tasks"
    count += f" and {failed} failed or were left out." if failed else "."
    if not grouped:
        return count
    middles = {learner: interquartile_mean(scores).mean for learner, scores in grouped[0].scores.items()}
    best = max(middles, key=middles.__getitem__)
    return (
        f"{count} {grouped[0].title}, {best} has the highest efficiency, {middles[best]:.4f}; 1 is the best possible."
    )


def _profile(folder: Path, name: str, group: Group, names: Sequence[str]) -> Picture:
    every = np.concatenate([task.mean(axis=1) for scores in group.scores.values() for task in scores])
    pad = max(float(np.ptp(every)) / 20, 1e-3)
    levels = np.linspace(every.min() - pad, max(every.max(), 1.0) + pad, 400)
    with figure(*(paths := png_and_pdf(folder, name))) as drawing:
        axes = drawing.subplots()
        for learner, scores in group.scores.items():
            (share, low, high) = profile(scores, levels)
            style = looks(names)[learner]
            axes.plot(levels, share, **style)
            axes.fill_between(levels, low, high, color=style["color"], alpha=0.15, linewidth=0)
        axes.axvline(1.0, color=OPTIMAL.color, linewidth=0.8, label="floor")
        axes.set(xlabel="Efficiency: the floor's score over the run's", ylabel="Share of runs at or above")
        legend_below(drawing, axes)
    return Picture(
        "Performance profile",
        f"{group.title}, with 95% bands from {LEAST_SEEDS} seeds on. Further right is better.",
        paths[0],
    )
