"""Jobs on this machine's processes. Unlike in a process pool, a worker that dies takes only its own job with it."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path

from aoi_agents.experiments.benchmark.grid import Job
from aoi_agents.experiments.benchmark.work import do_job


def default_workers() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(jobs: Sequence[Job], folder: Path, workers: int) -> Generator[tuple[Job, str | None]]:
    """Yield each job as it ends, with why it failed or None."""
    context = multiprocessing.get_context("spawn")
    waiting = list(reversed(jobs))
    processes: dict[Connection, BaseProcess] = {}
    busy: dict[Connection, Job] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                link = next((link for link in processes if link not in busy), None)
                if link is None:
                    link, far_end = context.Pipe()
                    process = context.Process(target=_serve, args=(far_end,), daemon=True)
                    process.start()
                    processes[link] = process
                    far_end.close()
                job = busy[link] = waiting.pop()
                with contextlib.suppress(OSError):  # a dead worker shows below
                    link.send((job, folder / job.folder))
            ready = wait(list(busy))
            for link in [link for link in busy if link in ready]:
                try:
                    failure = link.recv()
                except (EOFError, OSError):
                    dead = processes.pop(link)
                    dead.join()
                    failure = f"its worker process died (exit code {dead.exitcode})"
                yield busy.pop(link), failure
    finally:
        for worker in processes.values():
            worker.terminate()  # a run in progress saves a checkpoint first
        for worker in processes.values():
            worker.join()


def _serve(link: Connection) -> None:
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            link.send(do_job(*link.recv()))


def _stop_with_parent() -> None:
    """An orphan would train on, and hold its folder against the next benchmark."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
