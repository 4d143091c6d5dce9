"""Scoring the baselines and yardsticks on another core while a learner trains. They reach the run through the cache."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator

from aoi_agents import catalogue
from aoi_agents.runs.comparison import compare
from aoi_agents.runs.config import Config
from aoi_gym import UnavailableError
from aoi_gym.basics.cores import usable_cores
from aoi_gym.theory import cache

_LEAST_STEPS = 100_000  # a shorter run is over before another process has started


@contextlib.contextmanager
def preparing(config: Config) -> Iterator[Callable[[], object]]:
    """Yield a function that waits for the helper. If that fails, nothing is lost: the run does the work itself."""
    if config.total_steps < _LEAST_STEPS or usable_cores() <= config.threads or not cache.is_writable():
        yield lambda: None
        return
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OMP_NUM_THREADS": "1"}
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, env=variables, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, bufsize=0
    ) as helper:
        try:
            with contextlib.suppress(OSError):
                assert helper.stdin is not None
                helper.stdin.write(config.model_dump_json().encode() + b"\n")
            yield helper.wait
        finally:
            helper.kill()


def serve() -> None:
    """The helper's side: do what the end of a run with the config on standard input would."""
    config = Config(**json.loads(sys.stdin.buffer.readline()))
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    scenario = config.build_scenario()
    comparison = compare(config.env, config.title, scenario, config.test.episodes, config.test.seed, {})
    for entry in comparison.drawn:
        with contextlib.suppress(UnavailableError):
            catalogue.score_of(entry, scenario, config.validation.episodes, config.seed, validation=True)


def _stop_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # returns when the pipe closes, however the parent ends
    os._exit(0)
