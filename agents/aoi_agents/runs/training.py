"""A whole run: train, test against the yardsticks, and write the folder."""

from collections.abc import Callable
from pathlib import Path

from aoi_agents.learning.interrupts import Interrupts, catching_interrupts
from aoi_agents.learning.settings import CurvePoint
from aoi_agents.reporting.tables import csv_text, export
from aoi_agents.runs import folder as run_folder
from aoi_agents.runs.comparison import Comparison, compare
from aoi_agents.runs.config import Config
from aoi_agents.runs.fingerprint import Fingerprint
from aoi_agents.runs.folder import Run
from aoi_gym import InputError, Scenario, evaluate
from aoi_gym.files.atomic import write_atomically
from aoi_gym.simulation.batch import check_num_envs

Progress = Callable[[int, list[CurvePoint]], None]


def trainable_scenario(config: Config) -> Scenario:
    """Build the scenario, and refuse what cannot be trained before anything is written."""
    config.check_trainable()
    scenario = config.build_scenario()
    check_num_envs(scenario, config.num_envs)
    for trace in scenario.traces:
        if trace.split and not trace.windows(scenario.horizon).are_apart:
            raise InputError(
                f"{trace.file} lasts {trace.length:g} units of time, too short to keep training, validation and test "
                f"windows apart: that takes four episodes. Lower the horizon to {trace.length / 4:g}, or set "
                "split: false to test on the training data."
            )
    return scenario


def start(
    config: Config, folder: Path, on_progress: Progress = lambda *_: None, planned: Fingerprint | None = None
) -> Comparison:
    """Train in a new folder. A benchmark gives the scenario as it was `planned`, earlier and elsewhere."""
    scenario = trainable_scenario(config)
    if planned is not None and (differences := planned.differences(Fingerprint.of(scenario))):
        raise InputError(
            f"the scenario here is not the one that the benchmark began with: {', '.join(differences)} has changed. "
            "Give every worker the same trace files, and keep them as they are."
        )
    run_folder.check_vacant(folder, config)  # before a lock file is left in somebody's folder
    with catching_interrupts(_advice(folder)) as interrupts, run_folder.locked(folder):
        return _complete(Run.create(folder, config, scenario), scenario, interrupts, on_progress)


def resume(run: Run, on_progress: Progress = lambda *_: None) -> Comparison:
    """Go on from the last checkpoint, or from the start if there is none. A finished run is only scored again."""
    scenario = trainable_scenario(run.config)
    run.check_unchanged(Fingerprint.of(scenario))
    with catching_interrupts(_advice(run.folder)) as interrupts, run_folder.locked(run.folder):
        run = Run(run.folder)  # another process may have finished it before the lock was free
        if run.results is not None:
            return _test(run.config, scenario, run.agent())
        return _complete(run, scenario, interrupts, on_progress)


def _advice(folder: Path) -> str:
    return f"To go on from the last checkpoint: {run_folder.resume_command(folder)}"


def _complete(run: Run, scenario: Scenario, interrupts: Interrupts, on_progress: Progress) -> Comparison:
    # These take seconds to import, so the folder is claimed, and bad input refused, before.
    from aoi_agents.learning.tensors import WEIGHTS_FORMAT, write_tensors
    from aoi_agents.learning.trainer import Trainer, torch_settings
    from aoi_agents.runs.report import write_run_report

    config = run.config
    folder = run.folder
    trainer = Trainer(
        config, scenario, folder / run_folder.CHECKPOINT, folder / run_folder.LOGS, interrupts, on_progress
    )
    trainer.train()
    best = min(trainer.curve, key=lambda point: point.mean_age)
    write_tensors(folder / run_folder.WEIGHTS, trainer.best_weights, {"steps": best.steps}, WEIGHTS_FORMAT)
    write_atomically(folder / run_folder.MODEL, trainer.model_zip())
    write_atomically(folder / "curve.csv", csv_text(CurvePoint._fields, trainer.curve))

    with torch_settings(config.threads):
        comparison = _test(config, scenario, trainer.agent)
        write_run_report(run, comparison, trainer.agent, trainer.curve)
    scores = comparison.scores
    rows = zip(scores[config.algorithm].episode_seeds, *(score.ages.tolist() for score in scores.values()), strict=True)
    write_atomically(folder / run_folder.EPISODES, csv_text(["episode_seed", *scores], rows))
    for suffix in ("md", "csv", "tex"):
        export([comparison.table()], folder / f"table.{suffix}")
    last = trainer.curve[-1]
    training = {"seed": config.seed, "steps": last.steps, "seconds": last.seconds, "best_at_steps": best.steps}
    run_folder.write_json(folder / run_folder.RESULTS, comparison.to_dict() | {"training": training})
    return comparison


def _test(config: Config, scenario: Scenario, agent: object) -> Comparison:
    score = evaluate(agent, scenario, config.test.episodes, config.test.seed)
    return compare(
        config.env, config.title, scenario, config.test.episodes, config.test.seed, {config.algorithm: score}
    )
