"""A process that works for a run on another core while its learner trains.

It scores the baselines and yardsticks, which reach the run through the cache, and then takes the run's validations,
half of its test and a part of its report. If it fails, nothing is lost: the run does the work itself.

A learner should find its process as a plain script would. So `multiprocessing` has no part in this, which would fix
its start method and list the helper among the learner's children. Where the system can fork, it is no child at all.
"""

import contextlib
import functools
import importlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aoi_agents.config.loading import Config

_LEAST_STEPS = 100_000  # a shorter run is over before another process has started
_READY = b"aoi-gym helper "  # then its id. Whatever it prints before that, such as a cluster's banner, is skipped
_START = f"""
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
if hasattr(os, "fork") and os.fork():
    os._exit(0)
print("\\n{_READY.decode()}" + str(os.getpid()), flush=True)
answers = open(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from {__name__} import _serve
_serve(sys.stdin.buffer, answers)
"""


class Helper:
    """Does the tasks that it is offered, one after the other. The result of one that fails is None."""

    def __init__(self, config: "Config", tasks: IO[bytes], answers: IO[bytes], queue: ThreadPoolExecutor) -> None:
        self._tasks = tasks
        self._answers = answers
        self._queue = queue
        self._has_taken_one = False
        self.baselines = self._submit(functools.partial(_score_baselines, config))
        if config.is_built_in:
            self._submit(functools.partial(importlib.import_module, "aoi_agents.learning.agent"))  # and with it torch

    def offer(self, task: Callable[[], Any]) -> Future[Any] | None:
        """Take the task as it is now. Just one may wait for the baselines, which can need minutes."""
        if self._has_taken_one and not self.baselines.done():
            return None
        self._has_taken_one = True
        return self._submit(task)

    def _submit(self, task: Callable[[], Any]) -> Future[Any]:
        return self._queue.submit(self._result_of, pickle.dumps(task))

    def _result_of(self, task: bytes) -> Any:
        with contextlib.suppress(Exception):  # the run meets the same error itself, and reports it
            pickle.dump(task, self._tasks)
            self._tasks.flush()
            return pickle.loads(pickle.load(self._answers))


@contextlib.contextmanager
def helping(config: "Config") -> Iterator[Helper | None]:
    """Yield a helper, if one would be of use."""
    from aoi_gym.basics.cores import usable_cores
    from aoi_gym.solvers import cache

    with contextlib.ExitStack() as ending:
        helper = None
        if config.total_steps >= _LEAST_STEPS and usable_cores() > config.threads and cache.is_writable():
            with contextlib.suppress(OSError):
                queue = ThreadPoolExecutor(1)
                helper = Helper(config, *ending.enter_context(_process(queue)), queue)
        yield helper


@contextlib.contextmanager
def _process(queue: ThreadPoolExecutor) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
    """Yield the way to the helper and the way back. In the end it is killed, whatever task is under way."""
    import psutil

    started = subprocess.Popen(
        [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
    )
    assert started.stdin is not None
    assert started.stdout is not None
    with contextlib.ExitStack() as ending:
        ending.callback(started.wait)
        ending.callback(started.stdout.close)
        ending.callback(_close, started.stdin)
        greeting = next((line for line in started.stdout if line.startswith(_READY)), None)
        if greeting is None:
            raise ChildProcessError("the helper did not start")
        process = psutil.Process(int(greeting.removeprefix(_READY)))
        if hasattr(os, "fork"):
            started.wait()
        try:
            yield started.stdin, started.stdout
        finally:
            with contextlib.suppress(psutil.Error):
                process.kill()
            queue.shutdown()


def _close(pipe: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # a task that was half sent has nobody to go to
        pipe.close()


def _serve(tasks: IO[bytes], answers: IO[bytes]) -> None:
    """Tasks are read in a thread, which also ends this process in the middle of one if the run's has died."""
    waiting: SimpleQueue[bytes] = SimpleQueue()

    def read() -> None:
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                waiting.put(pickle.load(tasks))
        os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    while True:
        answer = pickle.dumps(None)
        with contextlib.suppress(Exception):
            answer = pickle.dumps(pickle.loads(waiting.get())())
        pickle.dump(answer, answers)
        answers.flush()


def _score_baselines(config: "Config") -> None:
    """Do what the end of the run would."""
    from aoi_agents.runs.beside import compare, first_episodes, validation_levels
    from aoi_gym import episode_seeds

    scenario = config.build_scenario()
    scores = compare(config.env, "", scenario, *config.test.episodes_and_seed, {})
    validation_levels(scores, scenario, config)
    first_episodes(scores, scenario, episode_seeds(1, config.test.seed)[0])
    for task in config.other_tasks().values():
        compare(config.env, "", task, *config.test.episodes_and_seed, {})
