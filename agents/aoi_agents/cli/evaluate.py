"""`aoi-gym evaluate`."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from aoi_agents.cli.commands import AsJson, Assignments, Trust, reporting_failures, say


def evaluate(
    env: Annotated[str | None, typer.Option(help="An id. [default: the runs' own scenario, or AoI/TwoHop-v0]")] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="POLICY ...",
            help="Run folders, model.zip, file.py:function, or built-in names. [default: all built-in ones]",
        ),
    ] = None,
    episodes: Annotated[int | None, typer.Option(help="How many test episodes. [default: 1000]")] = None,
    seed: Annotated[int | None, typer.Option(help="Picks the test episodes. [default: 0]")] = None,
    mode: Annotated[
        Literal["argmax", "sampled"] | None, typer.Option(help="How models act. [default: a run's own, else argmax]")
    ] = None,
    config: Annotated[str | None, typer.Option(help="Take env, scenario and test from this YAML file.")] = None,
    assignments: Assignments = None,
    export: Annotated[
        list[Path] | None, typer.Option(metavar="FILE ...", help="Also write the table as .md, .csv or .tex.")
    ] = None,
    losses: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Say where each policy loses, and draw it as .png, .pdf or .svg."),
    ] = None,
    as_json: AsJson = False,
    trust: Trust = False,
) -> None:
    """Score policies side by side on the same episodes."""
    with reporting_failures():
        from aoi_agents.baselines.catalogue import playable
        from aoi_agents.config.loading import describe_source, find_config, load_config
        from aoi_agents.config.models import Models
        from aoi_agents.config.overrides import gathered, parse_overrides
        from aoi_agents.report import tables
        from aoi_agents.report.run_table import table_of
        from aoi_agents.results import folder as run_folder
        from aoi_agents.study.entrants import explain_losses, load_entrants
        from aoi_agents.train.beside import as_json as results_of
        from aoi_agents.train.beside import compare
        from aoi_gym.core import InputError, located

        for file in export or []:
            tables.check_export(file)
        if losses is not None:
            from aoi_agents.report.plotting import check_figure

            check_figure(losses)
        entrants = load_entrants(policy or [], trust)
        trained = [entrant.run for entrant in entrants.values() if entrant.run]
        path = find_config(config) if config else None
        origins = [origin for entrant in entrants.values() if (origin := entrant.trained_on)]
        own = {}  # the scenario that the runs were trained on
        if origins and not env and not config:
            if any(origin != origins[0] for origin in origins):
                raise InputError("the runs were trained on different scenarios; choose one with --env or --config")
            own = origins[0]
            path = trained[0].folder / run_folder.CONFIG if trained else None
        flags = {"env": env, "test.episodes": episodes, "test.seed": seed}
        given = [(key, value) for key, value in flags.items() if value is not None]
        overrides = gathered([*given, *parse_overrides(assignments or []).items()])
        # A run's folder may be somebody else's. It has the tables of its sources, so their files need not run.
        models = Models(trained[0].config.tables, may_run_files=trust) if own and trained else None
        settings = load_config(path, own, overrides, models=models)
        changes = [change for run in trained for change in run.changed_traces()]
        with located(describe_source(path, overrides)):
            scenario = settings.build_scenario()
        if trained and not (env or config or assignments or changes):  # the runs' own scenario is meant
            changes = [change for run in trained for change in run.edited_scenario(scenario.fingerprint)]
        for change in changes:
            say(f"warning: {change}")

        test = settings.test
        deterministic = None if mode is None else mode == "argmax"
        scores = {name: each.score(scenario, test, deterministic) for name, each in entrants.items()}
        built_ins = [name for name in policy if name in playable()] if policy else None
        say("Playing the built-in policies and computing the optima...")
        comparison = compare(settings.env, settings.title, scenario, test.episodes, test.seed, scores, built_ins)
        comparison.remarks.extend(f"Warning: {change}" for change in changes)
        comparison.remarks.extend(
            f"The scores of {name} are those of the run's own test; its policy was not played again."
            for name, entrant in entrants.items()
            if entrant.policy is None
        )
        try:  # neither a closed pipe nor a full disk may lose the other's results
            if losses is not None:
                comparison.remarks.extend(explain_losses(losses, entrants, scenario, comparison, deterministic))
            for file in export or []:
                tables.export([table_of(comparison)], file)
        finally:
            if as_json:
                print(json.dumps(results_of(comparison), indent=2))
            else:
                table_of(comparison).print()
