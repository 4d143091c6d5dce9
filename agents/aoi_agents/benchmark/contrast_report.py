"""The tables and the figure that set learners against each other."""

import functools
import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.ticker import FuncFormatter

from aoi_agents.benchmark.differences import WORSE, Comparison, Difference
from aoi_agents.benchmark.significance import MOST_SEEDS, POWER
from aoi_agents.benchmark.summary import best_and_last, learners_of, tested_on, warnings_of
from aoi_agents.reports.pages import Picture
from aoi_agents.reports.plotting import figure, legend_below, look, png_and_pdf
from aoi_agents.reports.tables import Bold, Cell, Numerals, Percent, Table, shown
from aoi_agents.results.scores import TaskScores

_METHOD = (
    "A difference below 0 is better. Its 95% interval covers the seeds of both and the test episodes, and holds for "
    "one task at a time. The verdict goes by p, which is corrected for the number of tasks by Holm's method. "
    f"Seeds needed is a rough count of those that would show a difference of the size seen, {POWER:.0%} of the time. "
    "Best / last gives the regret of both checkpoints on validation."
)
_MATRIX = (
    "Regret on the test episodes as a share of the optimum, with 95% intervals; lower is better. Bold marks the best "
    "learner of a task and those that cannot be told from it (p of 0.05 or more, corrected for the number of tasks). "
    "With one seed there is no test, so such a learner is always bold."
)


def comparison_table(comparison: Comparison) -> Table:
    learner, other = comparison.learner, comparison.other
    rows: list[list[Cell]] = [
        [
            each.task.title,
            each.test.estimate,
            Percent(each.test.difference / each.task.mean(other)) if each.task.has_shares else None,
            _p_cell(each.p),
            each.verdict,
            _seeds_cell(each),
            best_and_last(each.task, learner),
            best_and_last(each.task, other),
        ]
        for each in comparison.differences
    ]
    columns = ["Task", "Difference", "Relative", "p", "Verdict", "Seeds needed"]
    columns += [f"{name}: best / last" for name in (learner, other)]
    warnings = [*comparison.notes, *warnings_of(comparison.tasks, [learner, other])]
    notes = [_METHOD, *warnings, _improvement_note(comparison), comparison.claim]
    return Table(f"{learner} against {other}", columns, rows, notes)


def _p_cell(p: float) -> Numerals | None:
    """It is rounded down, so that 0.0499 does not read as 0.05."""
    if math.isnan(p):
        return None
    return Numerals("< 0.001" if p < 0.001 else f"{math.floor(1000 * p) / 1000:.3f}")


def _seeds_cell(difference: Difference) -> Cell:
    seeds = difference.seeds_needed
    return Numerals(f"> {MOST_SEEDS:,}") if math.isinf(seeds) else seeds


def _improvement_note(comparison: Comparison) -> str:
    found = comparison.improvement
    low, high = found.ci95
    interval = f"95% interval {low:.0%} to {high:.0%}" if math.isfinite(low) else "no interval with one seed"
    return (
        f"Probability of improvement: over all tasks, a run of {comparison.learner} beats "
        f"{'a run of ' if tested_on(comparison.tasks, comparison.other) else ''}{comparison.other} "
        f"{found.mean:.0%} of the time ({interval})."
    )


def matrix(tasks: Sequence[TaskScores]) -> list[Table]:
    """Return the table of tasks × learners, if there are several learners."""
    learners = learners_of(tasks)
    if len(learners) < 2:
        return []

    @functools.cache
    def tasks_lost(learner: str, rival: str) -> set[str]:
        return {each.task.title for each in Comparison.of(tasks, learner, rival).differences if each.verdict == WORSE}

    def cell(task: TaskScores, learner: str) -> Cell:
        if learner not in task.learners:
            return None
        best = min(task.learners, key=lambda name: (len(task.learners[name]) == 1, task.mean(name)))  # that has a test
        is_bold = len(task.learners) > 1 and (learner == best or task.title not in tasks_lost(learner, best))
        return (Bold if is_bold else Numerals)(_regret_text(task, learner))

    rows: list[list[Cell]] = [[_matrix_label(task), *(cell(task, name) for name in learners)] for task in tasks]
    on_validation: list[list[Cell]] = [
        [task.title, *(best_and_last(task, name) for name in learners)] for task in tasks
    ]
    return [
        Table(
            "Regret by task and learner",
            ["Task", *(f"{name} ({tested_on(tasks, name)})" for name in learners)],
            rows + on_validation,
            [_MATRIX, *warnings_of(tasks)],
            headings={len(rows): "On validation: best / last checkpoint"},
        )
    ]


def _matrix_label(task: TaskScores) -> str:
    if task.floor is None:
        return f"{task.title}, as a {task.score_name}"
    remarks = [] if task.is_exact else ["at most"]
    if not task.has_shares:
        remarks.append("as a difference")
    return ", ".join([task.title, *remarks])


def _regret_text(task: TaskScores, learner: str) -> str:
    if not task.has_shares:
        return shown(task.gap(learner, task.floor) if task.floor else task.score(learner))
    regret = task.relative_gap(learner, task.floor)
    return f"{regret.mean:z.2%} ± {f'{regret.margin:.2%}' if math.isfinite(regret.margin) else '?'}"


def differences_figure(folder: Path, comparisons: Sequence[Comparison], numbers: Mapping[str, int]) -> list[Picture]:
    """Draw each difference with its interval, in a row for each task."""
    if not comparisons:
        return []
    other = comparisons[0].other
    tasks = {task.title: task for comparison in comparisons for task in comparison.tasks}
    has_shares = all(task.has_shares for task in tasks.values())
    height = 1.4 + len(tasks) * (0.35 + 0.12 * len(comparisons))
    with figure(*(paths := png_and_pdf(folder, "differences")), size=(7.0, height)) as drawing:
        axes = drawing.subplots()
        for at, comparison in enumerate(comparisons):
            style = look(comparison.learner, numbers[comparison.learner])
            for each in comparison.differences:
                unit = each.task.mean(other) if has_shares else 1
                found = each.test.estimate
                row = list(tasks).index(each.task.title) + 0.7 * ((at + 0.5) / len(comparisons) - 0.5)
                axes.plot(found.mean / unit, row, "o", markersize=6, color=style["color"], label=style["label"])
                if each.test.is_possible:
                    axes.hlines(row, found.ci95[0] / unit, found.ci95[1] / unit, color=style["color"])
        axes.axvline(0, color="#222222", linewidth=1)
        axes.set_yticks(range(len(tasks)), [textwrap.fill(title, 36) for title in tasks])
        axes.set(ylim=(len(tasks) - 0.5, -0.5), xlabel=f"Score less that of {other}; left of 0 is better")
        if has_shares:
            axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        legend_below(drawing, axes)
    caption = (
        "The tested checkpoints, on the test episodes. Each 95% interval holds for its own task; one seed has none."
    )
    return [Picture(f"Difference from {other}", caption, paths[0])]
