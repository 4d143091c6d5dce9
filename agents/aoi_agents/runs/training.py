"""A whole run from a config: train, test against the yardsticks, and write the folder."""

import contextlib
import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from aoi_agents.learning.interrupts import Interrupts, catching_interrupts
from aoi_agents.learning.settings import SCRIPT
from aoi_agents.learning.supervisor import Progress, Supervisor
from aoi_agents.runs import folder as run_folder
from aoi_agents.runs import provenance, users_code
from aoi_agents.runs.active import ActiveRun, OnResults, Unfinished, active_run
from aoi_agents.runs.comparison import Comparison
from aoi_agents.runs.config import Config
from aoi_agents.runs.fingerprint import Fingerprint
from aoi_agents.runs.folder import Run
from aoi_agents.runs.results import compare_run, write_report
from aoi_agents.runs.trial import Trial
from aoi_agents.runs.versions import Code
from aoi_gym import Evaluation, InputError, Scenario, evaluate
from aoi_gym.errors import located
from aoi_gym.files.atomic import write_atomically
from aoi_gym.scoring.randomness import own_global_generators


@dataclass(frozen=True)
class Plan:
    """A run's inputs beyond its config, as they were when it was asked for: perhaps hours ago, on another machine."""

    fingerprint: Fingerprint
    source: bytes | None  # of the learner's file, if the config names one
    has_report: bool = True  # otherwise `train --resume` makes its figures, for whoever wants them

    @classmethod
    def of(cls, config: Config) -> Self:
        """Refuse what cannot be trained. This imports the learner, so the config must be the user's own."""
        plan = cls(Fingerprint.of(config.trainable_scenario()), users_code.source_of(config.algorithm))
        _learner(config, plan.source)
        return plan

    def code(self, config: Config) -> Code:
        """Return what a run would record of the learner's file."""
        return provenance.learner_code(users_code.file_in(config.algorithm), self.source, config.seed)


class Watchers(NamedTuple):
    """Who follows a run: its validations, and its table as soon as there is one."""

    on_progress: Progress = lambda *_: None
    on_results: OnResults = lambda _: None


_UNWATCHED = Watchers()


def start(
    config: Config, folder: Path, watchers: Watchers = _UNWATCHED, plan: Plan | None = None, helped: bool = False
) -> Comparison:
    """With `helped`, another process scores the baselines and validates meanwhile."""
    plan = plan or Plan.of(config)
    scenario = config.trainable_scenario()
    if differences := plan.fingerprint.differences(Fingerprint.of(scenario)):
        raise InputError(
            f"the scenario here is not the one that the benchmark began with: {', '.join(differences)} has changed. "
            "Give every worker the same trace files, and keep them as they are."
        )
    return _complete(folder, config, "refuse", scenario, plan, watchers, helped)


def resume(
    run: Run,
    watchers: Watchers = _UNWATCHED,
    trust: bool = False,
    plan: Plan | None = None,
    helped: bool = False,
    config: Config | None = None,
) -> Comparison:
    """Go on from the last checkpoint, or else from the start. A finished run gets its report, if it lacks one.

    The folder may be somebody else's, so a learner that it names is imported only with `trust`. A `config` that
    equals the run's own says where its files lie now.
    """
    config = run.config = config or run.config
    scenario = config.trainable_scenario()
    run.check_unchanged(Fingerprint.of(scenario))
    if run.results is not None:
        comparison = compare_run(config, _score_again(run, scenario), run.results["training"]["steps"])
        watchers.on_results(comparison)
        if not run.has_report:
            with run_folder.locked(run.folder):
                write_report(run, comparison)
        return comparison
    if config.algorithm == SCRIPT:
        raise InputError(f"{run.folder} was begun by a script, with Trial. Run that script again: it starts over.")
    if not config.is_built_in and not trust:
        raise InputError(f"going on with {run.folder} would run {config.algorithm}. If you trust that, add --trust.")
    unfinished: Unfinished = "resume" if config.is_built_in else "restart"
    return _complete(run.folder, config, unfinished, scenario, plan or Plan.of(config), watchers, helped)


