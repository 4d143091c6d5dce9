"""The end of a run: the comparison with the yardsticks, and the files that hold it."""

import contextlib
from collections.abc import Callable

from aoi_agents.catalogue import YARDSTICKS
from aoi_agents.learning.settings import CurvePoint
from aoi_agents.learning.supervisor import Supervisor
from aoi_agents.reporting.tables import csv_text, export
from aoi_agents.runs import folder as run_folder
from aoi_agents.runs.comparison import Comparison, compare
from aoi_agents.runs.config import Config
from aoi_agents.runs.folder import Run
from aoi_gym import Evaluation, UnavailableError
from aoi_gym.files.atomic import write_atomically


def compare_run(config: Config, score: Evaluation, steps: int) -> Comparison:
    test = config.test
    comparison = compare(config.env, config.title, score.scenario, test.episodes, test.seed, {config.label: score})
    if steps > config.total_steps:
        comparison.notes.append(budget_note(config.label, steps, config.total_steps))
    return comparison


def budget_note(name: str, steps: int, budget: int) -> str:
    return f"{name} took {steps:,} steps, {steps - budget:,} past its budget of {budget:,}."


def write_results(
    run: Run, supervisor: Supervisor, before_baselines: Callable[[], object] = lambda: None
) -> Comparison:
    """Test the best policy, and write all that a finished run has but its model."""
    from aoi_agents.runs.report import write_run_report  # slow to import

    config = run.config
    tested = supervisor.conclude()
    write_atomically(run.folder / run_folder.CURVE, csv_text(CurvePoint._fields, supervisor.curve))
    before_baselines()
    comparison = compare_run(config, tested.score, supervisor.steps)
    write_run_report(run, comparison, supervisor, tested.actions)
    scores = comparison.scores
    rows = zip(tested.score.episode_seeds, *(score.ages.tolist() for score in scores.values()), strict=True)
    write_atomically(run.folder / run_folder.EPISODES, csv_text(["episode_seed", *scores], rows))
    for suffix in ("md", "csv", "tex"):
        export([comparison.table()], run.folder / f"table.{suffix}")
    levels = {}
    for name in comparison.yardsticks:
        with contextlib.suppress(UnavailableError):
            levels[name] = supervisor.validation_level(YARDSTICKS[name])
    training = {
        "seed": config.seed,
        "steps": supervisor.steps,
        "steps_past_budget": max(supervisor.steps - config.total_steps, 0),
        "seconds": supervisor.curve[-1].seconds,
        "best_at_steps": supervisor.best_point.steps,
        "yardsticks_on_validation": levels,
    }
    run_folder.write_json(run.folder / run_folder.RESULTS, comparison.to_dict() | {"training": training})
    return comparison
