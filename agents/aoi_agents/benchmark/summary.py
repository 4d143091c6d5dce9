"""Finished runs, gathered by task, and the tables made of them."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aoi_agents.benchmark.grid import Job
from aoi_agents.benchmark.statistics import LEAST_SEEDS, interquartile_mean, over_seeds
from aoi_agents.catalogue import BEST_EFFORT, YARDSTICKS, Bounds
from aoi_agents.reporting.tables import Cell, Percent, Table
from aoi_agents.runs import folder as run_folder
from aoi_agents.runs.folder import Run
from aoi_gym import Estimate, InputError
from aoi_gym.basics.arrays import Floats
from aoi_gym.scoring.evaluation import episode_seeds
from aoi_gym.scoring.statistics import estimate


@dataclass(frozen=True)
class Result:
    job: Job
    stored: dict[str, Any]  # results.json
    ages: dict[str, Floats]  # episodes.csv, by policy

    @classmethod
    def read(cls, job: Job, run: Run) -> "Result":
        run.check_unchanged(job.plan.fingerprint)
        path = run.folder / run_folder.EPISODES
        try:
            header, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
            seeds, *columns = np.array(rows, dtype=np.float64).T
            ages = dict(zip(header[1:], columns, strict=True))
            if run.results is None or len(ages[job.config.label]) != run.results["episodes"]:
                raise ValueError("it has too few rows")
            if tuple(seeds) != episode_seeds(job.config.test.episodes, job.config.test.seed):
                raise ValueError("its rows are not the test episodes, in their order")
        except (OSError, ValueError, KeyError) as error:
            raise InputError(
                f"{path} is damaged ({error}). Delete {run_folder.RESULTS} to have it made again."
            ) from None
        return cls(job, run.results, ages)

    def check_pairs_with(self, other: "Result") -> None:
        """A bound on each episode follows from its arrivals alone, so it shows whether two runs met the same."""
        bounds = [name for name, entry in YARDSTICKS.items() if entry.bounds is Bounds.EACH_EPISODE]
        shared = [name for name in bounds if name in self.ages and name in other.ages]
        if not all(np.allclose(self.ages[name], other.ages[name], rtol=1e-9, atol=0) for name in shared):
            raise InputError(
                f"its test episodes differ from those of {other.job.folder}, although their scenarios are alike. "
                f"Delete {run_folder.RESULTS} in both, to have them tested again by one version of aoi-gym."
            )

    @property
    def own_ages(self) -> Floats:
        return self.ages[self.job.config.label]


@dataclass
class Task:
    """One scenario, and the runs of each learner on it."""

    first: Result
    learners: dict[str, list[Result]] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return self.first.job.task

    @property
    def fixed(self) -> dict[str, Floats]:
        """The baselines and yardsticks, which are the same in every run."""
        return {name: ages for name, ages in self.first.ages.items() if name != self.first.job.config.label}

    @property
    def yardstick(self) -> str | None:
        """The tightest that exists."""
        return next((name for name in YARDSTICKS if name in self.fixed), None)

    @property
    def best(self) -> Floats:
        """The yardstick's ages. Without one they are NaN, and so is all that follows from them: tables omit that."""
        return self._ages_of(self.yardstick)

    def _ages_of(self, name: str | None) -> Floats:
        return self.fixed.get(name or "", np.full(len(self.first.own_ages), np.nan))

    def mean_age(self, name: str, less: Floats | float = 0.0) -> Estimate:
        if name in self.learners:
            return over_seeds(np.array([result.own_ages - less for result in self.learners[name]]))
        return estimate(self.fixed[name] - less)

    def scores(self, learner: str) -> Floats:
        """Return scores[seeds, episodes]. A row's mean is the yardstick's mean age over that seed's; 1 is optimal.

        Each entry adds what its episode contributes to that ratio, to first order, so that intervals can count the
        luck of the episodes. Nothing is clipped.
        """
        best = self.best
        own = np.array([run.own_ages for run in self.learners[learner]])
        own_means = own.mean(axis=1, keepdims=True)
        ratios = best.mean() / own_means
        return ratios + (best - ratios * own) / own_means

    def table(self) -> Table:
        best = self.best
        stored = self.first.stored
        best_effort = self._ages_of(BEST_EFFORT.name)
        room = float((best_effort - best).mean())
        rows: list[list[Cell]] = []
        for name in [*self.learners, *self.fixed]:
            results = self.learners.get(name)
            regret = self.mean_age(name, less=best)
            label = f"{name} ({results[0].job.config.mode})" if results else name
            versus = self.mean_age(name, less=best_effort)
            closed = Percent(0.0 - versus.mean / room) if room > 0 else None
            relative = Percent(regret.mean / best.mean())
            rows.append(
                [label, len(results) if results else None, self.mean_age(name), regret, relative, versus, closed]
            )
        bounds = {"Lower bound (long run only)": stored["lower_bound"], "Online optimum": stored["online_optimum"]}
        facts = [f"{name}: {value:.4f}." for name, value in bounds.items() if value is not None]
        if self.yardstick:
            facts.append(f"Regret is against {self.yardstick}, on the same {stored['episodes']:,} test episodes.")
        alarms = dict.fromkeys(alarm for own in self.learners.values() for run in own for alarm in run.stored["alarms"])
        return Table(
            self.title,
            ["Policy", "Seeds", "Mean age", "Regret", "Relative", "Less best effort", "Gap closed"],
            rows,
            [*alarms, " ".join(facts), *stored["notes"]],
        )


