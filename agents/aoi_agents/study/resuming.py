"""Fitting a grid to the runs that its folder holds already."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from aoi_agents.config.loading import Config, is_shipped
from aoi_agents.config.overrides import apply_overrides, leaves
from aoi_agents.results import folder as run_folder
from aoi_agents.results.folder import Run
from aoi_agents.study.grid import Job, Recipe
from aoi_gym import InputError

_OF_THE_JOB = ("env", "scenario", "task_name", "seed", "algorithm", "tables")


def jobs_as_begun(jobs: Sequence[Job], folder: Path) -> tuple[list[Job], list[str]]:
    """Return the jobs as the folder's runs have begun them, and a note for each learner that keeps other settings.

    A shipped config may have been retuned since. A stored run's own config then stands in for that file, for all the
    jobs that the grid makes of it in the same way. The user's changes still apply, and a new one is refused later.
    """
    runs = _runs_in(folder)
    task_folders = {run.title: place.parts[1] for place, run in runs.items()}
    stored = {place.parent: run.config for place, run in runs.items()}
    jobs = [replace(job, task_folder=task_folders.get(job.config.title)) for job in jobs]

    begun: dict[str, tuple[str, Config]] = {}
    for job in jobs:
        for name in (job.recipe.name_by_file, job.learner) if job.recipe else ():
            config = stored.get(replace(job, learner=name).folder.parent)
            if job.recipe and config and config.name == job.config.name:
                begun[_key_of(job.recipe)] = name, config

    fitted, notes = [], []
    for job in jobs:
        if job.recipe is None or _key_of(job.recipe) not in begun:
            fitted.append(job)
            continue
        name, first = begun[_key_of(job.recipe)]
        config = _with_settings_of(stored.get(replace(job, learner=name).folder.parent, first), job, job.recipe)
        fitted.append(replace(job, learner=name, config=config))
        today = leaves(job.config.model_dump(mode="json"))
        if kept := [
            f"{k}={value}" for k, value in leaves(config.model_dump(mode="json")).items() if today.get(k) != value
        ]:
            notes.append(f"{name} keeps the settings that it was begun with: {', '.join(kept)}.")
    return fitted, list(dict.fromkeys(notes))


def _key_of(recipe: Recipe) -> str:
    """Equal for the jobs that differ in their task or their seed alone."""
    changes = leaves({key: value for layer in recipe.changes for key, value in layer.items()})
    own = {key: value for key, value in changes.items() if key.split(".")[0] not in _OF_THE_JOB}
    return repr((recipe.file, recipe.name_by_file, own))


def _with_settings_of(stored: Config, job: Job, recipe: Recipe) -> Config:
    if not is_shipped(recipe.file) or not stored.differences(job.config.model_copy(update={"seed": stored.seed})):
        return job.config
    values = apply_overrides(stored.model_dump(mode="json"), recipe.changes)
    return Config(**values | job.config.model_dump(mode="json", include={*_OF_THE_JOB}))


def _runs_in(folder: Path) -> dict[Path, Run]:
    runs = {}
    for record in sorted(folder.glob(f"runs/*/*/*/{run_folder.RECORD}")):
        with contextlib.suppress(InputError):  # its job will report that
            runs[record.parent.relative_to(folder)] = Run(record.parent)
    return runs
