"""A process that works for a run on another core while a built-in learner trains.

It scores the baselines and yardsticks, which reach the run through the cache, and then takes the run's validations
and a part of its report. If it fails, nothing is lost: the run does the work itself. A learner of the user's gets
none, as it should find its process as a plain script would.
"""

import contextlib
import importlib
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import Any

from aoi_agents.config.loading import Config
from aoi_agents.train.beside import compare, first_episodes, validation_levels
from aoi_gym import episode_seeds
from aoi_gym.mdp import cache

_LEAST_STEPS = 100_000  # a shorter run is over before another process has started


class Helper:
    """Does the tasks that it is offered, one after the other."""

    def __init__(self, config: Config, pool: ProcessPoolExecutor) -> None:
        self._pool = pool
        self.baselines = pool.submit(_score_baselines, config)
        self.ready = pool.submit(_import_torch)

    def offer(self, task: Callable[[], Any]) -> Future[Any] | None:
        """Take the task as it is now, unless it would have to wait for the baselines, which can need minutes."""
        if self.ready.done():
            with contextlib.suppress(BrokenExecutor):
                return self._pool.submit(_do, pickle.dumps(task))
        return None


@contextlib.contextmanager
def helping(config: Config) -> Iterator[Helper | None]:
    """Yield a helper, if one would be of use. In the end it is killed, whatever task is under way."""
    import joblib

    is_long = config.is_built_in and config.total_steps >= _LEAST_STEPS
    if not (is_long and joblib.cpu_count() > config.threads and cache.is_writable()):
        yield None
        return
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _begin) as pool:
        try:
            yield Helper(config, pool)
        finally:
            for process in set(multiprocessing.active_children()) - others:
                process.kill()


def _begin() -> None:
    """The run alone answers Ctrl-C and prints, and the helper ends with it."""

    def follow_run() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["OMP_NUM_THREADS"] = "1"
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    threading.Thread(target=follow_run, daemon=True).start()


def _do(task: bytes) -> Any:
    return pickle.loads(task)()


def _import_torch() -> None:
    importlib.import_module("aoi_agents.train.sb3.agent")


def _score_baselines(config: Config) -> None:
    """Do what the end of the run would."""
    scenario = config.build_scenario()
    scores = compare(config.env, "", scenario, *config.test.episodes_and_seed, {})
    validation_levels(scores, scenario, config)
    first_episodes(scores, scenario, episode_seeds(1, config.test.seed)[0])
    for task in config.other_tasks().values():
        compare(config.env, "", task, *config.test.episodes_and_seed, {})