def _score_again(run: Run, scenario: Scenario) -> Evaluation:
    if run.config.is_built_in:
        return evaluate(run.agent(), scenario, run.config.test.episodes, run.config.test.seed)
    return run.stored_score(scenario)


def _advice(folder: Path, config: Config) -> str:
    if config.is_built_in:
        return f"To go on from the last checkpoint: {run_folder.resume_command(folder)}"
    return f"This learner has no checkpoints. To start it again: {run_folder.resume_command(folder)} --trust"


def _learner(config: Config, source: bytes | None) -> Any:
    """Return the function or class that the config names, or None for a built-in algorithm."""
    if config.is_built_in:
        return None
    if config.algorithm == SCRIPT:
        raise InputError(f"algorithm: {SCRIPT} marks a run that a script made with Trial. Run that script instead.")
    with located("algorithm"):
        learner = users_code.load_object(config.algorithm, source)
        if not callable(learner):
            raise InputError(f"{config.algorithm} is neither a function nor a class")
    if inspect.isclass(learner):
        from aoi_agents.learning.own_class import check_class

        check_class(learner, config)
    return learner


def _complete(
    folder: Path,
    config: Config,
    unfinished: Unfinished,
    scenario: Scenario,
    plan: Plan,
    watchers: Watchers,
    helped: bool,
) -> Comparison:
    with (
        catching_interrupts(_advice(folder, config)) as interrupts,
        active_run(
            folder, config, scenario, unfinished, helped=helped, on_progress=watchers.on_progress, interrupts=interrupts
        ) as active,
        contextlib.chdir(Path.cwd()),
    ):
        # Torch takes seconds to import, so the folder is claimed, and bad input refused, before.
        from aoi_agents.learning.callbacks import torch_settings

        with torch_settings(config.threads):
            if config.is_built_in:
                _train_built_in(active.run, active.supervisor, interrupts)
            else:
                _train_own(active, plan, interrupts)
            comparison = active.finish(watchers.on_results, plan.has_report)
    assert comparison is not None
    return comparison


def _train_built_in(run: Run, supervisor: Supervisor, interrupts: Interrupts) -> None:
    from aoi_agents.learning.algorithms import model_zip
    from aoi_agents.learning.tensors import WEIGHTS_FORMAT, write_tensors
    from aoi_agents.learning.trainer import Trainer

    trainer = Trainer(supervisor, run.folder / run_folder.CHECKPOINT, interrupts)
    trainer.train()
    facts = {"steps": supervisor.best_point.steps, "centre": trainer.best_centre}
    write_tensors(run.folder / run_folder.WEIGHTS, trainer.best_weights, facts, WEIGHTS_FORMAT)
    write_atomically(run.folder / run_folder.MODEL, model_zip(trainer.model, supervisor.scenario))


def _train_own(active: ActiveRun, plan: Plan, interrupts: Interrupts) -> None:
    from aoi_agents.learning.algorithms import model_zip
    from aoi_agents.learning.own_class import train_class

    run, supervisor, config = active.run, active.supervisor, active.run.config
    learner = _learner(config, plan.source)
    supervisor.start_clock()
    (run.folder / run_folder.ERROR).unlink(missing_ok=True)
    run.note_code(plan.code(config) | provenance.imported_code(config.seed))
    users_code.enter_working_folder(users_code.file_in(config.algorithm))
    interrupts.enforcing = True
    try:
        with users_code.with_traceback(), own_global_generators(config.small_seed):
            if not inspect.isclass(learner):
                learner(Trial(active))
            elif (model := train_class(learner, supervisor)) is not None:
                write_atomically(run.folder / run_folder.MODEL, model_zip(model, supervisor.scenario))
            supervisor.check_may_go_on()
            supervisor.validate_last()
        run.note_code(provenance.imported_code(config.seed))
    except users_code.LearnerError as error:
        supervisor.check_may_go_on()  # then the failure is not the learner's own
        write_atomically(run.folder / run_folder.ERROR, f"{error}\n")
        raise
