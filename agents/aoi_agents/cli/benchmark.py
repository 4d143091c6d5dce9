"""`aoi-gym benchmark`."""

from pathlib import Path
from typing import Annotated

import typer

from aoi_agents.cli.commands import (
    Against,
    Assignments,
    Scheduler,
    Trust,
    Workers,
    check_one_place,
    reporting_failures,
    say,
    show_report,
)


def benchmark(
    config: Annotated[str, typer.Option(help="A YAML grid, or a shipped one such as leaderboard.yaml.")],
    out: Annotated[Path | None, typer.Option(help="The folder. [default: benchmarks/ and the grid's name]")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    assignments: Assignments = None,
    against: Against = None,
    trust: Trust = False,
) -> None:
    """Train a grid of ids, configs and seeds, and write the tables of a paper.

    Run it again to do what is missing.
    """
    with reporting_failures():
        from aoi_agents.config.loading import find_config
        from aoi_agents.config.overrides import parse_overrides
        from aoi_agents.study.driver import run_benchmark
        from aoi_agents.study.grid import load_jobs, load_scoring
        from aoi_agents.study.resuming import jobs_as_begun

        check_one_place(workers, scheduler)
        path = find_config(config)
        folder = out or Path("benchmarks") / path.stem
        overrides = parse_overrides(assignments or [])
        jobs, notes = jobs_as_begun(load_jobs(path, overrides), folder)
        scoring = load_scoring(path, overrides)
        for note in notes:
            say(note)
        show_report(run_benchmark(jobs, folder, workers, scheduler, say, notes, against, scoring, trust), folder)
