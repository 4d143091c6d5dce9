"""The tables and the figure that set learners against each other."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.ticker import FuncFormatter

from aoi_agents.report.benchmark.differences import Comparison, Difference, sample_of
from aoi_agents.report.benchmark.labels import Labels
from aoi_agents.report.benchmark.summary import contenders_of, learners_of, tested_on
from aoi_agents.report.findings import findings_on
from aoi_agents.report.pages import Picture
from aoi_agents.report.plotting import figure, legend_below, looks, png_and_pdf, wrapped
from aoi_agents.report.run_table import best_and_last
from aoi_agents.report.tables import Bold, Cell, Numerals, Percent, Table, shown
from aoi_agents.results.findings import Finding
from aoi_agents.results.scores import TaskScores
from aoi_agents.results.significance import LEVEL, MOST_SEEDS, POWER, WelchTest, holm

_LEGEND = {
    "p": "The verdict goes by p, which is corrected for the number of tasks by Holm's method.",
    "Seeds needed": f"Seeds needed is about how many would show a difference of this size, {POWER:.0%} of the time.",
}
_BOLD = "Bold beats all others of its row (corrected p below 0.05)."


def comparison_table(comparison: Comparison) -> Table:
    learner, other, labels = comparison.learner, comparison.other, Labels.of(comparison.tasks)
    rows: list[list[Cell]] = [
        [
            labels(each.task),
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
    findings = [*map(Finding, comparison.notes), *findings_on(comparison.tasks, [learner, other])]
    return Table(
        f"{learner} against {other}",
        columns,
        rows,
        [*findings, _improvement_note(comparison), comparison.claim],
        caption=f"A difference below 0 is better, and Relative is its share of the score of {other}. ± is the 95% "
        f"interval on each task, over the seeds of both and the test episodes. {labels.shared}",
        legend=_LEGEND | {columns[-2]: "Best / last gives the regret of both checkpoints on validation."},
    )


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
    """Return the headline table: each task's learners, other policies and best baseline side by side."""
    names, learners, labels = contenders_of(tasks), learners_of(tasks), Labels.of(tasks)
    if not names:
        return []
    rivals = [[name for name in (*names, task.strongest_baseline) if name and name in task.policies] for task in tasks]
    leaders = [min(own, key=task.mean, default="") for task, own in zip(tasks, rivals, strict=True)]
    p_values = holm([_p_of_lead(*each) for each in zip(tasks, leaders, rivals, strict=True)])
    rows: list[list[Cell]] = []
    for task, leader, p in zip(tasks, leaders, p_values, strict=True):
        cells = [
            (Bold if name == leader and p < LEVEL else Numerals)(_regret_text(task, name))
            if name in task.policies
            else None
            for name in (*names, task.strongest_baseline or "")
        ]
        rows.append([_matrix_label(task, labels(task)), *cells, task.strongest_baseline])
    on_validation: list[list[Cell]] = [
        [labels(task), *(best_and_last(task, name) for name in names), None, None]
        for task in tasks
        if task.learners and task.facts.test_on is None
    ]
    columns = [f"{name} ({tested_on(tasks, name)})" if name in learners else name for name in names]
    caption = "Regret on the test episodes as a share of the floor, with 95% intervals; lower is better."
    return [
        Table(
            "Regret by task and learner" if learners else "Regret by task and policy",
            ["Task", *columns, "Best baseline", "Which"],
            rows + on_validation,
            findings_on(tasks, names),
            headings={len(rows): "On validation: best / last checkpoint"},
            caption=" ".join(filter(None, [caption, _BOLD * any(p < LEVEL for p in p_values), labels.shared])),
        )
    ]


def _p_of_lead(task: TaskScores, leader: str, rivals: Sequence[str]) -> float:
    """It leads only if it beats each of the others, so the weakest of those tests decides."""
    tests = [WelchTest.of(sample_of(task, leader), sample_of(task, other)).p for other in rivals if other != leader]
    return float(np.max(tests)) if tests else math.nan


def _matrix_label(task: TaskScores, label: str) -> str:
    if task.floor is None:
        return f"{label}, as a {task.score_name}"
    remarks = [] if task.is_exact else ["at most"]
    if not task.has_shares:
        remarks.append("as a difference")
    return ", ".join([label, *remarks])


def _regret_text(task: TaskScores, learner: str) -> str:
    if not task.has_shares:
        return shown(task.gap(learner, task.floor) if task.floor else task.score(learner))
    regret = task.relative_gap(learner, task.floor)
    return f"{regret.mean:z.2%} ± {f'{regret.margin:.2%}' if math.isfinite(regret.margin) else '?'}"


def differences_figure(folder: Path, comparisons: Sequence[Comparison], names: Sequence[str]) -> list[Picture]:
    """Draw each difference with its interval, in a row for each task."""
    if not comparisons:
        return []
    other = comparisons[0].other
    tasks = {task.title: task for comparison in comparisons for task in comparison.tasks}
    labels = Labels.of(list(tasks.values()))
    has_shares = all(task.has_shares for task in tasks.values())
    height = 1.4 + len(tasks) * max(0.35 + 0.12 * len(comparisons), 0.55)
    with figure(*(paths := png_and_pdf(folder, "differences")), size=(7.0, height)) as drawing:
        axes = drawing.subplots()
        for at, comparison in enumerate(comparisons):
            style = looks(names, with_markers=True)[comparison.learner]
            for each in comparison.differences:
                unit = each.task.mean(other) if has_shares else 1
                found = each.test.estimate
                row = list(tasks).index(each.task.title) + 0.7 * ((at + 0.5) / len(comparisons) - 0.5)
                axes.plot(
                    found.mean / unit, row, style["marker"], markersize=6, color=style["color"], label=style["label"]
                )
                if each.test.is_possible:
                    axes.hlines(row, found.ci95[0] / unit, found.ci95[1] / unit, color=style["color"])
        axes.axvline(0, color="#222222", linewidth=1)
        axes.set_yticks(range(len(tasks)), [wrapped(labels(task), 36) for task in tasks.values()])
        axes.set(ylim=(len(tasks) - 0.5, -0.5), xlabel=wrapped(f"Score less that of {other}; left of 0 is better", 50))
        if has_shares:
            axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        legend_below(drawing, axes)
    caption = (
        "The tested checkpoints, on the test episodes. Each 95% interval holds for its own task; one seed has none."
    )
    return [Picture(f"Difference from {other}", f"{caption} {labels.shared}", paths[0])]
