"""`aoi-gym report`."""

from pathlib import Path
from typing import Annotated

import typer

from aoi_agents.cli.common import reporting_failures, show_report


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDER...", help="Run folders, or folders with runs below.")
    ],
    out: Annotated[Path, typer.Option(help="The folder for the tables and figures.")] = Path("benchmarks/report"),
) -> None:
    """Pool finished runs into a benchmark's tables and figures."""
    with reporting_failures():
        from aoi_agents.benchmark.driver import holding
        from aoi_agents.benchmark.pooling import pool
        from aoi_agents.benchmark.report import write_report
        from aoi_gym import InputError

        tasks, left_out = pool(folders)
        if not tasks:
            raise InputError("\n".join(["there is no finished run to pool", *left_out]))
        with holding(out):
            written = write_report(out, tasks, left_out)
        show_report(written, out)
