"""The numerical results of Arafa and Ulukus, computed afresh and set beside the printed ones."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import StrMethodFormatter

from aoi_agents.baselines.generic import GREEDY, LOWER_BOUND
from aoi_agents.baselines.relay.lineup import BEST_EFFORT
from aoi_agents.report.paper.schedule_figure import draw_schedule
from aoi_agents.report.plotting import figure, legend_below, look, png_and_pdf
from aoi_agents.report.tables import Cell, Table, csv_text, export
from aoi_gym import Estimate, Scenario, theory
from aoi_gym.core import estimate
from aoi_gym.core.files.atomic import write_atomically
from aoi_gym.relay.solvers import Problem


class _Example(NamedTuple):
    """An offline example's input and what the paper prints for it."""

    arrivals: tuple[list[float], list[float]]
    horizon: float
    printed_area: float
    printed_greedy_area: float


_SERVICE_TIMES = (1.0, 2.0)
_UPDATES = 5
_EXAMPLES = (
    _Example(([2, 6, 7, 11, 13], [1, 4, 9, 10, 15]), 19, 53.25, 53.5),
    _Example(([0, 4, 4, 9, 13], [1, 3, 6, 10, 12]), 16, 40, 42),
    _Example(([0, 4, 4, 9, 13], [1, 3, 6, 10, 12]), 18, 48, 50),
)
_DELAYS = (0.0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1.0, 1.25, 1.5, 1.75, 2.0)
_HORIZONS = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)
_POLICIES = (BEST_EFFORT.name, GREEDY.name)


def reproduce(folder: Path, paths: int, seed: int) -> list[Table]:
    """Write every figure as PNG and PDF with its data as CSV, and return the tables."""
    by_delay = {delay: _two_hops(delay, 5000) for delay in _DELAYS}
    by_horizon = {float(horizon): _two_hops(0.25, horizon) for horizon in _HORIZONS}
    tables = {
        "balancing": _balancing(),
        "offline-examples": _offline_examples(folder),
        "age-vs-delay": _online(folder, "age-vs-delay", "Total service time D", "T = 5,000", by_delay, paths, seed),
        "age-vs-horizon": _online(folder, "age-vs-horizon", "Horizon T", "D = 0.25", by_horizon, paths, seed),
    }
    for name, table in tables.items():
        export([table], folder / f"{name}.csv")
    return list(tables.values())


def listed(values: Iterable[float]) -> str:
    return " ".join(f"{value:.10g}" for value in values)


def _two_hops(delay: float, horizon: float) -> Scenario:
    return Scenario(service_times=(delay / 2, delay / 2), horizon=horizon)


def _balancing() -> Table:
    arrivals = [3, 10, 12]
    service = 4
    horizon = 20
    starts = theory.solve_offline([arrivals], [service], horizon, len(arrivals)).times[0]
    optimum = np.diff(starts, prepend=0.0, append=horizon - service) + service
    return Table(
        "The balancing example: s = 3 10 12, d = 4, T = 20",
        ["Quantity", "x"],
        [
            ["printed", "9 9 8 8"],
            ["balancing", listed(theory.balance(arrivals, service, horizon))],
            ["optimum, with the service constraints", listed(optimum)],
        ],
        [f"The x must add up to T + N d = {horizon + len(arrivals) * service}; the printed ones do not."],
    )


def _offline_examples(folder: Path) -> Table:
    columns: list[dict[str, Cell]] = []
    for number, (arrivals, horizon, printed, printed_greedy) in enumerate(_EXAMPLES, start=1):
        given = (arrivals, _SERVICE_TIMES, horizon)
        best = theory.solve_offline(*given, _UPDATES)
        greedy = theory.offline_greedy(*given)
        as_printed = theory.solve_offline(*given, _UPDATES, initial_age=_SERVICE_TIMES[0])
        free = theory.solve_offline(*given)
        draw_schedule(png_and_pdf(folder, f"offline-example-{number}"), Problem.of(*given), best, greedy)
        rows = zip(range(1, _UPDATES + 1), *arrivals, *best.times.tolist(), *greedy.times.tolist(), strict=True)
        header = [f"{kind}_{node}" for kind in ("arrival", "optimal", "greedy") for node in ("source", "relay")]
        write_atomically(folder / f"offline-example-{number}.csv", csv_text(["update", *header], rows))
        columns.append(
            {
                "horizon": f"{horizon:g}",
                "optimal source times": listed(best.times[0]),
                "their area": f"{best.area:g}",
                "printed source times": listed(as_printed.times[0]),
                "their true area": f"{theory.schedule_area(list(as_printed.times), *given):g}",
                "their printed area": f"{printed:g}",
                "greedy's area": f"{greedy.area:g}",
                "greedy's printed area": f"{printed_greedy:g}",
                "best count, and its area": f"{free.updates}, {free.area:g}",
            }
        )
    return Table(
        "The offline examples: d = 1, relay d = 2, five updates",
        ["Quantity", *(f"Example {number}" for number in range(1, len(columns) + 1))],
        [[name, *(column[name] for column in columns)] for name in columns[0]],
        [
            "The printed schedules differ because the two-hop theorem drops an offset: it solves for an initial age d.",
            "The printed areas are not the integral of the age: 53.25 over T = 19 is a mean age below D = 3.",
            "The paper fixes the count; a smaller one can be better.",
        ],
    )


def _online(
    folder: Path, name: str, label: str, setting: str, scenarios: dict[float, Scenario], paths: int, seed: int
) -> Table:
    bounds = [theory.lower_bound(scenario) for scenario in scenarios.values()]
    ages: dict[str, Sequence[Estimate]] = {
        policy: [estimate(theory.simulate(policy, scenario, paths, seed).ages) for scenario in scenarios.values()]
        for policy in _POLICIES
    }
    with figure(*png_and_pdf(folder, name), size=(5.0, 3.6)) as drawing:
        axes = drawing.subplots()
        xs = list(scenarios)
        for (policy, points), marker in zip(ages.items(), "os", strict=True):
            axes.plot(xs, [point.mean for point in points], marker=marker, fillstyle="none", **look(policy))
            low, high = np.array([point.ci95 for point in points]).T
            axes.fill_between(xs, low, high, color=look(policy)["color"], alpha=0.2, linewidth=0)
        axes.plot(xs, bounds, **look(LOWER_BOUND.name))
        if min(xs) > 0:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.set(xlabel=f"{label} ({setting})", ylabel="Mean age")
        legend_below(drawing, axes)
    return Table(
        f"Mean age in continuous time: {setting}, {paths:,} paths",
        [label, "Lower bound", "Best effort", "Greedy"],
        [[f"{x:g}", *values] for x, *values in zip(scenarios, bounds, *ages.values(), strict=True)],
        ["± is the 95% interval. The bound holds in the long run; a finite horizon can dip below it."],
    )
