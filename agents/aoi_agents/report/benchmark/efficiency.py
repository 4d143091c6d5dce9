"""Sample efficiency: regret on validation episodes against the steps of training."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from aoi_agents.config.schedule import MILESTONES
from aoi_agents.report.benchmark.labels import Labels
from aoi_agents.report.benchmark.summary import drawn_in, learners_of
from aoi_agents.report.findings import findings_on
from aoi_agents.report.pages import Picture
from aoi_agents.report.plotting import figure, legend_below, looks, png_and_pdf, regret_axis, steps_axis, wrapped
from aoi_agents.report.run_table import BEST_AND_LAST, LEGEND, RELATIVE, best_and_last, relative
from aoi_agents.report.tables import Cell, Table
from aoi_agents.results.curves import Curve
from aoi_agents.results.scores import TaskScores

NEAR = 0.02  # of the yardstick's score
_NEARLY = 0.9  # of a milestone's steps

_CAPTION = (
    "Regret against each task's floor; lower is better. At a count of steps, it is that of the last validation up to "
    "there: the median seed, and in brackets the best and the worst."
)
_WITHIN = f"Within {NEAR:.0%}"
_LEGEND = LEGEND | {_WITHIN: f"{_WITHIN} is the median over seeds of the first validation that came so near."}


def curves_of(task: TaskScores) -> dict[str, list[Curve]]:
    """Return a curve per seed, for each learner whose runs can all be set against the yardstick."""
    curves = {learner: task.curves(learner) for learner in task.learners}
    return {learner: own for learner, own in curves.items() if not any(math.isnan(curve.level) for curve in own)}


def _marked(task: TaskScores, learner: str) -> str:
    runs = [result.run for result in task.learners[learner]]
    if any(run.training.steps_are_stated for run in runs):
        return f"{learner} (stated steps)"
    return learner if all(run.training.steps for run in runs) else f"{learner} (steps not counted)"


def efficiency_table(tasks: Sequence[TaskScores]) -> list[Table]:
    labels = Labels.of(tasks)
    rows: list[list[Cell]] = [
        [
            labels(task),
            _marked(task, learner),
            task.tested(learner),
            task.gap(learner, task.floor),
            relative(task, learner),
            best_and_last(task, learner),
            *(_at_milestone(curves, milestone) for milestone in MILESTONES),
            _steps_to_near(curves) if task.has_shares else None,
        ]
        for task in tasks
        for learner, curves in sorted(curves_of(task).items(), key=lambda each: task.mean(each[0]))
    ]
    columns = ["Task", "Learner", "Tested", "Test regret", RELATIVE, BEST_AND_LAST]
    columns += [*(f"At {steps:,}" for steps in MILESTONES), _WITHIN]
    notes, caption = findings_on(tasks, learners_of(tasks)), f"{_CAPTION} {labels.shared}"
    return [Table("Sample efficiency", columns, rows, notes, caption=caption, legend=_LEGEND)] if rows else []


def _at_milestone(curves: Sequence[Curve], milestone: int) -> str | None:
    """Where a validation was made well before it, say when."""
    if (regrets := _median_and_span([curve.regret_at(milestone) for curve in curves])) is None:
        return None
    earliest = min(curve.steps[curve.steps <= milestone].max() for curve in curves)
    return regrets if earliest >= _NEARLY * milestone else f"{regrets}, at {earliest:,.0f}"


def _median_and_span(regrets: Sequence[float]) -> str | None:
    """A mean would tell of little but the one seed that has not yet learned to transmit.

    >>> _median_and_span([0.1, 0.2, 60.0])
    '0.2 (0.1 to 60)'
    """
    if np.isnan(regrets).any():
        return None
    span = f" ({min(regrets):.3g} to {max(regrets):.3g})" if len(regrets) > 1 else ""
    return f"{np.median(regrets):.3g}{span}"


def _steps_to_near(curves: Sequence[Curve]) -> str:
    steps = np.array([curve.steps_to_within(NEAR) for curve in curves])
    reached = np.isfinite(steps)
    median = np.quantile(steps, 0.5, method="higher")
    seeds = "" if reached.all() or not reached.any() else f" ({reached.sum()} of {len(steps)} seeds)"
    return (f"{median:,.0f}" if math.isfinite(median) else "not reached") + seeds


def efficiency_figure(folder: Path, tasks: Sequence[TaskScores], contenders: Sequence[str]) -> list[Picture]:
    """Draw a panel per task."""
    panels = [(task, curves) for task in tasks if (curves := curves_of(task))]
    if not panels:
        return []
    labels = Labels.of([task for task, _ in panels])
    styles = looks([*contenders, *(name for task, _ in panels for name in drawn_in([task]))])
    columns = min(len(panels), 2 if len(panels) <= 4 else 3)
    rows = math.ceil(len(panels) / columns)
    with figure(
        *(paths := png_and_pdf(folder, "regret-against-steps")), size=(2.2 + 3.8 * columns, 1 + 2.8 * rows)
    ) as drawing:
        for at, (task, curves) in enumerate(panels):
            _panel(drawing.add_subplot(rows, columns, at + 1), task, curves, styles)
            drawing.axes[-1].set_title(wrapped(labels(task), 38))
        legend_below(drawing, *drawing.axes, columns=2 + columns)
    caption = (
        "On validation episodes, as a share of the floor's score unless that is near 0. Lower is better. Lines are "
        "medians over seeds, and bands span the best and the worst seed. The levels of the other policies are from "
        "the test episodes."
    )
    return [Picture("Regret against steps", f"{caption} {labels.shared}", paths[0], wide=columns > 1)]


def _panel(axes: Axes, task: TaskScores, curves: Mapping[str, list[Curve]], styles: Mapping[str, Any]) -> None:
    for learner, own in curves.items():
        first = max(curve.steps[0] for curve in own)  # by when every seed has been validated
        steps = np.union1d(own[0].steps[own[0].steps > first], first)
        shares = np.array(
            [np.interp(steps, curve.steps, curve.regrets / (curve.level if task.has_shares else 1)) for curve in own]
        )
        style = styles[learner] | {"label": _marked(task, learner)}
        axes.plot(steps, np.median(shares, axis=0), marker="o", markersize=2.5, **style)
        axes.fill_between(steps, shares.min(axis=0), shares.max(axis=0), color=style["color"], alpha=0.15, linewidth=0)
    drawn = np.concatenate([np.ravel(line.get_xdata()) for line in axes.get_lines()])
    unit = task.mean(task.floor) if task.has_shares else 1
    for name in (*task.own_policies, *drawn_in([task])):
        axes.axhline(task.gap(name, task.floor).mean / unit, linewidth=1.2, **styles[name])
    regret_axis(
        axes, linear_within=1e-2 * (1 if task.has_shares else task.facts.typical_cost or 1), are_shares=task.has_shares
    )
    steps_axis(axes, drawn)
    axes.set(xlabel="Training steps", ylabel=f"Regret against {task.floor}")
