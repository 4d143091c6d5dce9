"""The figure of where a policy loses."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from aoi_agents.report.plotting import figure
from aoi_gym.relay.solvers import PARTS, Regret

_FAULTS = {"transmits too early": "#d55e00", "transmits too late": "#0072b2"}


def draw_losses(paths: Sequence[Path], regrets: Mapping[str, Regret], horizon: float) -> None:
    """Draw a row for each policy: its regret by time, and by the smallest battery."""
    with figure(*paths, size=(6.0, 1.2 + 2.6 * len(regrets))) as drawing:
        grid = drawing.subplots(len(regrets), 2, squeeze=False)
        for (time_axes, battery_axes), (name, regret) in zip(grid, regrets.items(), strict=True):
            times = (np.arange(PARTS) + 0.5) * horizon / PARTS
            by_battery = regret.split.sum(axis=1)[:, 1:]
            levels = np.arange(by_battery.shape[1]) + 1
            for axes, xs, width, losses in (
                (time_axes, times, horizon / PARTS, regret.split.sum(axis=2)),
                (battery_axes, levels, 1, by_battery),
            ):
                for own, bottom, (label, color) in zip(losses, (0, losses[0]), _FAULTS.items(), strict=True):
                    axes.bar(xs, own, 0.9 * width, bottom, color=color, label=label)
                axes.set_ylim(0, 1.05 * losses.sum(axis=0).max(initial=1e-9))
            time_axes.set(xlabel="Time", ylabel=f"Regret of {name}")
            battery_axes.set(xlabel="Packets in the smallest battery")
            battery_axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        drawing.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
