"""`aoi-gym train`."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aoi_agents.cli.commands import Assignments, Trust, reporting_failures

if TYPE_CHECKING:
    from aoi_agents.config.loading import Config
    from aoi_agents.config.settings import CurvePoint
    from aoi_agents.results.scores import TaskScores
    from aoi_agents.train.active import Watchers


def train(
    config: Annotated[str | None, typer.Option(help="A YAML file, or a shipped one such as ppo.yaml.")] = None,
    seed: Annotated[int | None, typer.Option(help="In place of the config's seed.")] = None,
    out: Annotated[Path | None, typer.Option(help="The run folder. [default: a new one in runs/]")] = None,
    assignments: Assignments = None,
    resume: Annotated[Path | None, typer.Option(help="Go on with this run folder.")] = None,
    trust: Trust = False,
    env: Annotated[str | None, typer.Option(help="In place of the config's id; aoi-gym envs lists them.")] = None,
) -> None:
    """Train a learner, then test it beside the baselines and the optima."""
    with reporting_failures():
        from aoi_agents.config.loading import describe_source, find_config, load_config
        from aoi_agents.config.overrides import gathered, parse_overrides
        from aoi_agents.results.folder import Run
        from aoi_agents.train import training
        from aoi_agents.train.writing import new_folder
        from aoi_gym.core import InputError, located

        if resume is not None:
            if config or env or out or assignments or seed is not None:
                raise InputError("--resume goes on with the run's own config; leave out the other options")
            run = Run(resume)
            with _watching(run.config, resume) as watchers:
                training.resume(run, watchers, trust, helped=True)
        elif config is None:
            raise InputError("give --config, for example --config ppo.yaml, or --resume with a run folder")
        else:
            path = find_config(config)
            flags = [(key, value) for key, value in {"seed": seed, "env": env}.items() if value is not None]
            overrides = gathered([*parse_overrides(assignments or []).items(), *flags])
            settings = load_config(path, overrides)
            with located(describe_source(path, overrides)):
                settings.check_name()
                plan = training.Plan.of(settings)
            folder = out or new_folder(settings)
            with _watching(settings, folder) as watchers:
                training.start(settings, folder, watchers, plan, helped=True)


@contextlib.contextmanager
def _watching(config: "Config", folder: Path) -> Iterator["Watchers"]:
    """A bar on a terminal, a line per validation everywhere, and then the table."""
    from rich.console import Console
    from rich.progress import Progress as Bar

    from aoi_agents.baselines.catalogue import lineup_of
    from aoi_agents.train.active import Watchers, show_results
    from aoi_gym.core import with_margin

    console = Console(stderr=True, highlight=False, soft_wrap=True)
    printed, total = 0, config.total_steps
    silent_above = functools.cache(lambda: lineup_of(config.build_scenario()).age_of_silence)
    with Bar(console=console, transient=True, disable=not console.is_terminal, refresh_per_second=2) as bar:
        task = bar.add_task("Training", total=total)

        def show(steps: int, curve: list["CurvePoint"]) -> None:
            nonlocal printed
            for point in curve[printed:]:
                name = "mean age" if point.mean_cost == point.mean_age else "mean cost"
                score = f"{name} {with_margin(point.mean_cost, point.ci95_high - point.mean_cost)}"
                if point.mean_age >= silent_above():
                    has_sent = any(each.mean_age < silent_above() for each in curve if each.steps < point.steps)
                    score += (
                        " (it has all but stopped transmitting)"
                        if has_sent
                        else " (it does not transmit yet, or hardly)"
                    )
                console.print(f"{point.steps:>12,} steps {point.seconds:5.0f} s   validation {score}")
            printed = len(curve)
            if steps >= total and not bar.finished:
                bar.stop()
                console.print("Testing it beside the baselines and the optima...")
            bar.update(task, completed=steps)

        def show_table(scores: "TaskScores") -> None:
            bar.stop()
            show_results(scores, folder)

        yield Watchers(show, show_table)
