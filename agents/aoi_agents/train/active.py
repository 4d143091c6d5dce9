"""The owner of a run, from the lock on its folder to its report. `training.py` and `Trial` both hand it a learner."""

import contextlib
import functools
import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from types import TracebackType
from typing import Literal, NamedTuple, Self

from aoi_agents.baselines.catalogue import YARDSTICKS
from aoi_agents.config.loading import Config
from aoi_agents.config.settings import SCRIPT, CurvePoint
from aoi_agents.report.findings import policy_note
from aoi_agents.report.kinds import report_of
from aoi_agents.report.run_table import table_of, tables_of
from aoi_agents.report.tables import csv_text, export
from aoi_agents.results import folder as run_folder
from aoi_agents.results.curves import Curve
from aoi_agents.results.folder import Names, Run
from aoi_agents.results.scores import TaskScores, step_notes, title_elsewhere
from aoi_agents.results.versions import Code
from aoi_agents.train import kept, writing
from aoi_agents.train.beside import as_json, by_source, compare, first_episodes, validation_levels
from aoi_agents.train.helper_process import Helper, helping
from aoi_agents.train.interrupts import Interrupts, catching_interrupts
from aoi_agents.train.loading import agent_of_run
from aoi_agents.train.selection import ModelSelection, Progress
from aoi_agents.train.writing import IncompleteError
from aoi_gym import Evaluation, Task
from aoi_gym.core import Json
from aoi_gym.core.files.atomic import write_atomically
from aoi_gym.scoring import Scored

Unfinished = Literal["refuse", "restart", "resume"]


class Watchers(NamedTuple):
    """Who follows a run: its validations, and its scores as soon as there are any."""

    on_progress: Progress = lambda *_: None
    on_results: Callable[[TaskScores], None] = lambda _: None


