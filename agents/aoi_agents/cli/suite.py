"""`aoi-gym suite`."""

from pathlib import Path
from typing import Annotated

import typer

from aoi_agents.cli.commands import Against, Scheduler, Workers, check_one_place, reporting_failures, say, show_report


def suite(
    config: Annotated[
        list[str],
        typer.Option(
            metavar="CONFIG", help="Any config that train takes, such as ppo.yaml. Repeat it for more learners."
        ),
    ],
    only: Annotated[
        list[str] | None, typer.Option(metavar="DIAL ...", help="Run these dials alone; aoi-gym envs lists them.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder. [default: benchmarks/suite-NAME, or preview-NAME]")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seeds: Annotated[int | None, typer.Option(help="How many seeds. [default: 3]")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A preview, on one seed and a tenth of the budget.")] = False,
    against: Against = None,
) -> None:
    """Find a learner's weak spot: train it under six difficulties, and print its report card.

    Run it again to do what is missing.
    """
    with reporting_failures():
        from aoi_agents.config.loading import find_config
        from aoi_agents.study.suite.dials import Effort
        from aoi_agents.study.suite.running import graded

        check_one_place(workers, scheduler)
        paths = list(map(find_config, config))
        folder = out or Path("benchmarks") / "-".join(
            ["preview" if quick else "suite", *sorted({path.stem for path in paths})]
        )
        with graded(paths, only or [], folder, workers, scheduler, say, Effort(seeds, quick), against) as cards:
            from aoi_agents.study.suite.card import write_card

            show_report(write_card(folder, cards, against), folder)
