"""A whole benchmark: find what is missing, run it, and report on all."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import joblib

from aoi_agents.baselines.catalogue import lineup_of
from aoi_agents.results import folder as run_folder
from aoi_agents.results.findings import Finding
from aoi_agents.results.scores import NamedRun
from aoi_agents.study import policies
from aoi_agents.study.cluster import run_on_cluster
from aoi_agents.study.entrants import load_entrants
from aoi_agents.study.grid import Job, Scoring
from aoi_agents.study.local import run_locally
from aoi_agents.study.work import ChangedError, existing_run
from aoi_agents.train import writing
from aoi_agents.train.interrupts import catching_interrupts
from aoi_gym import InputError
from aoi_gym.core import located

if TYPE_CHECKING:
    from aoi_agents.report.benchmark.page import Report


_NO_POLICIES = Scoring()


def run_benchmark(
    jobs: Sequence[Job],
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    say: Callable[[str], None],
    notes: Sequence[str] = (),
    other: str | None = None,
    scoring: Scoring = _NO_POLICIES,
    trust: bool = False,
) -> "Report":
    """Run what is missing, and report on all. `notes` go under the tables, and all are compared with `other`."""
    with located("policies"):
        entrants = load_entrants(scoring.policies, trust)
    check_planned(other, jobs, [*entrants, *scoring.policies])
    with holding(folder):
        scored, failures = policies.score_policies(scoring, entrants, say)
        policies.store(folder, scored)
        results, failed = run_jobs(jobs, folder, workers, scheduler, say) if jobs else ([], {})
        from aoi_agents.report.benchmark.page import write_report
        from aoi_agents.study.identity import gather

        failures += [
            Finding.left_out(f"Failed, and left out: {job}", failed[job.folder]) for job in jobs if job.folder in failed
        ]
        tasks = gather(test for result in results for test in result.tests)
        return write_report(folder, policies.with_policies(tasks, scored), failures, notes, other)


def check_planned(other: str | None, jobs: Sequence[Job], stored: Sequence[str] = ()) -> None:
    """Refuse a name for --against before hours of training. `stored` learners may have run any of the tasks."""
    if other is None:
        return
    if not jobs:
        raise InputError("--against tests learners, and this grid has none. Its tables give each policy's regret.")
    from aoi_agents.report.benchmark.differences import check_against

    learners: dict[str, list[str]] = {}
    built_in = {}
    for job in jobs:
        if job.task not in learners:
            scenario = job.config.build_scenario()
            built_in[job.task] = [entry.name for entry in lineup_of(scenario).entries_of_task()]
        learners.setdefault(job.task, [*stored]).append(job.learner)
    check_against(other, learners, built_in)


@contextlib.contextmanager
def holding(folder: Path) -> Iterator[None]:
    if (folder / run_folder.RECORD).exists():
        raise InputError(f"{folder} is a run folder, and its own report would be lost. Choose another --out.")
    with catching_interrupts("To go on with what is missing, run the same command."), writing.locked(folder):
        yield


def run_jobs(
    jobs: Sequence[Job], folder: Path, workers: int | None, scheduler: str | None, say: Callable[[str], None]
) -> tuple[list[NamedRun], dict[Path, str]]:
    """Run what is missing. Return the finished runs, and a line on why each other one is not, by its folder."""
    missing, failed = _still_to_do(jobs, folder)
    say(f"{len(missing)} of {len(jobs)} runs to do")
    if missing:
        workers = workers or joblib.cpu_count()
        endings = (
            run_on_cluster(missing, folder, scheduler, say) if scheduler else run_locally(missing, folder, workers)
        )
        started = time.monotonic()
        with contextlib.closing(endings):
            for count, (job, failure) in enumerate(endings, start=1):
                # A traceback is shown once, and lies in each run's folder.
                shown = failure and (failure.partition("\n")[0] if failure in failed.values() else failure)
                left = _time_left(time.monotonic() - started, count, len(missing), workers)
                say(f"[{count}/{len(missing)}{left}] {job}: {f'failed: {shown}' if failure else 'done'}")
                if failure:
                    failed[job.folder] = failure
    results = _read(jobs, folder, failed)
    return results, {place: reason.partition("\n")[0] for place, reason in failed.items()}


def _time_left(seconds: float, done: int, total: int, workers: int) -> str:
    """The first runs to end would mislead: they have waited for imports, compiling and baselines, and others with them.

    >>> [_time_left(300, done, 45, workers=2) for done in (10, 15, 44)]
    ['', ', about 10 min left', ', under 1 min left']
    """
    if not max(total / 4, workers, 2) <= done < total:
        return ""
    minutes = seconds / done * (total - done) / 60
    return f", about {minutes:.0f} min left" if minutes >= 1 else ", under 1 min left"


def _still_to_do(jobs: Sequence[Job], folder: Path) -> tuple[list[Job], dict[Path, str]]:
    """Return the jobs to run, and why others cannot be. A learner that has changed gets no further seeds."""
    missing = []
    failed = {}
    changed = set()
    for job in jobs:
        try:
            run = existing_run(job, folder / job.folder)
            if run is None or not run.is_finished:
                missing.append(job)
        except InputError as error:
            failed[job.folder] = str(error)
            changed |= {job.learner} if isinstance(error, ChangedError) else set()
    held_back = {job.folder: "not run, as its other runs were refused" for job in missing if job.learner in changed}
    return [job for job in missing if job.folder not in held_back], failed | held_back


def _read(jobs: Sequence[Job], folder: Path, failed: dict[Path, str]) -> list[NamedRun]:
    """Runs that cannot be read, or do not fit the others, are added to `failed`."""
    results = []
    firsts: dict[str, NamedRun] = {}
    for job in jobs:
        if job.folder not in failed:
            try:
                run = run_folder.Run(folder / job.folder)
                run.check_unchanged(job.plan.fingerprint)
                result = NamedRun.read(run, job.task, job.learner, job.folder, is_listed=True)
                result = replace(result, scores=replace(result.scores, stated=job.stated))
                result.check_pairs_with(firsts.setdefault(job.task, result))
                results.append(result)
            except InputError as error:
                failed[job.folder] = str(error)
    return results
