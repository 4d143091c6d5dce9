"""`aoi-gym reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from aoi_agents.cli.common import print_tables, reporting_failures, say


def reproduce(
    out: Annotated[Path, typer.Option(help="The folder for figures and their data.")] = Path("reproduction"),
    paths: Annotated[int, typer.Option(min=2, help="Sample paths per point.")] = 1000,
    seed: Annotated[int, typer.Option(min=0, help="Picks the paths.")] = 0,
) -> None:
    """Recompute the paper's examples and figures."""
    with reporting_failures():
        from aoi_agents.families.relay.paper import reproduction

        say(f"Simulating {paths:,} paths per point...")
        print_tables(reproduction.reproduce(out, paths, seed))
        say(f"The figures and their data are in {out}")
