"""A whole benchmark: find what is missing, run it, and report on all."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path

from aoi_agents.benchmark.cluster import run_on_cluster
from aoi_agents.benchmark.grid import Job
from aoi_agents.benchmark.local import run_locally
from aoi_agents.benchmark.work import existing_run
from aoi_agents.learning.interrupts import catching_interrupts
from aoi_agents.reporting.tables import Table
from aoi_agents.runs import folder as run_folder
from aoi_gym import InputError
from aoi_gym.basics.cores import usable_cores


def run_benchmark(
    jobs: Sequence[Job], folder: Path, workers: int | None, scheduler: str | None, say: Callable[[str], None]
) -> tuple[list[Table], list[str]]:
    """Return the tables, and a line for each run that failed."""
    with catching_interrupts("To go on with what is missing, run the same command."), run_folder.locked(folder):
        failed: dict[Path, str] = {}
        missing = []
        for job in jobs:
            try:
                run = existing_run(job, folder / job.folder)
                if run is None or run.results is None:
                    missing.append(job)
            except InputError as error:
                failed[job.folder] = str(error)
        say(f"{len(missing)} of {len(jobs)} runs to do")
        if missing:
            endings = (
                run_on_cluster(missing, folder, scheduler, say)
                if scheduler
                else run_locally(missing, folder, workers or usable_cores())
            )
            with contextlib.closing(endings):
                for count, (job, failure) in enumerate(endings, start=1):
                    say(f"[{count}/{len(missing)}] {_name(job)}: {f'failed: {failure}' if failure else 'done'}")
                    if failure:
                        failed[job.folder] = failure
        return _report(jobs, folder, failed)


def _report(jobs: Sequence[Job], folder: Path, failed: dict[Path, str]) -> tuple[list[Table], list[str]]:
    # Slow to import, and the workers should not wait for that.
    from aoi_agents.benchmark.report import write_report
    from aoi_agents.benchmark.results import Result, gather

    results = []
    firsts: dict[str, Result] = {}
    for job in jobs:
        if job.folder not in failed:
            try:
                run = run_folder.Run(folder / job.folder)
                run.check_unchanged(job.plan.fingerprint)
                result = Result.read(run, job.task, job.learner, job.folder)
                result.check_pairs_with(firsts.setdefault(job.task, result))
                results.append(result)
            except InputError as error:
                failed[job.folder] = str(error)
    # A learner's traceback was shown when it failed, and lies in its folder. A table takes the first line.
    reasons = {place: reason.partition("\n")[0] for place, reason in failed.items()}
    failures = [f"Failed, and left out: {_name(job)}: {reasons[job.folder]}" for job in jobs if job.folder in failed]
    return write_report(folder, gather(results), failures), failures


def _name(job: Job) -> str:
    return f"{job.learner} on {job.task}, seed {job.config.seed}"
