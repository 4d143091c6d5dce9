"""The figure of a paper: scores against one field of the task."""

import collections
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullLocator

from aoi_agents.baselines.generic import GREEDY, LOWER_BOUND
from aoi_agents.config.titles import differing_keys, in_words, short_name, slug, spelled, title_of
from aoi_agents.report.pages import Picture
from aoi_agents.report.plotting import figure, legend_below, look, png_and_pdf
from aoi_agents.results.scores import TaskScores, title_elsewhere
from aoi_gym import Estimate
from aoi_gym.core import Follows, registry

_COLUMN = 3.5  # inches
_MARKERS = "osD^vP<>Xph"  # which tell lines apart in grey
_LINEAR_WITHIN = 0.01  # on a logarithmic axis of regret, as a share of the floor
_MOST_TICKS = 7


class Sweep(NamedTuple):
    """Tasks that differ in one number, and in what moves with it."""

    key: str
    tasks: dict[float, TaskScores]  # by that number, from the lowest on
    trained_on: str | None  # the one task that all learners were trained on, if there is one

    @property
    def setting(self) -> str:
        prints = [task.facts.fingerprint for task in self.tasks.values()]
        return min((title_of(each, ignoring=differing_keys(prints)) for each in prints), key=len)

    @property
    def companions(self) -> list[str]:
        """The keys that move with it."""
        described = [task.facts.fingerprint.described for task in self.tasks.values()]
        return [
            key for key in described[0] if key != self.key and len({spelled(own.get(key)) for own in described}) > 1
        ]


def number_of(value: Any) -> float | None:
    """Return a field's value as a place on an axis, if it has one."""
    value = value.value if isinstance(value, Follows) else value
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None


def _place_of(task: TaskScores, key: str) -> float | None:
    value = task.facts.fingerprint.described.get(key)
    return math.fsum(value) if key == "service_times" and isinstance(value, list) else number_of(value)


def sweeps_in(tasks: Sequence[TaskScores]) -> list[Sweep]:
    """Among the tasks that were trained on, and among each of those and the tasks that it was tested on."""
    trained = [task for task in tasks if task.facts.test_on is None]
    found = [] if registry.IDS.keys() >= {task.title for task in trained} else list(_sweeps_among(trained, None))
    for own in trained:
        others = [task for task in tasks if task.title == title_elsewhere(task.facts.test_on or "", own.title)]
        found += _sweeps_among([own, *others], own.title)
    return found


def _sweeps_among(tasks: Sequence[TaskScores], trained_on: str | None) -> Iterator[Sweep]:
    """Those along one key while the others stay. Failing that, one along several numbers that rise or fall together."""
    keys = differing_keys([task.facts.fingerprint for task in tasks]) if tasks else []
    lines: dict[tuple[str, str], dict[float, TaskScores]] = collections.defaultdict(dict)
    for task in tasks:
        own = task.facts.fingerprint.described
        for key in keys:
            if (place := _place_of(task, key)) is not None:
                others = [own.get(other) for other in keys if other != key]
                rest = spelled([each.rule if isinstance(each, Follows) else each for each in others])
                lines[key, f"{rest} {task.facts.episodes} {task.facts.seed}"][place] = task
    found = [Sweep(key, dict(sorted(line.items())), trained_on) for (key, _), line in lines.items() if len(line) > 1]
    yield from found
    places = np.array([[_place_of(task, key) for key in keys] for task in tasks], np.float64)
    if not found and keys:
        steps = np.diff(places[places[:, 0].argsort()], axis=0)
        if ((steps > 0).all(axis=0) | (steps < 0).all(axis=0)).all():
            yield Sweep(keys[0], dict(sorted(zip(places[:, 0].tolist(), tasks, strict=True))), trained_on)


