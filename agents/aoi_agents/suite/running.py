"""The suite as a benchmark's jobs, and what became of them."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from aoi_agents.benchmark.driver import holding, run_jobs
from aoi_agents.benchmark.grid import Job
from aoi_agents.benchmark.work import ChangedError, existing_run
from aoi_agents.runs import folder as run_folder
from aoi_agents.runs.config import Config, load_config
from aoi_agents.runs.training import Plan
from aoi_agents.suite import dials
from aoi_agents.suite.dials import DIALS, Dial
from aoi_gym import InputError, registry
from aoi_gym.errors import suggest

if TYPE_CHECKING:
    from aoi_agents.suite.grades import Card


@contextlib.contextmanager
def graded(
    config: Path,
    only: Sequence[str],
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    say: Callable[[str], None],
) -> Iterator["Card"]:
    """Run what is missing of these dials, or of all, and yield the card while the folder is still held.

    The card also shows any other dial that the folder holds whole.
    """
    for name in only:
        if name not in DIALS:
            raise InputError(f"unknown dial {name!r}. {suggest(name, DIALS)}")
    own = load_config(config)
    planned = {name: _jobs_of(own, dial) for name, dial in DIALS.items()}
    chosen = [
        name
        for name, (jobs, _) in planned.items()
        if name in (only or DIALS)
        or (jobs and all((folder / job.folder / run_folder.RESULTS).exists() for job in jobs))
    ]
    # Seed by seed, so that workers score the baselines of different tasks, and the time left is soon known.
    jobs = sorted((job for name in chosen for job in planned[name][0]), key=lambda job: job.config.seed)
    refused = {task: reason for name in chosen for task, reason in planned[name][1].items()}
    if not jobs:
        raise InputError(f"{config}: {next(iter(refused.values()))}")
    with holding(folder):
        _check_unchanged([job for jobs, _ in planned.values() for job in jobs], folder)
        results, failed = run_jobs(jobs, folder, workers, scheduler, say)
        from aoi_agents.suite.grades import card_of  # slow to import, and the workers should not wait for that

        yield card_of([DIALS[name] for name in chosen], jobs, results, failed, refused, folder)


def _jobs_of(own: Config, dial: Dial) -> tuple[list[Job], dict[str, str]]:
    """Return a dial's jobs, and why any of its tasks has none."""
    ours = {"env": registry.DEFAULT_ID, "total_steps": dials.BUDGET, "strict_budget": True, "test": dials.TEST}
    jobs = []
    refused = {}
    for level in dial.levels:
        config = Config(**own.model_dump() | ours | {"scenario": dial.fields(level)})
        try:
            plan = replace(Plan.of(config), has_report=False)
        except InputError as reason:
            refused[dial.task(level)] = str(reason)
            continue
        place = f"{dial.name}-{level:g}"
        jobs += [
            Job(config.label, config.model_copy(update={"seed": seed}), plan, place, dial.task(level))
            for seed in dials.SEEDS
        ]
    return jobs, refused


def _check_unchanged(jobs: Sequence[Job], folder: Path) -> None:
    """A card is of one learner, so one that has changed is refused before anything runs."""
    for job in jobs:
        try:
            existing_run(job, folder / job.folder)
        except ChangedError:
            raise
        except InputError:  # damage, which its job will report
            continue
