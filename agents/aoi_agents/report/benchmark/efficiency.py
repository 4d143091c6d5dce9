"""Sample efficiency: regret on validation episodes against the steps of training."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from aoi_agents.config.schedule import MILESTONES
from aoi_agents.report.benchmark.labels import Labels
from aoi_agents.report.benchmark.summary import BEST_AND_LAST, best_and_last, warnings_of
from aoi_agents.report.pages import Picture
from aoi_agents.report.plotting import figure, legend_below, look, png_and_pdf, steps_axis, wrapped
from aoi_agents.report.tables import Cell, Table
from aoi_agents.results.curves import Curve
from aoi_agents.results.scores import TaskScores

NEAR = 0.02  # of the yardstick's score
_NEARLY = 0.9  # of a milestone's steps

_NOTE = (
    "Lower is better. The test regret is that of the tested checkpoint. The other columns are from validation "
    "episodes. At a count of steps they give the regret of the last validation up to it: the median seed, and in "
    "brackets the best and the worst. "
    f"Within {NEAR:.0%} is the median over seeds of the first validation that came so near. All are against the "
    "task's floor, and so are upper ends where it has no exact optimum."
)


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
            best_and_last(task, learner),
            *(_at_milestone(curves, milestone) for milestone in MILESTONES),
            _steps_to_near(curves) if task.has_shares else None,
        ]
        for task in tasks
        for learner, curves in sorted(curves_of(task).items(), key=lambda each: task.mean(each[0]))
    ]
    columns = ["Task", "Learner", "Tested", "Test regret", BEST_AND_LAST]
    columns += [*(f"At {steps:,}" for steps in MILESTONES), f"Within {NEAR:.0%}"]
    return [Table("Sample efficiency", columns, rows, [_NOTE, *labels.shared, *warnings_of(tasks)])] if rows else []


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


def efficiency_figure(folder: Path, tasks: Sequence[TaskScores], numbers: Mapping[str, int]) -> list[Picture]:
    """Draw a panel per task."""
    panels = [(task, curves) for task in tasks if (curves := curves_of(task))]
    if not panels:
        return []
    labels = Labels.of([task for task, _ in panels])
    columns = min(len(panels), 2 if len(panels) <= 4 else 3)
    rows = math.ceil(len(panels) / columns)
    with figure(
        *(paths := png_and_pdf(folder, "regret-against-steps")), size=(2.2 + 3.8 * columns, 1 + 2.8 * rows)
    ) as drawing:
        for at, (task, curves) in enumerate(panels):
            _panel(drawing.add_subplot(rows, columns, at + 1), task, curves, numbers)
            drawing.axes[-1].set_title(wrapped(labels(task), 38))
        legend_below(drawing, *drawing.axes, columns=2 + columns)
    caption = (
        "On validation episodes, as a share of the floor's score unless that is near 0. Lower is better. Lines are "
        "medians over seeds, and bands span the best and the worst seed. The baselines' levels are from the test "
        "episodes."
    )
    return [Picture("Regret against steps", " ".join([caption, *labels.shared]), paths[0], wide=columns > 1)]


def _panel(axes: Axes, task: TaskScores, curves: Mapping[str, list[Curve]], numbers: Mapping[str, int]) -> None:
    for learner, own in curves.items():
        steps = own[0].steps
        shares = np.array(
            [np.interp(steps, curve.steps, curve.regrets / (curve.level if task.has_shares else 1)) for curve in own]
        )
        style = look(_marked(task, learner), numbers[learner])
        axes.plot(steps, np.median(shares, axis=0), marker="o", markersize=2.5, **style)
        axes.fill_between(steps, shares.min(axis=0), shares.max(axis=0), color=style["color"], alpha=0.15, linewidth=0)
    unit = task.mean(task.floor) if task.has_shares else 1
    for name in dict.fromkeys([task.usual_baseline, task.strongest_baseline]):
        if name in task.policies:
            axes.axhline(task.gap(name, task.floor).mean / unit, linewidth=1.2, **look(name))
    axes.set_yscale("symlog", linthresh=1e-3, linscale=0.4)
    # An untrained policy may never transmit, and be off by 500 times. That would flatten the rest.
    axes.set_ylim(
        axes.dataLim.y0 / 2 if axes.dataLim.y0 > 0 else axes.dataLim.y0 - 2e-4,
        3.0 * (1 if task.has_shares else task.facts.typical_cost),
    )
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda share, _: f"{100 * share:g}%" if task.has_shares else f"{share:g}")
    )
    steps_axis(axes, np.concatenate([curve.steps for own in curves.values() for curve in own]))
    axes.set(xlabel="Training steps", ylabel=f"Regret against {task.floor}")
