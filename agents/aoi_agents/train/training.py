"""A whole run from a config: train, test against the yardsticks, and write the folder."""

import contextlib
import gc
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from aoi_agents.config import users_code
from aoi_agents.config.loading import Config
from aoi_agents.config.settings import SCRIPT
from aoi_agents.results import folder as run_folder
from aoi_agents.results.folder import Names, Run
from aoi_agents.results.scores import TaskScores
from aoi_agents.results.versions import Code
from aoi_agents.train import provenance, writing
from aoi_agents.train.active import ActiveRun, Unfinished, Watchers, write_report
from aoi_agents.train.trial import Trial
from aoi_gym import InputError
from aoi_gym.core import Fingerprint, located
from aoi_gym.scoring import own_global_generators

_UNWATCHED = Watchers()
_USUAL_THRESHOLD = 2000  # of the garbage collector, as in Python 3.13


@dataclass(frozen=True)
class Plan:
    """A run's inputs beyond its config, as they were when it was asked for: perhaps hours ago, on another machine."""

    fingerprint: Fingerprint
    source: bytes | None  # of the learner's file, if the config names one
    listed_as: Names | None = None  # by a benchmark

    @classmethod
    def of(cls, config: Config) -> Self:
        """Refuse what cannot be trained. This imports the learner, so the config must be the user's own."""
        plan = cls(config.trainable_scenario().fingerprint, users_code.source_of(config.algorithm))
        _learner(config, plan.source)
        return plan

    def code(self, config: Config) -> Code:
        """Return what a run would record of the learner's file."""
        return provenance.learner_code(users_code.file_in(config.algorithm), self.source)


def start(
    config: Config, folder: Path, watchers: Watchers = _UNWATCHED, plan: Plan | None = None, helped: bool = False
) -> TaskScores:
    """With `helped`, another process scores the baselines and validates meanwhile.

    A run of a benchmark gets no report of its own, which few would open. `train --resume` makes it.
    """
    config.check_name()
    plan = plan or Plan.of(config)
    scenario = config.trainable_scenario()
    config.check_no_leak(scenario)
    if differences := plan.fingerprint.differences(scenario.fingerprint):
        raise InputError(
            f"the scenario here is not the one that the benchmark began with: {', '.join(differences)} has changed. "
            "Give every worker the same trace files, and keep them as they are."
        )
    active = ActiveRun(folder, config, scenario, "refuse", watchers, listed_as=plan.listed_as, helped=helped)
    return _complete(active, plan)


def resume(
    run: Run, watchers: Watchers = _UNWATCHED, trust: bool = False, plan: Plan | None = None, helped: bool = False
) -> TaskScores:
    """Go on from the last checkpoint, or else from the start. A finished run gets its report, if it lacks one.

    The folder may be somebody else's, so a learner that it names is imported only with `trust`.
    """
    config = run.config
    scenario = config.trainable_scenario()
    run.check_unchanged(scenario.fingerprint)
    if run.is_finished:
        watchers.on_results(scores := TaskScores.of_run(run))
        if not run.has_report:
            with writing.locked(run.folder):
                write_report(run)
        return scores
    if config.algorithm == SCRIPT:
        raise InputError(f"{run.folder} was begun by a script, with Trial. Run that script again: it starts over.")
    if not config.is_built_in and not trust:
        raise InputError(f"going on with {run.folder} would run {config.algorithm}. If you trust that, add --trust.")
    unfinished: Unfinished = "resume" if config.is_built_in else "restart"
    active = ActiveRun(run.folder, config, scenario, unfinished, watchers, listed_as=run.listed_as, helped=helped)
    return _complete(active, plan or Plan.of(config))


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
        from aoi_agents.train.sb3.own_class import check_class

        check_class(learner, config)
    return learner


def _complete(run: ActiveRun, plan: Plan) -> TaskScores:
    with run, contextlib.chdir(Path.cwd()):
        # Torch takes seconds to import, so the folder is claimed, and bad input refused, before.
        from aoi_agents.train.sb3.callbacks import torch_threads

        with torch_threads(run.config.threads):
            if run.config.is_built_in:
                _train_built_in(run)
            else:
                _train_own(run, plan)
            scores = run.finish(has_report=plan.listed_as is None)
    assert scores is not None
    return scores


def _train_built_in(run: ActiveRun) -> None:
    from aoi_agents.train.sb3.algorithms import model_zip
    from aoi_agents.train.sb3.trainer import Trainer
    from aoi_agents.train.tensors import WEIGHTS_FORMAT, write_tensors

    trainer = Trainer(run.selection, run.folder / run_folder.CHECKPOINT, run.interrupts)
    trainer.train()
    facts = {"steps": run.selection.kept_point.steps, "centre": trainer.kept_centre}
    write_tensors(run.folder / run_folder.WEIGHTS, trainer.kept_weights, facts, WEIGHTS_FORMAT)
    run.write(run_folder.MODEL, model_zip(trainer.model, run.scenario))


def _train_own(run: ActiveRun, plan: Plan) -> None:
    import torch

    from aoi_agents.train.sb3.algorithms import model_zip
    from aoi_agents.train.sb3.own_class import train_class

    config = run.config
    learner = _learner(config, plan.source)
    run.selection.start_clock()
    (run.folder / run_folder.ERROR).unlink(missing_ok=True)
    run.note_code(plan.code(config) | provenance.imported_code())
    users_code.enter_working_folder(users_code.file_in(config.algorithm))
    try:
        with users_code.with_traceback(), own_global_generators(config.small_seed), _usual_collections():
            torch.manual_seed(config.small_seed)  # on every kind of device
            if not inspect.isclass(learner):
                learner(Trial(run))
            elif (model := train_class(learner, run.selection)) is not None:
                run.write(run_folder.MODEL, model_zip(model, run.scenario))
            run.check()
            run.selection.validate_last()
        run.note_code(provenance.imported_code())
    except users_code.LearnerError as error:
        run.check()  # after an interrupt, the failure is not the learner's own
        run.write(run_folder.ERROR, f"{error}\n")
        raise


@contextlib.contextmanager
def _usual_collections() -> Iterator[None]:
    """The command collects garbage seldom, which is fast. A learner that leaves tensors in cycles would fill memory."""
    with contextlib.ExitStack() as restore:
        restore.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(min(gc.get_threshold()[0], _USUAL_THRESHOLD))
        yield
