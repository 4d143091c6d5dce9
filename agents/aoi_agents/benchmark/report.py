"""A benchmark's report, tables and figures."""

import contextlib
import math
import shutil
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aoi_agents.baselines import LOWER_BOUND, OPTIMAL
from aoi_agents.benchmark.contrast_report import comparison_table, differences_figure, matrix
from aoi_agents.benchmark.differences import Comparison, comparisons_with
from aoi_agents.benchmark.efficiency import efficiency_figure, efficiency_table
from aoi_agents.benchmark.grid import slug
from aoi_agents.benchmark.statistics import LEAST_SEEDS, interquartile_mean, profile
from aoi_agents.benchmark.summary import CHECKPOINTS, Group, curve_rows, groups, learners_of, run_rows, task_table
from aoi_agents.config.loading import flattened
from aoi_agents.reports.pages import Picture, write_page
from aoi_agents.reports.plotting import figure, legend_below, look, png_and_pdf
from aoi_agents.reports.tables import Table, export, write_rows
from aoi_agents.results.scores import TaskScores
from aoi_gym.files.atomic import replacing

_INCOMPLETE = "incomplete"
_FIGURES = [f"figures/{name}.p[nd][gf]" for name in ("differences", "regret-against-steps", "profile-*", "sweep-*")]
_INTERVALS = (
    "± is a 95% interval; for a learner it covers both its seeds and the luck of the test episodes. Differences are "
    "paired. Relative and Gap closed refer to the floor, the tightest yardstick: they are the regret as a share of it, "
    "and the share of the way from best effort to it."
)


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
    write_rows(folder / "runs.csv", run_rows(tasks))
    write_rows(folder / "curves.csv", curve_rows(tasks))


@contextlib.contextmanager
def replacing_report(folder: Path, failures: Sequence[str]) -> Iterator[tuple[Path, Path]]:
    """Yield where to write a report, and where it will then lie."""
    home = folder / _INCOMPLETE if failures and (folder / "runs.csv").exists() else folder
    with replacing(home, outdated=_FIGURES) as scratch:
        yield scratch, home
    if not failures and (folder / _INCOMPLETE / "runs.csv").exists():
        shutil.rmtree(folder / _INCOMPLETE)


def _write_files(
    folder: Path,
    name: str,
    tasks: list[TaskScores],
    comparisons: Sequence[Comparison],
    failures: Sequence[str],
    notes: Sequence[str],
) -> list[Table]:
    grouped = groups(tasks)
    figures = folder / "figures"
    tables = [*map(task_table, tasks), *efficiency_table(tasks)] + [group.table() for group in grouped]
    tables[0].notes.extend([_INTERVALS, CHECKPOINTS, *notes, *failures])
    compared = list(map(comparison_table, comparisons))
    written = [*compared, *matrix(tasks), *tables]
    write_tidy_tables(folder, tasks)
    for suffix in ("md", "tex"):
        export(written, folder / f"tables.{suffix}")
    numbers = {learner: number for number, learner in enumerate(learners_of(tasks))}
    finished = sum(len(task.runs) for task in tasks)
    write_page(
        folder / "report.html",
        title=f"aoi-gym benchmark {name}",
        headline=" ".join(each.claim for each in comparisons) or _headline(grouped, finished, len(failures)),
        alarms=[*failures, *dict.fromkeys(alarm for task in tasks for alarm in task.alarms)],
        tables=written,
        pictures=[
            *differences_figure(figures, comparisons, numbers),
            *efficiency_figure(figures, tasks, numbers),
            *(_profile(figures, f"profile-{at + 1}", group, numbers) for at, group in enumerate(grouped)),
            *_sweeps(figures, tasks, numbers),
        ],
        details={},
    )
    return tables + compared  # a terminal shows what comes last


def _headline(grouped: list[Group], finished: int, failed: int) -> str:
    count = f"{finished} runs finished" + (f" and {failed} failed or were left out." if failed else ".")
    if not grouped:
        return count
    middles = {learner: interquartile_mean(scores).mean for learner, scores in grouped[0].scores.items()}
    best = max(middles, key=middles.__getitem__)
    return f"{count} {grouped[0].title}, the top score is {middles[best]:.4f}, by {best}; 1 is the best possible."


def _profile(folder: Path, name: str, group: Group, numbers: Mapping[str, int]) -> Picture:
    every = np.concatenate([task.mean(axis=1) for scores in group.scores.values() for task in scores])
    pad = max(float(np.ptp(every)) / 20, 1e-3)
    levels = np.linspace(every.min() - pad, max(every.max(), 1.0) + pad, 400)
    with figure(*(paths := png_and_pdf(folder, name))) as drawing:
        axes = drawing.subplots()
        for learner, scores in group.scores.items():
            (share, low, high) = profile(scores, levels)
            style = look(learner, numbers[learner])
            axes.plot(levels, share, **style)
            axes.fill_between(levels, low, high, color=style["color"], alpha=0.15, linewidth=0)
        axes.axvline(1.0, color=OPTIMAL.color, linestyle=":", label="floor")
        axes.set(xlabel="Score", ylabel="Share of runs at or above")
        legend_below(drawing, axes)
    return Picture(
        "Performance profile",
        f"{group.title}, with 95% bands from {LEAST_SEEDS} seeds on. Further right is better.",
        paths[0],
    )


def _sweeps(folder: Path, tasks: list[TaskScores], numbers: Mapping[str, int]) -> Iterator[Picture]:
    """Draw the score against each scenario value that varies while the others stay."""
    series: dict[tuple[str, str], dict[float, TaskScores]] = {}
    for task in tasks:
        config = task.runs[0].config
        changes = flattened(config.scenario)
        for key, value in changes.items():
            x = math.fsum(map(float, value)) if key == "service_times" else value
            if isinstance(x, int | float) and not isinstance(x, bool):
                others = ", ".join(f"{other}={changes[other]}" for other in changes if other != key)
                series.setdefault((key, f"{config.env} {others}".strip()), {})[x] = task
    for (key, setting), by_value in series.items():
        if len(by_value) < 2:
            continue
        xs = sorted(by_value)
        measure = by_value[xs[0]].score_name.capitalize()
        label = "Total service time D" if key == "service_times" else key
        with figure(*(paths := png_and_pdf(folder, slug(f"sweep {key} {setting}")))) as drawing:
            axes = drawing.subplots()
            strongest = filter(None, (task.strongest_baseline for task in by_value.values()))
            for name in dict.fromkeys(
                ["greedy", *filter(None, [by_value[xs[0]].usual_baseline]), *strongest, OPTIMAL.name, *numbers]
            ):
                points = {x: by_value[x].score(name) for x in xs if name in by_value[x].policies}
                if points:
                    style = look(name, numbers.get(name, 0))
                    means = [point.mean for point in points.values()]
                    margins = np.nan_to_num([point.margin for point in points.values()], posinf=0)
                    axes.plot(list(points), means, marker="o" if name in numbers else "", **style)
                    axes.errorbar(list(points), means, margins, fmt="none", color=style["color"])
            axes.plot(xs, [by_value[x].facts.lower_bound or math.nan for x in xs], **look(LOWER_BOUND.name))
            axes.set(xlabel=label, ylabel=measure)
            legend_below(drawing, axes)
        yield Picture(f"{measure} against {label}", f"{setting}, with 95% intervals.", paths[0])
