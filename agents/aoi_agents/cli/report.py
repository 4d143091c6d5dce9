"""`aoi-gym report`."""

from pathlib import Path
from typing import Annotated

import typer

from aoi_agents.cli.commands import Against, reporting_failures, show_report


def report(
    folders: Annotated[
        list[Path], typer.Argument(metavar="FOLDER...", help="Run folders, or folders with runs below.")
    ],
    out: Annotated[Path, typer.Option(help="The folder for the tables and figures.")] = Path("benchmarks/report"),
    against: Against = None,
    pool: Annotated[
        bool, typer.Option("--pool", help="Give runs of one name and config one row, whatever their code.")
    ] = False,
) -> None:
    """Pool finished runs into a benchmark's tables and figures."""
    with reporting_failures():
        from aoi_agents.report.benchmark.differences import check_against
        from aoi_agents.report.benchmark.page import write_report
        from aoi_agents.study.driver import holding
        from aoi_agents.study.pooling import pooled

        tasks, left_out = pooled(folders, by_code=not pool)
        if against is not None:
            check_against(
                against, {task.title: task.learners for task in tasks}, {task.title: task.policies for task in tasks}
            )
        with holding(out):
            written = write_report(out, tasks, left_out, other=against)
        show_report(written, out)
