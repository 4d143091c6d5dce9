"""A process that works for a run on another core while its learner trains.

It scores the baselines and yardsticks, which reach the run through the cache, and then takes the run's validations,
half of its test and a part of its report. If it fails, nothing is lost: the run does the work itself.
"""

import contextlib
import functools
import importlib
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # the helper imports this module before it has limited NumPy's threads
    from aoi_agents.runs.config import Config

_LEAST_STEPS = 100_000  # a shorter run is over before another process has started


class Helper:
    """Does the tasks that it is offered, one after the other. The result of one that fails is None."""

    def __init__(self, config: "Config", process: ProcessPoolExecutor, queue: ThreadPoolExecutor) -> None:
        self._process = process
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
            return self._process.submit(_do, task).result()


@contextlib.contextmanager
def helping(config: "Config") -> Iterator[Helper | None]:
    """Yield a helper, if one would be of use."""
    from aoi_gym.basics.cores import usable_cores
    from aoi_gym.theory import cache

    with contextlib.ExitStack() as ending:
        helper = None
        if config.total_steps >= _LEAST_STEPS and usable_cores() > config.threads and cache.is_writable():
            with contextlib.suppress(OSError, NotImplementedError):  # some systems have no semaphores
                others = set(multiprocessing.active_children())
                process = ending.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare))
                queue = ending.enter_context(ThreadPoolExecutor(1))
                process.submit(int)  # starts the process
                for child in set(multiprocessing.active_children()) - others:
                    ending.callback(child.kill)  # an executor would wait for the task that is under way
                helper = Helper(config, process, queue)
        yield helper


def _prepare() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


def _do(task: bytes) -> Any:
    return pickle.loads(task)()


def _score_baselines(config: "Config") -> None:
    """Do what the end of the run would."""
    from aoi_agents.runs.comparison import compare
    from aoi_agents.runs.shown_beside import first_episodes, validation_levels
    from aoi_gym import episode_seeds

    scenario = config.build_scenario()
    scores = compare(config.env, config.title, scenario, *config.test.episodes_and_seed, {})
    validation_levels(scores, scenario, config)
    first_episodes(scores, scenario, episode_seeds(1, config.test.seed)[0])
