"""Finished runs, read from their folders and gathered by task."""

import contextlib
import functools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from aoi_agents import catalogue
from aoi_agents.benchmark.identity import doubts_of_parting, version_names
from aoi_agents.benchmark.statistics import over_seeds
from aoi_agents.catalogue import OPTIMAL, YARDSTICKS, Bounds
from aoi_agents.learning.settings import CurvePoint
from aoi_agents.runs import folder as run_folder
from aoi_agents.runs.config import Config
from aoi_agents.runs.fingerprint import Fingerprint
from aoi_agents.runs.folder import Run
from aoi_gym import Estimate, InputError
from aoi_gym.basics.arrays import Floats
from aoi_gym.basics.validation import Json
from aoi_gym.scoring.statistics import estimate


@dataclass(frozen=True)
class Result:
    task: str
    learner: str
    place: Path  # of its folder, as tables show it
    run: Run
    stored: Json  # results.json
    ages: dict[str, Floats]  # episodes.csv, by policy
    curve: list[CurvePoint]

    @classmethod
    def read(cls, run: Run, task: str, learner: str, place: Path) -> Self:
        ages = run.episode_ages()
        return cls(task, learner, place, run, run.results or {}, ages, run.curve())

    @property
    def config(self) -> Config:
        return self.run.config

    @property
    def steps(self) -> int:
        return self.stored["training"]["steps"]

    @property
    def own_ages(self) -> Floats:
        return self.ages[self.config.label]

    def check_pairs_with(self, other: "Result") -> None:
        """A bound on each episode follows from its arrivals alone, so it shows whether two runs met the same."""
        bounds = [name for name, entry in YARDSTICKS.items() if entry.bounds is Bounds.EACH_EPISODE]
        shared = [name for name in bounds if name in self.ages and name in other.ages]
        if not all(np.allclose(self.ages[name], other.ages[name], rtol=1e-9, atol=0) for name in shared):
            raise InputError(
                f"its test episodes differ from those of {other.place}, although their scenarios are alike. "
                f"Delete {run_folder.RESULTS} in both, to have them tested again by one version of aoi-gym."
            )

    def validation_level(self, yardstick: str | None) -> float:
        """Return a yardstick's mean age on this run's validation episodes, or NaN. Early formats did not store it."""
        stored = self.stored["training"].get("yardsticks_on_validation", {})
        if yardstick is None or yardstick in stored:
            return stored.get(yardstick, np.nan)
        with contextlib.suppress(InputError):  # its trace is not at hand, or the yardstick cannot be played
            scenario = self.config.build_scenario()
            self.run.check_unchanged(Fingerprint.of(scenario))
            episodes = self.config.validation.episodes
            return catalogue.score_of(
                YARDSTICKS[yardstick], scenario, episodes, self.config.seed, validation=True
            ).mean_age
        return np.nan


@dataclass
class Task:
    """One scenario, and the runs of each learner on it."""

    title: str
    learners: dict[str, list[Result]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)  # whether learners that stand apart are different

    @property
    def results(self) -> list[Result]:
        return [result for own in self.learners.values() for result in own]

    @property
    def alarms(self) -> list[str]:
        return [alarm for result in self.results for alarm in result.stored["alarms"]]

    @functools.cached_property
    def fullest(self) -> Result:
        """The run that speaks for the baselines and yardsticks. One of a later release may have more of them."""
        return max(self.results, key=lambda result: len(result.ages))

    @property
    def fixed(self) -> dict[str, Floats]:
        """The baselines and yardsticks, which are the same in every run."""
        return dict(list(self.fullest.ages.items())[1:])

    @property
    def yardstick(self) -> str | None:
        """The floor: the tightest that exists."""
        return next((name for name in YARDSTICKS if name in self.fixed), None)

    @property
    def reference(self) -> str | None:
        """Our best causal policy. Runs of format 1 name none, but the online optimum's is that where it exists."""
        return self.fullest.stored.get("reference", OPTIMAL.name if self.yardstick == OPTIMAL.name else None)

    @property
    def strongest_baseline(self) -> str | None:
        baselines = {name: ages.mean() for name, ages in self.fixed.items() if name not in YARDSTICKS}
        return min(baselines, key=baselines.__getitem__, default=None)

    @property
    def is_exact(self) -> bool:
        return self.yardstick == OPTIMAL.name

    @property
    def best(self) -> Floats:
        return self.ages_of(self.yardstick)

    def ages_of(self, name: str | None) -> Floats:
        """Where the task lacks that baseline or yardstick they are NaN, and so is all that follows: tables omit it."""
        return self.fixed.get(name or "", np.full(len(self.fullest.own_ages), np.nan))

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


def gather(results: Iterable[Result]) -> list[Task]:
    """Runs of one name that different code of the user's made become learners of their own."""
    by_name: dict[tuple[str, str], list[Result]] = {}
    for result in results:
        by_name.setdefault((result.task, result.learner), []).append(result)
    tasks: dict[str, Task] = {}
    for (title, name), namesakes in by_name.items():
        task = tasks.setdefault(title, Task(title))
        runs = [each.run for each in namesakes]
        task.doubts += doubts_of_parting(name, runs)
        for result, version in zip(namesakes, version_names(runs), strict=True):
            learner = f"{name} ({version})" if version else name
            task.learners.setdefault(learner, []).append(replace(result, learner=learner))
    return list(tasks.values())