class ActiveRun:
    """A run that is under way in this process, as a context manager.

    Args:
        unfinished: what to do with an unfinished run of the same config. A finished one is never overwritten.
        files: traces from memory, which the config names at these paths.
        listed_as: its names in the benchmark that it is a part of.
        helped: have another process score the baselines and validate meanwhile.

    Attributes:
        results: the content of `results.json`, once `finish` has worked it out, even if it could not be stored.
        scores: from then on too, if the run has a test.
    """

    def __init__(
        self,
        folder: Path,
        config: Config,
        scenario: Task,
        unfinished: Unfinished,
        watchers: Watchers,
        *,
        files: Mapping[Path, bytes] | None = None,
        is_tested: bool = True,
        listed_as: Names | None = None,
        helped: bool = False,
    ) -> None:
        self.folder = folder.absolute()  # a learner may change the working folder
        self.config = config
        self.scenario = scenario
        self.results: Json | None = None
        self.scores: TaskScores | None = None
        self._folder_as_given = folder
        self._unfinished = unfinished
        self._watchers = watchers
        self._files = files or {}
        self._is_tested = is_tested
        self._listed_as = listed_as
        self._helped = helped

    def __enter__(self) -> Self:
        config = self.config
        self._check_may_begin()  # before a lock file is left in somebody's folder
        with contextlib.ExitStack() as held:
            self.interrupts = Interrupts()  # a script keeps its own handlers of signals
            if config.algorithm != SCRIPT:
                self.interrupts = held.enter_context(catching_interrupts(self._advice()))
            self._check_held = held.enter_context(writing.locked(self.folder))
            self._check_may_begin()
            for path, content in self._files.items():
                write_atomically(path, content)
            if self._files:
                self.scenario = config.trainable_scenario()
            if self._unfinished == "resume":
                self._record = Run(self.folder).record
            else:
                self._record = writing.new_record(config, self.scenario, self._listed_as)
                self.write(run_folder.CONFIG, config.to_yaml())
                writing.write_json(self.folder / run_folder.RECORD, self._record)
            self._helper = held.enter_context(helping(config)) if self._helped else None
            self.selection = ModelSelection(
                self.scenario,
                config,
                config.test if self._is_tested else None,
                self.folder / run_folder.LOGS if self._is_tested else None,
                self._watchers.on_progress,
                self._helper.offer if self._helper else None,
                self._check_interrupts,
                self._check_folder,
                config.other_tasks(),
            )
            held.callback(self.selection.close)
            self._held = held.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if error is not None:
            self._held.__exit__(kind, error, traceback)
            return
        with self._held:
            self.check()

    def check(self) -> None:
        """Raise if the run was interrupted, whatever its learner has made of that, or if its folder is gone."""
        self._check_interrupts()
        self._check_folder()

    def _check_interrupts(self) -> None:
        if not self.interrupts.deferring:
            self.interrupts.check()

    def _check_folder(self) -> None:
        self._check_held()
        if not (self.folder / run_folder.RECORD).exists():
            raise IncompleteError(f"{self.folder} was emptied while it was in use")

    def write(self, name: str, content: bytes | str) -> None:
        write_atomically(self.folder / name, content)

    def note_code(self, code: Code) -> None:
        """Record the files of the user's that have been imported since the last call."""
        if code.keys() - self._record["code"].keys():
            self._record["code"] = code | self._record["code"]
            writing.write_json(self.folder / run_folder.RECORD, self._record)

    def finish(self, has_report: bool = True) -> TaskScores | None:
        """Test the kept policy, if the run has a test, and write the numbers and then the report."""
        config, selection = self.config, self.selection
        tests = selection.conclude()
        tested, elsewhere = (tests.scored, tests.elsewhere) if tests else (None, {})
        failures = self._notes_of_failures(elsewhere)
        if self._helper:
            self._helper.baselines.exception()  # waits. If it has failed, the run meets the same error
        scores = None
        levels: dict[str, float] = {}
        if tested is not None:
            own = {config.label: tested.evaluation}
            scores = compare(
                config.env,
                config.title,
                self.scenario,
                *config.test.episodes_and_seed,
                own,
            )
            scores.mark(config.label, own_rewards=selection.counter.saw_own_rewards)
            levels = validation_levels(scores, self.scenario, config)
            level = levels.get(scores.floor or "", math.nan)
            scores = replace(scores, curve=Curve(selection.curve, level, selection.keep, scores.near_zero))
            scores.remarks.extend(step_notes(config.label, selection.steps, selection.steps_are_stated, config))
            if sources := by_source(
                scores, self.scenario, config.label, tested.actions, tested.evaluation.episode_seeds
            ):
                scores = replace(scores, facts=scores.facts.model_copy(update={"sources": sources}))
            scores = replace(scores, elsewhere=tuple(self._scores_elsewhere(elsewhere, scores.title)))
            scores.remarks.extend(failures)
        self.scores = scores
        self.results = self._results_of(scores, levels, failures)
        if tests and tests.thresholds:
            self.results["training"]["thresholds"] = tests.thresholds
        try:
            self.check()
            self.write(run_folder.CURVE, csv_text(CurvePoint._fields, selection.curve))
            if tested and scores:
                self._write_episodes(tested, scores)
            if not config.is_built_in and selection.kept and (weights := kept.to_bytes(selection.kept)):
                self.write(run_folder.POLICY, weights)
            writing.write_json(self.folder / run_folder.RESULTS, self.results)  # which marks it as finished
        finally:
            if scores:
                self._watchers.on_results(scores)
        if scores and has_report:
            write_report(Run(self.folder, config), self._helper)
        return scores

    def _scores_elsewhere(self, elsewhere: Mapping[str, Evaluation | str], trained_on: str) -> Iterator[TaskScores]:
        config, selection = self.config, self.selection
        for name, tested in elsewhere.items():
            if not isinstance(tested, str):
                stated, title = config.on_other_task(name).stated, title_elsewhere(name, trained_on)
                task, own = selection.other_tasks[name], {config.label: tested}
                scores = compare(stated.env, title, task, *config.test.episodes_and_seed, own)
                scores.mark(config.label, own_rewards=selection.counter.saw_own_rewards)
                yield replace(scores, facts=scores.facts.model_copy(update={"test_on": name}), stated=stated)

    def _notes_of_failures(self, elsewhere: Mapping[str, Evaluation | str]) -> list[str]:
        failed = {name: reason for name, reason in elsewhere.items() if isinstance(reason, str)}
        return [
            policy_note(self.config.label, f"its test on {name} failed: {reason}") for name, reason in failed.items()
        ]

    def _check_may_begin(self) -> None:
        writing.check_may_begin(self._folder_as_given, self.config, self.scenario, self._unfinished != "refuse")

    def _advice(self) -> str:
        command = run_folder.resume_command(self._folder_as_given)
        if self.config.is_built_in:
            return f"To go on from the last checkpoint: {command}"
        return f"This learner has no checkpoints. To start it again: {command} --trust"

    def _results_of(self, scores: TaskScores | None, levels: Mapping[str, float], failures: list[str]) -> Json:
        config, selection = self.config, self.selection
        training = {
            "seed": config.seed,
            "steps": selection.steps,
            "steps_are_stated": selection.steps_are_stated,
            "own_rewards": selection.counter.saw_own_rewards,
            "steps_past_budget": max(selection.steps - config.total_steps, 0),
            "seconds": selection.curve[-1].seconds,
            "tested": selection.keep,
            "failed_tests": failures,
            "best_at_steps": selection.best_point.steps,
            "best_validation_age": selection.best_point.mean_age if self.scenario.has_age else None,
            "best_validation_cost": selection.best_point.mean_cost,
            "last_validation_cost": selection.curve[-1].mean_cost,
            "yardsticks_on_validation": {name: level for name, level in levels.items() if name in YARDSTICKS},
            "baselines_on_validation": {name: level for name, level in levels.items() if name not in YARDSTICKS},
        }
        notes = [policy_note(config.label, note) for note in selection.validation_notes]
        untested = {"format": run_folder.RESULTS_FORMAT, "env": config.env, "policies": {}, "notes": notes}
        tests = as_json(scores) | {"other_tests": list(map(as_json, scores.elsewhere))} if scores else untested
        return json.loads(json.dumps(tests | {"training": training}))

    def _write_episodes(self, tested: Scored, scores: TaskScores) -> None:
        seeds = tested.evaluation.episode_seeds
        for number, test in enumerate((scores, *scores.elsewhere)):
            rows = zip(seeds, *test.by_episode.values(), strict=True)
            self.write(run_folder.episodes_file(number), csv_text(["episode_seed", *test.by_episode], rows))
        others = first_episodes(scores, self.scenario, seeds[0])
        self.write(run_folder.ACTIONS, writing.npz({"actions": tested.actions, **others}))


