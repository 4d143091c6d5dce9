"""Jobs on a Dask cluster. Run folders travel as bytes, so no disk is shared."""

import pickle
import tempfile
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

from aoi_agents.results import folder as run_folder
from aoi_agents.study.grid import Job
from aoi_agents.study.work import describe, do_job
from aoi_agents.train import writing
from aoi_gym import InputError
from aoi_gym.core.files.atomic import PARTIAL_SUFFIX, write_atomically

_CONNECT_SECONDS = 5

Files = dict[str, bytes]


def run_on_cluster(
    jobs: Sequence[Job], folder: Path, address: str, say: Callable[[str], None]
) -> Generator[tuple[Job, str | None]]:
    """Yield each job as it ends, with why it failed or None. Dask gives a dead worker's job to another."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it with: pip install 'aoi-gym[cluster]' "
            "(in a clone: pip install '.[cluster]')"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {error}. Check the address and that the scheduler runs."
        ) from None
    with client:
        workers = len(client.nthreads())
        say(f"Connected to {address}, with {workers} workers" + ("" if workers else "; waiting for some to join"))
        suspects = []
        for job, failure in _run_together(client, jobs, folder):
            if isinstance(failure, KilledWorker) and len(jobs) > 1:
                suspects.append(job)
            else:
                yield job, _in_words(failure)
        # Dask blames a worker's death on every job that was queued there too. Alone, only the guilty one fails.
        for suspect in suspects:
            for job, failure in _run_together(client, [suspect], folder):
                yield job, _in_words(failure)


def _run_together(client: Any, jobs: Sequence[Job], folder: Path) -> Iterator[tuple[Job, Exception | str | None]]:
    from distributed import as_completed

    # The scheduler unpickles every task. A local function and plain bytes spare it the need for aoi-gym.
    def aoi_gym_run(call: bytes) -> Any:
        function, *arguments = pickle.loads(call)
        return function(*arguments)

    futures = {
        client.submit(aoi_gym_run, pickle.dumps((_work, job, _pack(folder / job.folder))), pure=False): job
        for job in jobs
    }
    for future in as_completed(futures, loop=client.loop):
        job = futures.pop(future)
        try:
            files, failure = future.result()
            _unpack(files, folder / job.folder)
        except Exception as error:  # a lost worker or scheduler, or a full disk here
            failure = error
        future.release()
        yield job, failure


def _in_words(failure: Exception | str | None) -> str | None:
    return describe(failure) if isinstance(failure, Exception) else failure


def _work(job: Job, files: Files) -> tuple[Files, str | None]:
    with tempfile.TemporaryDirectory(prefix="aoi-gym-") as scratch:
        folder = Path(scratch, f"seed-{job.config.seed}")
        _unpack(files, folder)
        failure = do_job(job, folder)
        return _pack(folder), failure


def _pack(folder: Path) -> Files:
    paths = [path for path in folder.rglob("*") if path.is_file()]
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in paths
        if path.name != run_folder.LOCK and path.suffix != PARTIAL_SUFFIX
    }


def _unpack(files: Files, folder: Path) -> None:
    # In the order in which a run writes them, so that a half-copied folder is an unfinished run.
    rank = {run_folder.CONFIG: -3, run_folder.RECORD: -2, run_folder.CHECKPOINT: -1, run_folder.RESULTS: 1}
    with writing.locked(folder):
        for name in sorted(files, key=lambda name: rank.get(name, 0)):
            path = folder / name
            if not path.resolve().is_relative_to(folder.resolve()):
                raise InputError(f"a worker sent the file {name!r}, which lies outside its run folder")
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, files[name])
