"""The `aoi-gym` command: parsing and printing only. Commands import their work when they run, so help is quick."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from aoi_agents.cli import benchmark, envs, evaluate, report, suite, trace, train
from aoi_agents.cli import paper as relay_commands
from aoi_agents.cli.commands import say
from aoi_agents.cli.options import CommandWithoutRepeats, spread_lists

app = typer.Typer(
    help="Train and score policies for the age of information, against the proven optimum.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    envs.envs,
    train.train,
    evaluate.evaluate,
    suite.suite,
    benchmark.benchmark,
    report.report,
    trace.trace,
    relay_commands.solve,
    relay_commands.reproduce,
):
    summary = (command.__doc__ or "").splitlines()[0]  # the list of commands would cut it off
    app.command(cls=CommandWithoutRepeats, short_help=summary)(command)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib import metadata

        print(f"aoi-gym {metadata.version('aoi-gym')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit: with 0, with 2 for a user's mistake, or with 1 for any other failure."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a terminal may lack a character such as ±
    gc.set_threshold(200_000)  # torch's million objects make the usual, frequent collections cost seconds
    atexit.register(gc.freeze)  # and the last collections, as the interpreter ends, half a second
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        app(spread_lists(sys.argv[1:] if arguments is None else arguments), prog_name="aoi-gym")
