"""`aoi-gym solve` and `aoi-gym reproduce`. They import their work when they run, so help is quick."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from aoi_agents.cli.commands import AsJson, print_tables, reporting_failures, say

_FORMAT = 1
_ROWS_SHOWN = 200


def solve(
    service_times: Annotated[str, typer.Option(metavar="TIMES", help="One per node, source first, e.g. 1,2.")],
    horizon: Annotated[float, typer.Option(help="Every update lands by this time.")],
    source: Annotated[str | None, typer.Option(metavar="TIMES", help="The source's arrivals, e.g. 2,6,7.")] = None,
    relay: Annotated[
        list[str] | None, typer.Option(metavar="TIMES", help="A relay's arrivals; once per relay.")
    ] = None,
    arrivals: Annotated[
        Path | None,
        typer.Option("--arrivals", "--csv", help="A table of the arrivals, in place of the two above."),
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None, typer.Option(help="The table's decimal mark, where it is ambiguous.")
    ] = None,
    updates: Annotated[int | None, typer.Option(help="How many to send. [default: the best count]")] = None,
    initial_age: Annotated[float, typer.Option(help="The age at time 0.")] = 0.0,
    plot: Annotated[Path | None, typer.Option(help="Draw the age curve to this .png, .pdf or .svg file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find the best schedule for known energy arrivals."""
    with reporting_failures():
        from aoi_agents.report.tables import Cell, Table
        from aoi_gym import InputError, theory
        from aoi_gym.energy.tables.arrivals import read_arrivals
        from aoi_gym.relay import node_names
        from aoi_gym.relay.solvers import Problem, checked_time

        def times(flag: str, text: str) -> list[float]:
            parts = text.strip().strip("[]").replace(",", " ").split()
            return [checked_time(part, f"entry {at} of {flag}") for at, part in enumerate(parts, start=1)]

        services = times("--service-times", service_times)
        if arrivals is not None and source is None and not relay:
            nodes: list[Any] = read_arrivals(arrivals, decimal)
            if len(nodes) != len(services):
                raise InputError(
                    f"{arrivals} has times for {len(nodes)} nodes, but --service-times has {len(services)} entries. "
                    "Give a service time for each node, and leave out columns that are no nodes."
                )
        elif arrivals is None and source is not None:
            flags = ["--source", *(f"--relay number {at + 1}" for at in range(len(relay or [])))]
            nodes = list(map(times, flags, [source, *(relay or [])]))
        else:
            raise InputError("give the arrivals either as --source and --relay, or as a file with --arrivals")
        best = theory.solve_offline(nodes, services, horizon, updates, initial_age)
        greedy = theory.offline_greedy(nodes, services, horizon, initial_age)
        if plot is not None:
            from aoi_agents.report.paper.schedule_figure import draw_schedule

            draw_schedule([plot], Problem.of(nodes, services, horizon, initial_age), best, greedy)

        if as_json:
            ours, theirs = (
                {"updates": each.updates, "times": each.times.tolist(), "area": each.area, "mean_age": each.mean_age}
                for each in (best, greedy)
            )
            print(json.dumps({"format": _FORMAT, **ours, "greedy": theirs}))
            return
        rows: list[list[Cell]] = [
            [update, *(f"{time:.10g}" for time in [*sent, sent[-1] + services[-1]])]
            for update, sent in enumerate(best.times.T[:_ROWS_SHOWN], start=1)
        ]
        notes = (
            [f"... and {best.updates - _ROWS_SHOWN:,} more; --json lists all."] if best.updates > _ROWS_SHOWN else []
        )
        notes += [
            f"{name}: {each.updates:,} updates, area {each.area:.10g}, mean age {each.mean_age:.6g}"
            for name, each in (("Optimal", best), ("Greedy", greedy))
        ]
        Table("The optimal schedule", ["update", *node_names(len(nodes)), "lands"], rows, notes).print()


def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for figures and their data.")] = Path("reproduction"),
    paths: Annotated[int, typer.Option(min=2, help="Sample paths per point.")] = 1000,
    seed: Annotated[int, typer.Option(min=0, help="Picks the paths.")] = 0,
) -> None:
    """Recompute the paper's examples and figures."""
    with reporting_failures():
        from aoi_agents.report.paper import reproduction

        say(f"Simulating {paths:,} paths per point...")
        print_tables(reproduction.reproduce(out, paths, seed))
        say(f"The figures and their data are in {out}")
