"""What all commands share: standard error for talk, and exit codes for failures."""

import contextlib
import datetime
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from aoi_agents.learning.interrupts import Interrupted

Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE ...", help="Change keys, e.g. scenario.capacity=4.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextlib.contextmanager
def reporting_failures() -> Iterator[None]:
    from aoi_gym import InputError

    try:
        yield
    except InputError as error:
        say(f"error: {error}")
        raise typer.Exit(2) from None
    except Interrupted as stop:
        say(stop.advice)
        raise typer.Exit(128 + stop.number) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        say("\n".join([f"error: {error}", *getattr(error, "__notes__", [])]))
        raise typer.Exit(1) from None


def new_folder(parent: Path, name: str) -> Path:
    """Make a folder that no other process can have chosen."""
    stem = f"{name}-{datetime.datetime.now():%Y%m%d-%H%M%S}"
    parent.mkdir(exist_ok=True)
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    while True:
        with contextlib.suppress(FileExistsError):
            (folder := parent / next(names)).mkdir()
            return folder
