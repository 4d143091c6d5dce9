"""The look of all figures, and saving them."""

import contextlib
import io
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, NullLocator

from aoi_agents.baselines.catalogue import ENTRIES
from aoi_agents.baselines.generic import LOWER_BOUND
from aoi_gym import InputError
from aoi_gym.core import Floats
from aoi_gym.core.files.atomic import write_atomically

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "text.parse_math": False,  # a $ in a name is a $
}
_LEARNERS = ("#0072b2", "#d55e00", "#332288", "#882255", "#999933", "#44aa99", "#aa4499", "#888888")
_BUILT_IN = ENTRIES | {LOWER_BOUND.name: LOWER_BOUND}
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1, 1, 1)), (0, (9, 2)), (0, (4, 1, 1, 1, 1, 1)), (0, (2, 3)))
_MARKERS = "osD^vP<>Xph"


def look(name: str, learner: int = 0) -> dict[str, Any]:
    """Return the label, colour and dashes of a policy: fixed for a built-in one, else by the learner's number."""
    if entry := _BUILT_IN.get(name):
        return {"label": name, "color": entry.color, "linestyle": entry.dashes}
    repeats, color = divmod(learner, len(_LEARNERS))
    dashes = (0, (3, 1, *(1, 1) * (repeats - 1))) if repeats else "-"  # a dot more each time that the colours run out
    return {"label": name, "color": _LEARNERS[color], "linestyle": dashes}


def looks(names: Sequence[str], with_markers: bool = False) -> dict[str, dict[str, Any]]:
    """Return those of the lines of one figure. No two have the same dashes, nor a colour while there are others."""
    names = list(dict.fromkeys(names))
    colors: dict[str, str] = {}
    for name in [name for name in names if name in _BUILT_IN] + [name for name in names if name not in _BUILT_IN]:
        wanted = [_BUILT_IN[name].color] if name in _BUILT_IN else []
        colors[name] = min([*wanted, *_LEARNERS], key=[*colors.values()].count)
    styles = {}
    for at, name in enumerate(names):
        dashes = _DASHES[at] if at < len(_DASHES) else (0, (4, 1, *(1, 1) * (at - len(_DASHES) + 3)))
        marker = {"marker": _MARKERS[at % len(_MARKERS)], "markerfacecolor": "white"} if with_markers else {}
        styles[name] = {"label": name, "color": colors[name], "linestyle": dashes, **marker}
    return styles


@contextlib.contextmanager
def figure(*paths: Path, size: tuple[float, float] = (6.0, 3.8)) -> Iterator[Figure]:
    """Yield a figure, then save it to each path in the format of its suffix."""
    with matplotlib.rc_context(_STYLE):
        drawing = Figure(figsize=size, layout="constrained")
        for path in paths:
            check_figure(path)
        yield drawing
        for path in paths:
            content = io.BytesIO()
            drawing.savefig(content, format=path.suffix[1:].lower(), dpi=200)
            drawing.set_layout_engine("none")  # the next format keeps this layout, which is half of the work
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, content.getvalue())


def check_figure(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"cannot draw to {path}: the name should end in .png, .pdf or .svg")


def png_and_pdf(folder: Path, name: str) -> tuple[Path, Path]:
    return folder / f"{name}.png", folder / f"{name}.pdf"


def legend_below(drawing: Figure, *panels: Axes, columns: int = 3) -> None:
    # Handed over one by one, since Matplotlib would skip a name that starts with an underscore.
    lines = {str(line.get_label()): line for axes in panels for line in axes.get_lines()}
    named = {label: line for label, line in lines.items() if not label.startswith(("_child", "_nolegend"))}
    # A letter is about 0.6 of the font's size wide, and each entry's line and padding take the room of 8.
    letters = int(drawing.get_figwidth() * 72 / (0.6 * matplotlib.rcParams["font.size"]))
    labels = [wrapped(label, letters - 12) for label in named]
    while columns > 1 and sum(8 + max(map(len, each), default=0) for each in np.array_split(labels, columns)) > letters:
        columns -= 1
    drawing.legend(list(named.values()), labels, loc="outside lower center", ncols=columns)


def wrapped(text: str, width: int) -> str:
    """Return users' text in at most three lines. Tables have it whole."""
    return textwrap.fill(text, width, max_lines=3, placeholder=" …", break_on_hyphens=False)


def steps_axis(axes: Axes, steps: Floats) -> None:
    """Make x a log scale of training steps, from the first validation on. That may be at step 0."""
    first = 10 ** np.floor(np.log10(steps[steps > 0].min(initial=max(steps.max(), 1))))
    axes.set_xscale("symlog", linthresh=first, linscale=0.4)
    ticks = [0, *(first * factor * 10.0**power for power in range(12) for factor in (1, 2, 5))]
    if steps.max() >= 20 * first:
        ticks = [0, *ticks[1::3]]
    limits = steps.min() / 1.15, 1.15 * max(steps.max(), 1)
    axes.set_xticks(ticks if any(limits[0] <= tick <= limits[1] for tick in ticks) else [steps.min()])
    axes.set_xlim(*limits)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def regret_axis(axes: Axes, linear_within: float, are_shares: bool = True) -> None:
    """Show 0 and every point: on a log scale, if they lie far apart."""
    low, high = min(axes.dataLim.y0, 0), max(axes.dataLim.y1, 0)
    means = np.concatenate([np.ravel(line.get_ydata()) for line in axes.get_lines()] or [np.zeros(1)])
    if np.nanmax(means) >= 10 * max(np.nanmin(means), linear_within):
        axes.set_yscale("symlog", linthresh=linear_within, linscale=0.6)
        axes.yaxis.set_minor_locator(NullLocator())
        axes.set_ylim(1.3 * low - linear_within / 10, 1.5 * high)
    axes.axhline(0, color="#555555", linewidth=0.8)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{100 * y:.6g}%" if are_shares else f"{y:g}"))


def age_curve(starts: Floats, landings: Floats, horizon: float, initial_age: float = 0.0) -> tuple[Floats, Floats]:
    """Return the corners (times, ages) of the exact sawtooth."""
    landed = landings <= horizon * (1 + 1e-12)
    times = np.concatenate([[0.0], np.repeat(landings[landed], 2), [horizon]])
    return times, times - np.repeat(np.append(-initial_age, starts[landed]), 2)
