"""A run's `report.html` and its figures."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, NullLocator

from aoi_agents.baselines.catalogue import ENTRIES
from aoi_agents.baselines.generic import LOWER_BOUND
from aoi_agents.report.kinds import KindReport
from aoi_agents.report.pages import Picture, write_page
from aoi_agents.report.plotting import figure, legend_below, looks, png_and_pdf, steps_axis
from aoi_agents.report.run_table import tables_of
from aoi_agents.report.tables import shown
from aoi_agents.results.folder import REPORT, Run
from aoi_agents.results.scores import TaskScores
from aoi_gym.core import number

_OF_THE_RECORD = ("command", "created", "commit", "versions", "code", "traces")


def write_run_report(run: Run, scores: TaskScores, kind: KindReport, agent: Any, analysis: Callable[[], Any]) -> None:
    """No episode is played again: the scores and actions that it shows come from the run's folder."""
    name, folder = run.config.label, run.folder / "figures"
    table, *elsewhere = tables_of(scores)
    curve, distribution = _learning_curve(folder, scores, run), _distribution(folder, name, scores)
    tables, pictures, notes = kind.sections(run, scores, folder, agent, analysis)
    table.notes.extend(notes)
    write_page(
        run.folder / REPORT,
        title=f"aoi-gym run {run.folder.resolve().name}",
        headline=headline(scores, name),
        alarms=scores.alarms,
        tables=[table, *elsewhere, *tables],
        pictures=[curve, *pictures, distribution],
        details={
            "Config": run.config.to_yaml(),
            "Command and versions": json.dumps({key: run.record.get(key) for key in _OF_THE_RECORD}, indent=2),
        },
    )


def headline(scores: TaskScores, name: str) -> str:
    standings = []
    for other in dict.fromkeys([scores.usual_baseline, scores.strongest_baseline]):
        if other in scores.policies:
            low, high = scores.gap(name, other).ci95
            standing = "ahead of" if high < 0 else "behind" if low > 0 else "not measurably apart from"
            standings.append(
                f"{standing} {ENTRIES[other].title} ({number(scores.mean(other), scores.score(other).margin)})"
            )
    if (floor := scores.floor) is not None:
        gap = scores.gap(name, floor)
        size, margin = number(abs(gap.mean), gap.margin), number(gap.margin, gap.margin)
        if scores.has_shares:
            size, margin = (f"{part / scores.mean(floor):.2%}" for part in (abs(gap.mean), gap.margin))
        size += f" (±{margin if math.isfinite(gap.margin) else '?'})"
        standings.append(f"{size} {'above' if gap.mean >= 0 else 'below'} {ENTRIES[floor].title}")
    reached = f"{name} reached a {scores.score_name} of {shown(scores.score(name))}"
    return f"{reached}: {'; '.join(standings)}." if standings else f"{reached}."


def _looks(name: str, scores: TaskScores) -> dict[str, dict[str, Any]]:
    return looks([name, *(entry.name for entry in scores.drawn), LOWER_BOUND.name])


def _learning_curve(folder: Path, scores: TaskScores, run: Run) -> Picture:
    name, episodes = run.config.label, run.config.validation.episodes
    assert scores.curve is not None
    kept = scores.curve.tested_point
    steps, _, _, low, high, costs = np.array(scores.curve.points).T
    low, high = np.where(np.isfinite(high), [low, high], costs)
    levels = {entry.name: run.level_on_validation(entry.name) for entry in scores.drawn}
    levels[LOWER_BOUND.name] = scores.facts.lower_bound or math.nan
    levels = {label: level for label, level in levels.items() if not math.isnan(level)}
    measure, styles = scores.score_name.capitalize(), _looks(name, scores)
    with figure(*(paths := png_and_pdf(folder, "learning-curve")), size=(6.0, 4.6)) as drawing:
        whole, near = drawing.subplots(2, sharex=True, height_ratios=[1, 2])
        for axes in (whole, near):
            axes.plot(steps, costs, marker="o", clip_on=axes is near, **styles[name])
            axes.plot(
                kept.steps, kept.mean_cost, "*", markersize=12, color="#d55e00", label="the checkpoint that is tested"
            )
            axes.fill_between(steps, low, high, color=styles[name]["color"], alpha=0.15, linewidth=0)
        for label, level in levels.items():
            near.axhline(level, **styles[label])
        # Early scores can be many times the last ones, and would flatten what matters.
        bottom = min([*levels.values(), low.min()])
        top = max([*levels.values(), float(high.min())])
        span = max(top - bottom, 1e-4 * top) or 1e-4
        whole.set(ylabel=measure)
        if costs.max() > 5 * costs.min() > 0:
            whole.set(yscale="log")
            whole.yaxis.set_major_locator(
                LogLocator(subs=(1.0,) if costs.max() > 20 * costs.min() else (1.0, 2.0, 5.0))
            )
            whole.yaxis.set_major_formatter("{x:g}")
            whole.yaxis.set_minor_locator(NullLocator())
        counted = "Steps, as stated by the learner" if run.training.steps_are_stated else "Training steps"
        near.set(xlabel=counted, ylabel=f"{measure}, close up", ylim=(bottom - span / 10, top + span / 2))
        steps_axis(near, steps)
        legend_below(drawing, near)
    caption = f"All policies on the same {episodes} validation episodes, with the 95% interval. Lower is better."
    return Picture("Learning curve", caption, paths[0])


def _distribution(folder: Path, name: str, scores: TaskScores) -> Picture:
    with figure(*(paths := png_and_pdf(folder, "distribution")), size=(6.0, 4.6)) as drawing:
        axes = drawing.subplots()
        for label in (name, *(entry.name for entry in scores.drawn if not scores.policies[entry.name].is_one_number)):
            axes.ecdf(scores.costs(label)[0], **_looks(name, scores)[label])
        axes.set(xlabel=f"{scores.score_name.capitalize()} of an episode", ylabel="Share of episodes at or below")
        legend_below(drawing, axes, columns=4)
    caption = f"All {scores.facts.episodes:,} test episodes. Further left is better."
    return Picture("Across episodes", caption, paths[0])
