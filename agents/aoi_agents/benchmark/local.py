"""Jobs on this machine's processes. Unlike in a process pool, a worker that dies takes only its own job with it."""

import contextlib
import multiprocessing
import signal
import threading
import time
from collections.abc import Generator, Mapping, Sequence
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path

from aoi_agents.benchmark.grid import Job
from aoi_agents.benchmark.work import do_job
from aoi_agents.learning.interrupts import GRACE_SECONDS, end_children, exit_now

_MOST_PER_WAIT = 60  # Windows waits for at most 63 handles at once
_POLL_SECONDS = 0.1


class _Worker:
    """A process that does one job at a time.

    A learner of the user's may change anything in its process, such as torch's default type. So a worker that has run
    one takes no other.
    """

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.link, far_end = context.Pipe()
        far_lifeline, self._lifeline = context.Pipe(duplex=False)  # it stops when this is closed, by us or by our death
        self.process = context.Process(target=_serve, args=(far_end, far_lifeline), daemon=True)
        self.process.start()
        far_end.close()
        far_lifeline.close()
        self.job: Job | None = None
        self._users_learner: str | None = None

    def may_take(self, job: Job) -> bool:
        return self._users_learner in (None, job.config.algorithm)

    def give(self, job: Job, folder: Path) -> None:
        self.job = job
        self._users_learner = None if job.config.is_built_in else job.config.algorithm
        with contextlib.suppress(OSError):  # its death shows in `ending`
            self.link.send((job, folder / job.folder))

    def ending(self) -> tuple[Job, str | None]:
        """Return the job that has ended, with why it failed or None."""
        assert self.job is not None
        job, self.job = self.job, None
        with contextlib.suppress(EOFError, OSError):
            if self.link.poll():
                return job, self.link.recv()
        _stop([self])
        return job, f"its worker process died (exit code {self.process.exitcode})"

    def ask_to_stop(self) -> None:
        self._lifeline.close()


def run_locally(jobs: Sequence[Job], folder: Path, most_workers: int) -> Generator[tuple[Job, str | None]]:
    """Yield each job as it ends, with why it failed or None."""
    waiting = list(jobs)
    workers: list[_Worker] = []
    try:
        while waiting or any(worker.job for worker in workers):
            for idle in [worker for worker in workers if worker.job is None]:
                if waiting and idle.process.is_alive() and (job := next(filter(idle.may_take, waiting), None)):
                    idle.give(waiting.pop(waiting.index(job)), folder)
                else:
                    _stop([idle])
                    workers.remove(idle)
            while waiting and len(workers) < most_workers:
                workers.append(_Worker())
                workers[-1].give(waiting.pop(0), folder)
            ready = _ready({worker.link: worker.process for worker in workers})
            yield from (worker.ending() for worker in workers if worker.link in ready)
    finally:
        _stop(workers)


def _stop(workers: Sequence[_Worker]) -> None:
    """Give them some seconds to save a checkpoint. One that is stuck in compiled code cannot even end itself."""
    for worker in workers:
        worker.ask_to_stop()
    deadline = time.monotonic() + GRACE_SECONDS + 1
    for process in (worker.process for worker in workers):
        while process.is_alive() and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS / 10)
        process.kill()
        process.join()


def _ready(processes: Mapping[Connection, BaseProcess]) -> list[Connection]:
    """Wait until some of the links can be read or have a dead process, whose children may hold them open."""
    links = list(processes)
    groups = [links[first : first + _MOST_PER_WAIT] for first in range(0, len(links), _MOST_PER_WAIT)]
    while True:
        readable = [link for group in groups for link in wait(group, _POLL_SECONDS)]
        if ready := [link for link in links if link in readable or not processes[link].is_alive()]:
            return ready


def _serve(link: Connection, lifeline: Connection) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=_stop_when_cut, args=(lifeline,), daemon=True).start()
    with contextlib.suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            job, folder = link.recv()
            link.send(do_job(job, folder))
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    end_children()


def _stop_when_cut(lifeline: Connection) -> None:
    """A run in progress saves a checkpoint on SIGTERM. It is raised here, as on Windows one sent from outside kills."""
    with contextlib.suppress(EOFError, OSError):
        lifeline.recv()
    if hasattr(signal, "pthread_kill"):  # so that it also ends a blocking call
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    else:
        signal.raise_signal(signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    exit_now()
