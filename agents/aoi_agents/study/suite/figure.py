"""The report card's picture: a panel for each dial."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator

from aoi_agents.report.pages import Picture
from aoi_agents.report.plotting import figure, looks, png_and_pdf
from aoi_agents.study.suite.dials import Dial
from aoi_agents.study.suite.grades import Card, Grade, Grades
from aoi_agents.study.suite.references import shipped_on
from aoi_agents.study.suite.verdicts import BREAKS_AT, verdict

_COLUMNS = 3
_CAPTION = (
    "Lower is better. Lines are means, and each dot is one seed. Where no optimum is known, they are "
    "gaps to a floor: the optimum lies in the hatched zone, and regret is the height above it."
)


def names_of(cards: Sequence[Card], shipped: Mapping[str, Grades]) -> list[str]:
    """Return the labels of all lines."""
    return [*(card.learner for card in cards), *(f"{name} (shipped)" for name in shipped)]


def draw_card(folder: Path, cards: Sequence[Card], shipped: Mapping[str, Grades]) -> Picture:
    has_corner = len(cards[0].dials) % _COLUMNS > 0  # for the legend, which otherwise goes below the panels
    styles = looks(names_of(cards, shipped))
    places = len(cards[0].dials) + has_corner
    rows, columns = math.ceil(places / _COLUMNS), min(places, _COLUMNS)
    with figure(*(paths := png_and_pdf(folder, "card")), size=(3.7 * columns, 3.5 * rows)) as drawing:
        panels: list[Axes] = []
        for at, dial in enumerate(cards[0].dials):
            panels.append(axes := drawing.add_subplot(rows, columns, at + 1, sharey=panels[0] if panels else None))
            for number, (name, grades) in enumerate(shipped.items(), start=1):
                if name not in shipped_on(dial, shipped):
                    continue
                style = styles[f"{name} (shipped)"] | {"linewidth": 1.2}
                _line(axes, dial, grades, style, beside=-0.025 * number)
            for number, card in enumerate(cards):
                style = styles[card.learner] | {"linewidth": 2.5}
                _line(axes, dial, card.grades, style, beside=0.2 * number / len(cards))
            _frame(axes, cards, dial, [*(card.grades for card in cards), *shipped_on(dial, shipped).values()])
        _scale(panels)
        named = {str(each.get_label()): each for axes in panels for each in (*axes.lines, *axes.collections)}
        own = [card.learner for card in cards]
        order = [*own, *(label for label in named if label not in own and not label.startswith("_child"))]
        handles = [named[label] for label in order]
        if has_corner:
            (corner := drawing.add_subplot(rows, columns, places)).set_axis_off()
            corner.legend(handles, order, loc="center")
        else:
            drawing.legend(handles, order, loc="outside lower center", ncols=4)
    return Picture("Report card", _CAPTION, paths[0])


def _line(axes: Axes, dial: Dial, grades: Grades, style: dict[str, Any], beside: float) -> None:
    """Each learner's seeds are drawn a little `beside` their level, so that they hide no other's."""
    gaps = [grade.at_most if isinstance(grade := grades[name], Grade) else None for name in dial.tasks]
    axes.plot([gap.estimate.mean if gap else np.nan for gap in gaps], **style)
    for at, gap in enumerate(gaps):
        if gap:
            size = 1 + 1.6 * style["linewidth"]
            axes.plot([at + beside] * len(gap.seeds), gap.seeds, "o", markersize=size, color=style["color"], alpha=0.7)


def _frame(axes: Axes, cards: Sequence[Card], dial: Dial, learners: list[Grades]) -> None:
    names = dial.tasks
    rooms = [next((own.room for each in learners if isinstance(own := each[name], Grade)), 0.0) for name in names]
    if any(rooms):
        zone: dict[str, Any] = {
            "facecolor": "none",
            "edgecolor": "#bbbbbb",
            "hatch": "///",
            "linewidth": 0,
            "zorder": 0,
        }
        axes.fill_between(np.arange(len(names)), rooms, label="where an unknown optimum lies", **zone)
    else:
        axes.axhline(BREAKS_AT, color="#222222", linewidth=0.6, label=f"breaks above {BREAKS_AT:.0%}")
    for at, name in enumerate(names):
        states = [
            f"{card.learner[:12]}: {state}" if len(cards) > 1 else state
            for card in cards
            if isinstance(state := card.grades[name], str)
        ]
        place = axes.get_xaxis_transform()
        axes.text(at, 0.98, "\n".join(states), ha="center", va="top", size=8, color="#b3261e", transform=place)
    axes.set_xticks(range(len(names)), [f"{level:g}" for level in dial.levels])
    axes.set(xlabel=dial.knob, xlim=(-0.25, len(names) - 0.75))
    subtitle = textwrap.fill(verdict(cards[0], dial) if len(cards) == 1 else dial.question, 46)
    axes.set_title(subtitle, loc="left", fontsize=9)
    axes.annotate(
        dial.name,
        (0, 1),
        (0, 11 + 11 * len(subtitle.splitlines())),
        "axes fraction",
        "offset points",
        fontsize=12,
        fontweight="bold",
    )


def _scale(panels: list[Axes]) -> None:
    """All panels share it. It is linear below 1%, so that it can show 0, or less."""
    first = panels[0]
    low, high = min(0, *(axes.dataLim.y0 for axes in panels)), max(0.1, *(axes.dataLim.y1 for axes in panels))
    first.set_yscale("symlog", linthresh=0.01, linscale=0.6)
    ticks = [0, *(sign * step * 10.0**power for sign in (1, -1) for power in range(-2, 5) for step in (1, 3))]
    first.set_yticks(ticks)
    first.set_ylim(1.3 * low, 1.5 * high)
    first.yaxis.set_minor_locator(NullLocator())
    first.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    for axes in panels[::_COLUMNS]:
        axes.set(ylabel="Regret, as a share of the optimum")
