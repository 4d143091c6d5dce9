"""Whom a learner starves: each source's mean age and share of the link, beside those under our best policy."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from aoi_agents.report.pages import Picture
from aoi_agents.report.plotting import figure, legend_below, look, png_and_pdf
from aoi_agents.report.tables import Cell, Percent, Table
from aoi_gym import Estimate, Scenario
from aoi_gym.core import Json


def sources_table(scenario: Scenario, stored: Json) -> Table:
    """`stored` is what `results.json` has under `sources`."""
    policies = stored["policies"]
    rows: list[list[Cell]] = [
        [
            f"source {at + 1}",
            Percent(weight),
            *(Estimate(own["mean_age"][at], tuple(own["ci95"][at])) for own in policies.values()),
            *(Percent(own["link_share"][at]) for own in policies.values()),
        ]
        for at, weight in enumerate(scenario.source_weights)
    ]
    columns = [f"{measure}, {name}" for measure in ("Mean age", "Share of the link") for name in policies]
    note = "A source's share is of the steps, in which its update is on the air. The link is idle in the rest."
    return Table(f"By source: {stored['episodes']:,} test episodes", ["Source", "Weight", *columns], rows, [note])


def sources_figure(folder: Path, scenario: Scenario, stored: Json) -> Picture:
    numbers = np.arange(1, scenario.sources + 1)
    with figure(*(paths := png_and_pdf(folder, "sources")), size=(6.4, 4.8)) as drawing:
        ages, shares = drawing.subplots(2, sharex=True)
        for axes, key in ((ages, "mean_age"), (shares, "link_share")):
            values = np.array([own[key] for own in stored["policies"].values()])
            axes.vlines(numbers, values.min(axis=0), values.max(axis=0), color="#888888", linewidth=1)
            for name, own, marker in zip(stored["policies"], values, "ox", strict=False):
                axes.plot(numbers, own, marker=marker, markersize=6, clip_on=False, **look(name) | {"linestyle": ""})
            axes.set_ylim(0, 1.1 * values.max() or 1)
        ages.set(ylabel="Mean age")
        shares.set(xlabel="Source", ylabel="Share of the link", xlim=(0.5, scenario.sources + 0.5))
        shares.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10]))
        shares.yaxis.set_major_formatter(PercentFormatter(1))
        legend_below(drawing, ages)
    caption = "A source that is older under the learner, and has less of the link, is one that it starves."
    return Picture("By source", caption, paths[0])
