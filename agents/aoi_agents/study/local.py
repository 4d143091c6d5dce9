"""Jobs on this machine. Each worker is a pool of one process, so one that dies takes only its own job with it."""

import contextlib
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from aoi_agents.study.grid import Job
from aoi_agents.study.work import do_job

_GRACE_SECONDS = 5.0  # that a worker has to save a checkpoint


def run_locally(jobs: Sequence[Job], folder: Path, most_workers: int) -> Generator[tuple[Job, str | None]]:
    """Yield each job as it ends, with why it failed or None."""
    context, others = multiprocessing.get_context("spawn"), set(multiprocessing.active_children())
    far_end, lifeline = context.Pipe(duplex=False)  # the workers stop when it is closed, by us or by our death
    waiting = list(jobs)
    running: dict[Future[str | None], tuple[Job, ProcessPoolExecutor]] = {}

    def give(job: Job, worker: ProcessPoolExecutor) -> None:
        waiting.remove(job)
        running[worker.submit(_do, job, folder / job.folder)] = job, worker

    try:
        while waiting or running:
            while waiting and len(running) < most_workers:
                give(waiting[0], ProcessPoolExecutor(1, context, _begin, (far_end,)))
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, worker = running.pop(future)
                has_died = future.exception() is not None
                if not has_died and (successor := next((each for each in waiting if _may_follow(job, each)), None)):
                    give(successor, worker)
                else:
                    worker.shutdown(wait=False)
                yield job, "its worker process died" if has_died else future.result()
    finally:
        for _, worker in running.values():
            worker.shutdown(wait=False)
        lifeline.close()
        deadline = time.monotonic() + _GRACE_SECONDS + 1
        for process in set(multiprocessing.active_children()) - others:
            process.join(max(deadline - time.monotonic(), 0))
            process.kill()  # one that is stuck in compiled code cannot end itself


def _may_follow(done: Job, job: Job) -> bool:
    """A learner of the user's may change anything in its process, such as torch's default type."""
    return done.config.is_built_in or done.config.algorithm == job.config.algorithm


def _begin(lifeline: Connection) -> None:
    _on_signals(signal.SIG_IGN)
    threading.Thread(target=_stop_when_cut, args=(lifeline,), daemon=True).start()


def _do(job: Job, folder: Path) -> str | None:
    _on_signals(signal.default_int_handler)
    try:
        return do_job(job, folder)
    finally:
        _on_signals(signal.SIG_IGN)


def _on_signals(handler: Any) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


def _stop_when_cut(lifeline: Connection) -> None:
    """A run in progress saves a checkpoint on SIGTERM. It is raised here, as on Windows one sent from outside kills."""
    with contextlib.suppress(EOFError, OSError):
        lifeline.recv()
    if hasattr(signal, "pthread_kill"):  # so that it also ends a blocking call
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    else:
        signal.raise_signal(signal.SIGTERM)
    time.sleep(_GRACE_SECONDS)
    for child in multiprocessing.active_children():
        child.kill()
    os._exit(128 + signal.SIGTERM)
