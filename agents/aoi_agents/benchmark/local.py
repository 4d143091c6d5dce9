"""Jobs on this machine's processes. Unlike in a process pool, a worker that dies takes only its own job with it."""

import contextlib
import multiprocessing
import signal
import threading
from collections.abc import Generator, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path

from aoi_agents.benchmark.grid import Job
from aoi_agents.benchmark.work import do_job

_MOST_PER_WAIT = 60  # Windows waits for at most 63 handles at once
_POLL_SECONDS = 0.1


def run_locally(jobs: Sequence[Job], folder: Path, workers: int) -> Generator[tuple[Job, str | None]]:
    """Yield each job as it ends, with why it failed or None."""
    context = multiprocessing.get_context("spawn")
    waiting = list(reversed(jobs))
    processes: dict[Connection, BaseProcess] = {}
    busy: dict[Connection, Job] = {}
    lifeline, held_end = context.Pipe(duplex=False)  # workers stop when it is closed, by us or by our death
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                link = next((link for link in processes if link not in busy), None)
                if link is None:
                    link, far_end = context.Pipe()
                    process = context.Process(target=_serve, args=(far_end, lifeline), daemon=True)
                    process.start()
                    processes[link] = process
                    far_end.close()
                job = busy[link] = waiting.pop()
                with contextlib.suppress(OSError):  # a dead worker shows below
                    link.send((job, folder / job.folder))
            for link in _ready(list(busy)):
                try:
                    failure = link.recv()
                except (EOFError, OSError):
                    dead = processes.pop(link)
                    dead.join()
                    failure = f"its worker process died (exit code {dead.exitcode})"
                yield busy.pop(link), failure
    finally:
        held_end.close()
        for worker in processes.values():
            worker.join()


def _ready(links: Sequence[Connection]) -> list[Connection]:
    """Wait until some of the links can be read, and return those."""
    groups = [links[first : first + _MOST_PER_WAIT] for first in range(0, len(links), _MOST_PER_WAIT)]
    while True:
        ready = [link for group in groups for link in wait(group, _POLL_SECONDS)]
        if ready:
            return [link for link in links if link in ready]


def _serve(link: Connection, lifeline: Connection) -> None:
    threading.Thread(target=_stop_when_cut, args=(lifeline,), daemon=True).start()
    with contextlib.suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            link.send(do_job(*link.recv()))


def _stop_when_cut(lifeline: Connection) -> None:
    """A run in progress saves a checkpoint on SIGTERM. It is raised here, as on Windows one sent from outside kills."""
    with contextlib.suppress(EOFError, OSError):
        lifeline.recv()
    signal.raise_signal(signal.SIGTERM)
