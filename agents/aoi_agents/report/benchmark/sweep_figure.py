"""The figure of a paper: scores against one field of the task, from the rows of `scores.csv`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, LogLocator, NullLocator

from aoi_agents.config.titles import short_name, slug
from aoi_agents.report.benchmark.summary import drawn_in
from aoi_agents.report.benchmark.sweeps import Sweep
from aoi_agents.report.benchmark.tidy import score_row
from aoi_agents.report.pages import Picture
from aoi_agents.report.plotting import figure, legend_below, looks, png_and_pdf, regret_axis, wrapped

_COLUMN = 3.5  # inches
_MOST_TICKS = 7


def sweep_figure(folder: Path, sweep: Sweep, contenders: Sequence[str]) -> Picture:
    """The score above, and below the regret as a share of the floor, so that lines near the optimum part."""
    tasks = list(sweep.tasks.values())
    along, measure = tasks[0].stated.in_words(sweep.key), tasks[0].score_name.capitalize()
    floors = list(dict.fromkeys(task.floor for task in tasks if task.floor))
    styles = looks([*contenders, *drawn_in(tasks), *floors], with_markers=True)
    names = [name for name in styles if any(name in task.policies for task in tasks)]
    has_shares = any(task.has_shares for task in tasks)
    places = [at if isinstance(value, str) else value for at, value in enumerate(sweep.tasks)]
    paths = png_and_pdf(folder, slug(f"sweep {sweep.key} {sweep.setting} {sweep.trained_on or ''}".strip()))
    height = (4.2 if has_shares else 2.6) + 0.17 * math.ceil((len(names) + 1) / 2)
    with figure(*paths, size=(_COLUMN, height)) as drawing, matplotlib.rc_context({"font.size": 8}):
        panels = drawing.subplots(1 + has_shares, sharex=True, squeeze=False)[:, 0]
        above, below = panels[0], panels[-1]
        for name in names:
            rows = [score_row(task, name) if name in task.policies else {} for task in tasks]
            _draw(above, places, rows, ("mean_cost", "ci95_low", "ci95_high"), styles[name])
            if has_shares and name not in floors:
                _draw(
                    below,
                    places,
                    rows,
                    [f"relative_regret{end}" for end in ("", "_ci95_low", "_ci95_high")],
                    styles[name],
                )
        above.set(ylabel=measure)
        if above.dataLim.y1 >= 10 * above.dataLim.y0 > 0:
            above.set(yscale="log")
            above.yaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_locator=NullLocator())
        if has_shares:
            regret_axis(below, linear_within=0.01)
            below.set(
                ylabel=f"Regret, as a share of the {'optimum' if all(task.is_exact for task in tasks) else 'floor'}"
            )
        _swept_axis(below, list(sweep.tasks), along[:1].upper() + along[1:])
        legend_below(drawing, above, columns=2)
        drawing.align_ylabels()
    caption = f"In all else, the tasks are {sweep.setting}. Lower is better, and the bars are 95% intervals."
    if sweep.companions:
        caption += f" The sweep also moves {', '.join(map(short_name, sweep.companions))}."
    if sweep.trained_on:
        caption += f" Learners were trained on {sweep.trained_on} alone."
    return Picture(f"{measure} against the {along}", caption, paths[0], width=_COLUMN)


def _draw(
    axes: Axes, places: list[float], rows: list[dict[str, Any]], keys: Sequence[str], style: dict[str, Any]
) -> None:
    values = np.array([[row.get(key, np.nan) for row in rows] for key in keys], np.float64)
    means, lows, highs = np.where(np.isfinite(values), values, values[0])
    axes.plot(places, means, linewidth=1.2, **style)
    axes.vlines(places, lows, highs, color=style["color"], linewidth=1)


def _swept_axis(axes: Axes, values: list[Any], label: str) -> None:
    """The swept values are the ticks, where they have room."""
    axes.set(xlabel=wrapped(label, 50))
    if isinstance(values[0], str):
        axes.set_xticks(range(len(values)), [wrapped(value, max(44 // len(values), 6)) for value in values])
        axes.set_xlim(-0.5, len(values) - 0.5)
        return
    is_log = values[-1] >= 10 * values[0] > 0
    axes.set(xscale="log" if is_log else "linear")
    spaced = np.log(values) if is_log else np.array(values)
    if np.diff(spaced).min() >= np.ptp(spaced) / _MOST_TICKS:
        axes.xaxis.set_major_locator(FixedLocator(values))
    axes.xaxis.set(major_formatter="{x:.4g}" if values[-1] < 1e4 else "{x:.2g}", minor_locator=NullLocator())