def gather(results: Iterable[Result]) -> list[Task]:
    tasks: dict[str, Task] = {}
    for result in results:
        tasks.setdefault(result.job.task, Task(result)).learners.setdefault(result.job.learner, []).append(result)
    return list(tasks.values())


@dataclass(frozen=True)
class Group:
    """Learners that have all run on the same tasks. Scores over different tasks cannot be compared."""

    title: str
    scores: dict[str, list[Floats]]

    def table(self) -> Table:
        rows: list[list[Cell]] = []
        for learner, scores in self.scores.items():
            middle = interquartile_mean(scores)
            low, high = middle.ci95 if np.isfinite(middle.margin) else (None, None)
            rows.append([learner, sum(map(len, scores)), middle.mean, low, high])
        note = (
            "A run's score is the best yardstick's mean age over its own, so 1 is optimal. IQM is the mean of the "
            "middle half of the runs, with all tasks weighing the same. Low and High are its 95% interval, which needs "
            f"{LEAST_SEEDS} seeds on every task."
        )
        return Table(self.title, ["Learner", "Runs", "IQM score", "Low", "High"], rows, [note])


def groups(tasks: list[Task]) -> list[Group]:
    tasks = [task for task in tasks if task.yardstick]
    learners = dict.fromkeys(learner for task in tasks for learner in task.learners)
    covered = {name: tuple(at for at, task in enumerate(tasks) if name in task.learners) for name in learners}
    found = []
    for shared in sorted(dict.fromkeys(covered.values()), key=len, reverse=True):
        names = " and ".join(tasks[at].title for at in shared)
        title = f"Across all {len(tasks)} tasks" if len(shared) == len(tasks) > 1 else f"Across {names}"
        members = [name for name in learners if set(shared) <= set(covered[name])]
        found.append(Group(title, {name: [tasks[at].scores(name) for at in shared] for name in members}))
    return found


def run_rows(tasks: list[Task]) -> list[dict[str, object]]:
    """The tidy table: a row per run."""
    rows: list[dict[str, object]] = []
    for task in tasks:
        for learner, results in task.learners.items():
            for result, score in zip(results, task.scores(learner).mean(axis=1).tolist(), strict=True):
                config = result.job.config
                training = result.stored["training"]
                age = estimate(result.own_ages)
                regret = estimate(result.own_ages - task.best)
                rows.append(
                    {"format": run_folder.RESULTS_FORMAT, "env": config.env, "task": task.title, "learner": learner}
                    | {"algorithm": config.algorithm, "seed": config.seed, "mode": config.mode}
                    | {"mean_age": age.mean, "ci95_low": age.ci95[0], "ci95_high": age.ci95[1]}
                    | {"yardstick": task.yardstick, "regret": regret.mean, "score": score}
                    | {
                        "steps": training["steps"],
                        "seconds": training["seconds"],
                        "folder": result.job.folder.as_posix(),
                    }
                )
    return rows
