"""A whole benchmark: find what is missing, run it, and report on all."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from aoi_agents.benchmark.cluster import run_on_cluster
from aoi_agents.benchmark.grid import Job
from aoi_agents.benchmark.local import run_locally
from aoi_agents.benchmark.work import ChangedError, existing_run
from aoi_agents.learning.interrupts import catching_interrupts
from aoi_agents.runs import folder as run_folder
from aoi_gym import InputError
from aoi_gym.basics.cores import usable_cores

if TYPE_CHECKING:
    from aoi_agents.benchmark.report import Report


def run_benchmark(
    jobs: Sequence[Job],
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    say: Callable[[str], None],
    notes: Sequence[str] = (),
) -> "Report":
    """Run what is missing, and report on all. `notes` go under the tables."""
    with catching_interrupts("To go on with what is missing, run the same command."), run_folder.locked(folder):
        missing, failed = _still_to_do(jobs, folder)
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
        return _report(jobs, folder, failed, notes)


def _still_to_do(jobs: Sequence[Job], folder: Path) -> tuple[list[Job], dict[Path, str]]:
    """Return the jobs to run, and why others cannot be. A learner that has changed gets no further seeds."""
    missing = []
    failed = {}
    changed = set()
    for job in jobs:
        try:
            run = existing_run(job, folder / job.folder)
            if run is None or run.results is None:
                missing.append(job)
        except InputError as error:
            failed[job.folder] = str(error)
            changed |= {job.learner} if isinstance(error, ChangedError) else set()
    held_back = {job.folder: "not run, as its other runs were refused" for job in missing if job.learner in changed}
    return [job for job in missing if job.folder not in held_back], failed | held_back


def _report(jobs: Sequence[Job], folder: Path, failed: dict[Path, str], notes: Sequence[str]) -> "Report":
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
    return write_report(folder, gather(results), failures, notes)


def _name(job: Job) -> str:
    return f"{job.learner} on {job.task}, seed {job.config.seed}"