def sweep_figure(folder: Path, sweep: Sweep, numbers: Mapping[str, int]) -> Picture:
    """The score above, and below the regret as a share of the floor, so that lines near the optimum part."""
    tasks, first = sweep.tasks, next(iter(sweep.tasks.values()))
    along, measure = in_words(sweep.key, first.facts.fingerprint), first.score_name.capitalize()
    baselines = [name for task in tasks.values() for name in (task.strongest_baseline, task.usual_baseline)]
    floors = [task.floor for task in tasks.values() if task.floor]
    names = [*numbers, *filter(None, baselines), GREEDY.name, *floors]
    names = [name for name in dict.fromkeys(names) if any(name in task.policies for task in tasks.values())]
    with_shares = {place: task for place, task in tasks.items() if task.has_shares}
    paths = png_and_pdf(folder, slug(f"sweep {sweep.key} {sweep.setting} {sweep.trained_on or ''}".strip()))
    height = (4.2 if with_shares else 2.6) + 0.17 * math.ceil((len(names) + 1) / 2)
    with figure(*paths, size=(_COLUMN, height)) as drawing, matplotlib.rc_context({"font.size": 8}):
        panels = drawing.subplots(1 + bool(with_shares), sharex=True, squeeze=False)[:, 0]
        above, below = panels[0], panels[-1]
        for at, name in enumerate(names):
            style = look(name, numbers.get(name, 0))
            style |= {} if name in floors else {"marker": _MARKERS[at % len(_MARKERS)], "markerfacecolor": "white"}
            _draw(above, {place: task.score(name) for place, task in tasks.items() if name in task.policies}, style)
            if name not in floors:
                shared = {place: task for place, task in with_shares.items() if name in task.policies}
                _draw(below, {place: task.relative_gap(name, task.floor) for place, task in shared.items()}, style)
        if any(bounds := [task.facts.lower_bound or 0 for task in tasks.values()]):
            above.plot(list(tasks), [bound or math.nan for bound in bounds], linewidth=1, **look(LOWER_BOUND.name))
        above.set(ylabel=measure)
        if above.dataLim.y1 >= 10 * above.dataLim.y0 > 0:
            above.set(yscale="log")
            above.yaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_locator=NullLocator())
        if with_shares:
            _regret_axis(below, all(task.is_exact for task in tasks.values()))
        _swept_axis(below, list(tasks), along[:1].upper() + along[1:])
        legend_below(drawing, above, columns=2)
        drawing.align_ylabels()
    caption = f"In all else, the tasks are {sweep.setting}. Lower is better, and the bars are 95% intervals."
    if moving := [*dict.fromkeys(map(short_name, sweep.companions))]:
        caption += f" The sweep also moves {', '.join(moving)}."
    if sweep.trained_on:
        caption += f" Learners were trained on {sweep.trained_on} alone."
    return Picture(f"{measure} against the {along}", caption, paths[0], width=_COLUMN)


def _draw(axes: Axes, points: Mapping[float, Estimate], style: dict[str, Any]) -> None:
    means = [point.mean for point in points.values()]
    axes.plot(list(points), means, linewidth=1.2, **style)
    margins = np.nan_to_num([point.margin for point in points.values()], posinf=0)
    axes.vlines(list(points), means - margins, means + margins, color=style["color"], linewidth=1)


def _regret_axis(axes: Axes, is_exact: bool) -> None:
    means = np.concatenate([np.asarray(line.get_ydata()) for line in axes.get_lines()] or [np.zeros(1)])
    if means.max() >= 10 * max(means.min(), _LINEAR_WITHIN):
        axes.set_yscale("symlog", linthresh=_LINEAR_WITHIN, linscale=0.6)
        axes.yaxis.set_minor_locator(NullLocator())
        axes.set_ylim(max(min(axes.dataLim.y0, 0) - _LINEAR_WITHIN / 10, -_LINEAR_WITHIN), 1.5 * axes.dataLim.y1)
    axes.axhline(0, color="#555555", linewidth=0.8)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.4g}%"))
    axes.set(ylabel=f"Regret, as a share of the {'optimum' if is_exact else 'floor'}")


def _swept_axis(axes: Axes, places: list[float], label: str) -> None:
    """The swept values are the ticks, where they have room."""
    is_log = places[-1] >= 10 * places[0] > 0
    axes.set(xlabel=label, xscale="log" if is_log else "linear")
    spaced = np.log(places) if is_log else np.array(places)
    if np.diff(spaced).min() >= np.ptp(spaced) / _MOST_TICKS:
        axes.xaxis.set_major_locator(FixedLocator(places))
    axes.xaxis.set(major_formatter="{x:.4g}" if places[-1] < 1e4 else "{x:.2g}", minor_locator=NullLocator())
