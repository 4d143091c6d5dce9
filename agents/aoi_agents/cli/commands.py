"""What all commands share: standard error for talk, and exit codes for failures."""

import contextlib
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aoi_agents.train.interrupts import Interrupted

if TYPE_CHECKING:
    from aoi_agents.report.benchmark.page import Report
    from aoi_agents.report.tables import Table

Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE ...", help="Change keys, e.g. scenario.capacity=4.")
]
Trust = Annotated[
    bool, typer.Option("--trust", help="Allow what runs code: unpickling a model, or a folder's learner.")
]
Workers = Annotated[int | None, typer.Option(min=1, help="Local processes. [default: one per core]")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Against = Annotated[
    str | None, typer.Option(metavar="NAME", help="Test each learner against this one, or against a built-in policy.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextlib.contextmanager
def reporting_failures() -> Iterator[None]:
    from aoi_agents.config.users_code import LearnerError
    from aoi_gym import InputError

    try:
        yield
    except InputError as error:
        say(f"error: {error}")
        raise typer.Exit(2) from None
    except LearnerError as error:
        say(f"error: {error}")
        raise typer.Exit(1) from None
    except Interrupted as stop:
        say(stop.advice)
        raise typer.Exit(128 + stop.number) from None
    except SystemExit as stop:  # nothing of ours raises it
        say(f"error: your code called sys.exit({stop.code!r}) before the work was done")
        raise typer.Exit(1) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        say("\n".join([f"error: {error}", *getattr(error, "__notes__", [])]))
        raise typer.Exit(1) from None


def check_one_place(workers: int | None, scheduler: str | None) -> None:
    from aoi_gym import InputError

    if workers is not None and scheduler is not None:
        raise InputError("--workers sets local processes, and a cluster has its own; give one of the two")


def print_tables(tables: Iterable["Table"]) -> None:
    for table in tables:
        table.print()
        print()


def show_report(report: "Report", out: Path) -> None:
    """Print a benchmark's tables and where they are, and exit with 1 if runs were left out."""
    print_tables(report.tables)
    if report.folder is not None:
        say(f"The results are in {report.folder}; open {report.folder / 'report.html'}")
    if report.folder != out:
        say(f"As runs were left out, any earlier tables and figures in {out} stay as they were.")
    for failure in report.failures:
        say(failure)
    if report.failures:
        raise typer.Exit(1)