class ReportError(IncompleteError):
    """The scores are stored, but their report is not."""


def write_report(run: Run, helper: Helper | None = None) -> None:
    """Write a finished run's tables, figures and page, from what its folder holds."""
    try:
        scores = TaskScores.of_run(run)
        kind = report_of(run.config.build_scenario())
        analysis = functools.partial(kind.analysis, run, scores)
        elsewhere = helper and helper.offer(analysis)
        for suffix in ("md", "csv", "tex"):
            export([table_of(scores)] if suffix == "csv" else tables_of(scores), run.folder / f"table.{suffix}")
        from aoi_agents.report.run_page import write_run_report  # slow to import

        agent = agent_of_run(run) if run.config.is_built_in else None
        write_run_report(
            run,
            scores,
            kind,
            agent,
            lambda: elsewhere.result() if elsewhere and not elsewhere.exception() else analysis(),
        )
    except Exception as error:
        raise ReportError(
            f"the scores are in {run.folder / run_folder.RESULTS}, but the report could not be made "
            f"({type(error).__name__}: {error}). To make it, run in a shell: {run_folder.resume_command(run.folder)}"
        ) from error


def show_results(scores: TaskScores, folder: Path) -> None:
    """The table need not wait for the figures, which take some seconds more."""
    print(f"The run is in {folder}; in a moment, open {folder / run_folder.REPORT}\n", file=sys.stderr)
    for number, table in enumerate(tables_of(scores)):
        print(end="\n" * bool(number))
        table.print()
