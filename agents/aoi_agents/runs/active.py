"""A run's life, from the lock on its folder to its report. `training.py` and `Trial` both go through it."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Literal

from aoi_agents.learning.interrupts import Interrupts
from aoi_agents.learning.settings import CurvePoint
from aoi_agents.learning.supervisor import Progress, Supervisor
from aoi_agents.reporting.tables import csv_text
from aoi_agents.runs import folder as run_folder
from aoi_agents.runs.comparison import Comparison
from aoi_agents.runs.config import Config
from aoi_agents.runs.folder import Run
from aoi_agents.runs.helper_process import Helper, helping
from aoi_agents.runs.results import compare_run, results_of, write_numbers, write_report
from aoi_gym import Scenario
from aoi_gym.basics.validation import Json
from aoi_gym.files.atomic import write_atomically

Unfinished = Literal["refuse", "restart", "resume"]
OnResults = Callable[[Comparison], None]


class ActiveRun:
    """A run that is under way in this process. `active_run` makes one.

    Attributes:
        results: the content of `results.json`, once `finish` has worked it out, even if it could not be stored.
    """

    def __init__(self, run: Run, supervisor: Supervisor, helper: Helper | None) -> None:
        self.run = run
        self.supervisor = supervisor
        self.results: Json | None = None
        self._helper = helper

    def finish(self, on_results: OnResults, has_report: bool = True) -> Comparison | None:
        """Test the best policy, if the run has a test, and write the numbers and then the report.

        `on_results` is called as soon as the numbers are stored, or have failed to be.
        """
        run, supervisor = self.run, self.supervisor
        tested = supervisor.conclude()
        if self._helper:
            self._helper.baselines.result()
        comparison = compare_run(run.config, tested.evaluation, supervisor.steps) if tested else None
        self.results = results_of(run.config, supervisor, comparison)
        try:
            supervisor.check_may_go_on()
            write_atomically(run.folder / run_folder.CURVE, csv_text(CurvePoint._fields, supervisor.curve))
            if tested and comparison:
                write_numbers(run, comparison, tested.actions, self.results)
            else:
                run_folder.write_json(run.folder / run_folder.RESULTS, self.results)
        finally:
            if comparison:
                on_results(comparison)
        if comparison and has_report:
            write_report(run, comparison)
        return comparison


@contextlib.contextmanager
def active_run(
    folder: Path,
    config: Config,
    scenario: Scenario,
    unfinished: Unfinished,
    *,
    files: Mapping[Path, bytes] | None = None,
    is_tested: bool = True,
    helped: bool = False,
    on_progress: Progress = lambda *_: None,
    interrupts: Interrupts | None = None,
) -> Iterator[ActiveRun]:
    """Hold a folder, and supervise the run in it.

    Args:
        unfinished: what to do with an unfinished run of the same config. A finished one is never overwritten.
        files: traces from memory, which the config names at these paths.
        helped: have another process score the baselines and validate meanwhile.
    """
    may_take_over = unfinished != "refuse"
    run_folder.check_may_begin(
        folder, config, scenario, may_take_over
    )  # before a lock file is left in somebody's folder
    folder = folder.absolute()  # a learner may change the working folder
    with run_folder.locked(folder) as check_held:
        run_folder.check_may_begin(folder, config, scenario, may_take_over)
        for path, content in (files or {}).items():
            write_atomically(path, content)
        scenario = config.trainable_scenario() if files else scenario
        run = Run(folder) if unfinished == "resume" else Run.create(folder, config, scenario)
        run.config = config  # equal to its own, but its files may have moved

        def check() -> None:
            if interrupts is not None and not interrupts.deferring:
                interrupts.check()
            check_held()
            if not (folder / run_folder.RECORD).exists():
                raise run_folder.IncompleteError(f"{folder} was emptied while it was in use")

        test, logs = (config.test, folder / run_folder.LOGS) if is_tested else (None, None)
        with helping(config) if helped else contextlib.nullcontext() as helper:
            supervisor = Supervisor(scenario, config, test, logs, on_progress, helper.offer if helper else None)
            supervisor.check_may_go_on = check
            with contextlib.closing(supervisor):
                yield ActiveRun(run, supervisor, helper)
                check()
