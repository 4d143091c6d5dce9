"""A process that works for a run on another core while its learner trains.

It scores the baselines and yardsticks, which reach the run through the cache, and then takes the run's validations.
If it fails, nothing is lost: the run does the work itself.
"""

import contextlib
import functools
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any

from aoi_agents import catalogue
from aoi_agents.runs.comparison import compare
from aoi_agents.runs.config import Config
from aoi_gym import UnavailableError
from aoi_gym.basics.cores import usable_cores
from aoi_gym.theory import cache

_LEAST_STEPS = 100_000  # a shorter run is over before another process has started


class Helper:
    """The run's side. Works are done in their order, and one that fails gives None."""

    def __init__(self, config: Config, requests: IO[bytes], answers: IO[bytes], thread: ThreadPoolExecutor) -> None:
        self._requests = requests
        self._answers = answers
        self._thread = thread
        self.baselines = self._submit(functools.partial(_score_baselines, config))

    def offer(self, work: Callable[[], Any]) -> Future[Any] | None:
        """Take the work as it is now, unless the baselines, which may need minutes, are still under way."""
        return self._submit(work) if self.baselines.done() else None

    def _submit(self, work: Callable[[], Any]) -> Future[Any]:
        return self._thread.submit(self._exchange, pickle.dumps(work))

    def _exchange(self, work: bytes) -> Any:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):  # the process has died
            _send(work, self._requests)
            return pickle.load(self._answers)


@contextlib.contextmanager
def helping(config: Config) -> Iterator[Helper | None]:
    """Yield a helper, if one would be of use."""
    if config.total_steps < _LEAST_STEPS or usable_cores() <= config.threads or not cache.is_writable():
        yield None
        return
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OMP_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, env=variables, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as process:
        assert process.stdin is not None
        assert process.stdout is not None
        thread = ThreadPoolExecutor(1)
        try:
            yield Helper(config, process.stdin, process.stdout, thread)
        finally:
            process.kill()
            thread.shutdown()
            with contextlib.suppress(OSError):  # closing sends what is left
                process.stdin.close()


def serve() -> None:
    """The helper's side: answer each work that comes on standard input."""
    works: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[works], daemon=True).start()
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    for work in iter(works.get, None):
        answer = None
        with contextlib.suppress(Exception):  # the run meets the same error itself, and reports it
            answer = pickle.loads(work)()
        _send(answer, answers)


def _listen(works: queue.SimpleQueue[bytes]) -> None:
    try:
        while True:
            works.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)  # the pipe has closed, however the run has ended


def _send(value: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(value))
    pipe.flush()


def _score_baselines(config: Config) -> None:
    """Do what the end of the run would."""
    scenario = config.build_scenario()
    comparison = compare(config.env, config.title, scenario, config.test.episodes, config.test.seed, {})
    for entry in comparison.drawn:
        with contextlib.suppress(UnavailableError):
            catalogue.score_of(entry, scenario, config.validation.episodes, config.seed, validation=True)
