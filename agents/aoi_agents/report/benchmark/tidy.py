"""The tables for a user's own analysis: a row for each run, for each validation, or for each task and policy."""

from collections.abc import Iterator, Sequence

import numpy as np

from aoi_agents.baselines.catalogue import ENTRIES, YARDSTICKS
from aoi_agents.config.titles import differences, spelled
from aoi_agents.results import folder as run_folder
from aoi_agents.results.curves import Curve
from aoi_agents.results.scores import NamedRun, TaskScores
from aoi_gym import Estimate
from aoi_gym.core import estimate_score

CURVES_FORMAT = SCORES_FORMAT = 1


def run_rows(tasks: list[TaskScores]) -> list[dict[str, object]]:
    """A row for each run, and one more for each of its tests on another task."""
    return [_run_row(*run) for run in _runs(tasks)]


def _runs(tasks: Sequence[TaskScores]) -> Iterator[tuple[TaskScores, NamedRun, Curve]]:
    for task in tasks:
        for learner, results in task.learners.items():
            for result, curve in zip(results, task.curves(learner), strict=True):
                yield task, result, curve


def _run_row(task: TaskScores, result: NamedRun, curve: Curve) -> dict[str, object]:
    config, own = result.config, result.own
    score = estimate_score(own.costs[0])
    return {
        "format": run_folder.RESULTS_FORMAT,
        "env": result.scores.facts.env,
        "task": task.title,
        "learner": result.learner,
        "algorithm": config.algorithm,
        "seed": config.seed,
        "mode": own.mode,
        "mean_age": own.mean_age,
        "ci95_low": score.ci95[0],
        "ci95_high": score.ci95[1],
        "yardstick": task.floor,
        "regret": score.mean - task.mean(task.floor),
        "score": task.mean(task.floor) / score.mean if task.has_shares and score.mean else np.nan,
        "reference": task.reference,
        "regret_at_least": task.reference and score.mean - task.mean(task.reference),
        "steps": result.run.training.steps,
        "seconds": result.run.training.seconds,
        "folder": result.place.as_posix(),
        "notes": " ".join(own.notes),
        "mean_cost": score.mean,
        "steps_are_stated": result.run.training.steps_are_stated,
        "tested": curve.tested,
        "best_validation_regret": curve.regret_of(curve.best),
        "last_validation_regret": curve.regret_of(curve.last),
        "collapsed": curve.has_collapsed,
        "test_on": task.facts.test_on,
        "own_rewards": own.own_rewards,
    }


def curve_rows(tasks: list[TaskScores]) -> list[dict[str, object]]:
    """A row per validation. Its regret is against the task's floor, on the same episodes."""
    return [
        {
            "format": CURVES_FORMAT,
            "env": result.config.env,
            "task": task.title,
            "learner": result.learner,
            "seed": result.config.seed,
            **point._asdict(),
            "yardstick": task.floor,
            "regret": regret,
            "relative_regret": regret / curve.level if task.has_shares and curve.level else np.nan,
            "is_tested": point is curve.tested_point,
            "steps_are_stated": result.run.training.steps_are_stated,
        }
        for task, result, curve in _runs(tasks)
        if task.facts.test_on is None
        for point, regret in zip(curve.points, curve.regrets.tolist(), strict=True)
    ]


def score_rows(tasks: list[TaskScores]) -> list[dict[str, object]]:
    """A row for each task and policy, with the fields in which the tasks differ."""
    rows = []
    for task, own in zip(tasks, differences([task.stated for task in tasks]), strict=True):
        fields = {
            f"scenario.{key}": float(value) if type(value) in (int, float) else spelled(value)
            for key, value in own.items()
        }
        rows += [score_row(task, name) | fields for name in task.policies]
    return rows


def score_row(task: TaskScores, name: str) -> dict[str, object]:
    def with_interval(key: str, found: Estimate, prefix: str) -> dict[str, float]:
        low, high = (np.nan, np.nan) if task.policies[name].is_one_number else found.ci95
        return {key: found.mean, f"{prefix}ci95_low": low, f"{prefix}ci95_high": high}

    built_in = "yardstick" if name in YARDSTICKS else "baseline" if name in ENTRIES else "policy"
    return {
        "format": SCORES_FORMAT,
        "env": task.facts.env,
        "task": task.title,
        "test_on": task.facts.test_on,
        "policy": name,
        "role": "learner" if name in task.learners else built_in,
        "seeds": len(task.learners.get(name, ())),
        **with_interval("mean_cost", task.score(name), ""),
        "mean_age": task.policies[name].mean_age,
        "yardstick": task.floor,
        **with_interval("regret", task.gap(name, task.floor), "regret_"),
        **with_interval(
            "relative_regret", task.relative_gap(name, task.floor if task.has_shares else None), "relative_regret_"
        ),
    }
