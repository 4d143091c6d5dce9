"""The end of a run: the comparison with the yardsticks, and the files that hold it."""

import contextlib
import io
import json
import sys
from pathlib import Path

import numpy as np

from aoi_agents.catalogue import YARDSTICKS
from aoi_agents.learning.supervisor import Supervisor
from aoi_agents.reporting.tables import csv_text, export
from aoi_agents.runs import folder as run_folder
from aoi_agents.runs.comparison import Comparison, compare, policy_note
from aoi_agents.runs.config import Config
from aoi_agents.runs.folder import Run
from aoi_gym import Evaluation, UnavailableError
from aoi_gym.basics.arrays import Actions
from aoi_gym.basics.validation import Json
from aoi_gym.files.atomic import write_atomically

_LEAST_OF_BUDGET = 0.9


def compare_run(config: Config, score: Evaluation, steps: int) -> Comparison:
    test = config.test
    comparison = compare(config.env, config.title, score.scenario, test.episodes, test.seed, {config.label: score})
    comparison.remarks.extend(budget_notes(config.label, steps, config))
    return comparison


def budget_notes(name: str, steps: int, config: Config) -> list[str]:
    """Say if a learner went past its budget, or stopped well short of it, as a script does that catches Ctrl-C."""
    budget = config.total_steps
    if steps > budget:
        effect = ", and is scored on what it had by then" if config.strict_budget else ""
        return [f"{name} took {steps:,} steps, {steps - budget:,} past its budget of {budget:,}{effect}."]
    if steps < _LEAST_OF_BUDGET * budget:
        return [f"{name} stopped early with seed {config.seed}, after {steps:,} steps of its budget of {budget:,}."]
    return []


def results_of(config: Config, supervisor: Supervisor, comparison: Comparison | None) -> Json:
    """Return the content of `results.json`. A trial without a test has no comparison."""
    levels = {}
    for name in comparison.yardsticks if comparison else ():
        with contextlib.suppress(UnavailableError):
            levels[name] = supervisor.validation_level(YARDSTICKS[name])
    training = {
        "seed": config.seed,
        "steps": supervisor.steps,
        "steps_past_budget": max(supervisor.steps - config.total_steps, 0),
        "seconds": supervisor.curve[-1].seconds,
        "best_at_steps": supervisor.best_point.steps,
        "best_validation_age": supervisor.best_point.mean_age,
        "yardsticks_on_validation": levels,
    }
    notes = [policy_note(config.label, note) for note in supervisor.validation_notes]
    untested = {"format": run_folder.RESULTS_FORMAT, "env": config.env, "policies": {}, "notes": notes}
    return json.loads(json.dumps((comparison.to_dict() if comparison else untested) | {"training": training}))


def write_numbers(run: Run, comparison: Comparison, actions: Actions, results: Json) -> None:
    """Finish a run. Its report can be made from these files at any time."""
    scores = comparison.scores
    rows = zip(scores[run.config.label].episode_seeds, *(score.ages.tolist() for score in scores.values()), strict=True)
    write_atomically(run.folder / run_folder.EPISODES, csv_text(["episode_seed", *scores], rows))
    np.savez_compressed(content := io.BytesIO(), actions=actions)
    write_atomically(run.folder / run_folder.ACTIONS, content.getvalue())
    run_folder.write_json(run.folder / run_folder.RESULTS, results)


def show_results(comparison: Comparison, folder: Path) -> None:
    """The table need not wait for the figures, which take some seconds more."""
    print(f"The run is in {folder}; in a moment, open {folder / run_folder.REPORT}\n", file=sys.stderr)
    comparison.table().print()


class ReportError(run_folder.IncompleteError):
    """The scores are stored, but their report is not."""


def write_report(run: Run, comparison: Comparison) -> None:
    """Write a finished run's tables, figures and page."""
    try:
        for suffix in ("md", "csv", "tex"):
            export([comparison.table()], run.folder / f"table.{suffix}")
        from aoi_agents.runs.report import write_run_report  # slow to import

        write_run_report(run, comparison)
    except Exception as error:
        raise ReportError(
            f"the scores are in {run.folder / run_folder.RESULTS}, but the report could not be made "
            f"({type(error).__name__}: {error}). To make it, run in a shell: {run_folder.resume_command(run.folder)}"
        ) from error
