"""`aoi-gym trace`."""

from pathlib import Path
from typing import Annotated

import typer

from aoi_agents.cli.commands import reporting_failures


def trace(
    file: Annotated[str, typer.Argument(help="A table of readings, or a config whose energy is a trace.")],
    column: Annotated[
        str | None, typer.Option(help="Its name, or its position from 1. Needed if several hold numbers.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE ...", help="More of the trace's keys, e.g. cumulative=true."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the trace and its mean day, as .png, .pdf or .svg.")
    ] = None,
) -> None:
    """Show how a file of measured energy is read."""
    with reporting_failures():
        from aoi_agents.cli.trace_files import inspect_traces
        from aoi_agents.config.overrides import gathered, parse_overrides
        from aoi_agents.report import traces as reporting
        from aoi_agents.report.plotting import check_figure

        if plot is not None:
            check_figure(plot)
        keys = parse_overrides(assignments or [])
        if column is not None:
            keys = gathered([*keys.items(), ("column", int(column) if column.isdecimal() else column)])
        found = inspect_traces(file, keys)
        for each in found:
            reporting.summary(each.trace, each.notes).print()
            print(f"\n{each.yaml}")
        if plot is not None:
            reporting.draw_traces(plot, [each.trace for each in found])
