"""Fitting a grid to the runs that its folder holds already."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from aoi_agents.benchmark.grid import Job, load_jobs
from aoi_agents.config.overrides import leaves
from aoi_agents.legacy.releases import CURRENT, EARLIER, Release
from aoi_agents.results import folder as run_folder
from aoi_agents.results.folder import Run
from aoi_gym import InputError


def jobs_as_begun(grid: Path, overrides: Mapping[str, Any], folder: Path) -> tuple[list[Job], list[str]]:
    """Return a grid's jobs, and a note for each learner that keeps settings of an earlier release.

    The grid is read as each release that has written to the folder would. All seeds of a learner take the reading
    that most of its runs fit. A change of the user's fits none, and is refused later.
    """
    runs = _runs_in(folder)
    places = {run.title: place.parts[1] for place, run in runs.items()}
    formats = {run.origin.format for run in runs.values()}
    readings: dict[Release, list[Job]] = {}
    for release in [*(each for each in EARLIER if each.record_format in formats), CURRENT]:
        try:
            jobs = load_jobs(grid, overrides, release)
            readings[release] = [replace(job, task_folder=places.get(job.task)) for job in jobs]
        except InputError:
            if release is CURRENT and not readings:
                raise

    def fitting(jobs: Sequence[Job]) -> int:
        return sum(job.folder in runs and not runs[job.folder].config.differences(job.config) for job in jobs)

    begun_by = max(readings, key=lambda release: fitting(readings[release]))
    chosen: dict[Path, Job] = {}
    notes = []
    for learner in dict.fromkeys(job.learner for job in readings[begun_by]):
        own = {release: [job for job in jobs if job.learner == learner] for release, jobs in readings.items()}
        release = max(own, key=lambda release: (fitting(own[release]), release is begun_by))
        chosen |= {job.folder: job for job in own[release]}
        if kept := _settings_kept(own[release], own.get(CURRENT, [])):
            notes.append(f"{learner} keeps the settings that aoi-gym {release.version} began it with: {kept}.")
    if len(chosen) < len(readings.get(CURRENT, [])):
        notes.append(f"The grid is that of aoi-gym {begun_by.version}. For today's, choose another --out.")
    # In the grid's order, which keeps a task's runs together.
    order = dict.fromkeys([*(job.folder for job in readings[begun_by]), *chosen])
    return [chosen[place] for place in order if place in chosen], notes


def _runs_in(folder: Path) -> dict[Path, Run]:
    runs = {}
    for record in sorted(folder.glob(f"runs/*/*/*/{run_folder.RECORD}")):
        with contextlib.suppress(InputError):  # its job will report that
            runs[record.parent.relative_to(folder)] = Run(record.parent)
    return runs


def _settings_kept(jobs: Sequence[Job], todays: Sequence[Job]) -> str:
    """List the values in which jobs differ from today's reading of the grid."""
    today = {job.folder: leaves(job.config.model_dump(mode="json")) for job in todays}
    kept = {
        f"{key}={value}": None
        for job in jobs
        for key, value in leaves(job.config.model_dump(mode="json")).items()
        if job.folder in today and today[job.folder].get(key) != value
    }
    return ", ".join(kept)
