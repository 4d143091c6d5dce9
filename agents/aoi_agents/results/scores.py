"""A task's scores by policy, seed and episode. One run, a benchmark's task and a suite's are all of this type."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from aoi_agents import catalogue
from aoi_agents.catalogue import ENTRIES, OPTIMAL, YARDSTICKS, Bounds, Entry
from aoi_agents.config.loading import Config
from aoi_agents.results import folder as run_folder
from aoi_agents.results.curves import Curve
from aoi_agents.results.folder import Run
from aoi_gym import Estimate, Evaluation, InputError
from aoi_gym.basics.arrays import Floats
from aoi_gym.basics.statistics import estimate, over_seeds
from aoi_gym.basics.validation import Json
from aoi_gym.core.fingerprint import Fingerprint
from aoi_gym.scoring.policies import Mode

_ROUNDING = 1e-9
_ALARM = 2.5  # margins of a 95% interval, so about five standard errors: not luck
_ALARM_EPISODES = 30
_NEAR_ZERO = 0.1  # of a cost's typical size
_LEAST_OF_BUDGET = 0.9


@dataclass(frozen=True)
class PolicyScores:
    """One row of a table.

    Attributes:
        costs: [seeds, episodes]. Only a learner has more than one seed. A floor that is one number repeats it.
    """

    costs: Floats
    mean_age: float
    mode: Mode | None = None
    notes: tuple[str, ...] = ()
    reading: str = ""

    @classmethod
    def of(cls, evaluation: Evaluation) -> Self:
        return cls(evaluation.costs[None], evaluation.mean_age, evaluation.mode, evaluation.notes, evaluation.reading)


@dataclass(frozen=True)
class TaskScores:
    """All policies on the same test episodes.

    Attributes:
        facts: the keys of `results.json` that describe the task, such as its `lower_bound`.
        policies: the user's, then the baselines, then the yardsticks from the tightest on.
        learners: the runs behind each policy whose intervals should cover its seeds, and not just the episodes.
        remarks: on this table alone.
        curve: in the scores of one run, its validations.
    """

    title: str
    facts: Json
    policies: dict[str, PolicyScores]
    learners: dict[str, list["Result"]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    curve: Curve | None = None

    @classmethod
    def of_run(cls, run: Run) -> Self:
        """Read a finished run. Nothing is played."""
        costs = run.episode_costs()
        rows = run.rows
        policies = {}
        for name in [
            *(name for name in costs if name not in YARDSTICKS),
            *(name for name in YARDSTICKS if name in costs),
        ]:
            row = rows.get(name, {})
            mean_age = row.get("mean_age", float(costs[name].mean()))
            mean_age = np.nan if mean_age is None else mean_age
            facts = row.get("mode"), tuple(row.get("notes", ())), row.get("reading", "")
            policies[name] = PolicyScores(costs[name][None], mean_age, *facts)
        remarks = step_notes(run.config.label, run.steps, run.steps_are_stated, run.config)
        scores = cls(run.config.title, run.results or {}, policies, remarks=remarks)
        tested = scores.facts.get("training", {}).get("tested", run.config.validation.keep)
        curve = Curve(run.curve(), validation_level(run, scores.floor), tested, scores.near_zero)
        return replace(scores, curve=curve)

    @classmethod
    def of_seeds(cls, title: str, learners: dict[str, list["Result"]]) -> Self:
        """Pool runs. The one with the most baselines speaks for those, as a later release may have added some."""
        results = [result for own in learners.values() for result in own]
        fullest = max(results, key=lambda result: len(result.scores.policies))
        policies = {
            name: replace(
                own[0].own,
                costs=np.concatenate([result.own.costs for result in own]),
                mean_age=float(np.mean([result.own.mean_age for result in own])),
                notes=tuple(dict.fromkeys(note for result in own for note in result.own.notes)),
            )
            for name, own in learners.items()
        }
        built_in = dict(list(fullest.scores.policies.items())[1:])
        return cls(title, fullest.scores.facts, policies | built_in, learners)

    @property
    def results(self) -> list["Result"]:
        return [result for own in self.learners.values() for result in own]

    @property
    def score_name(self) -> str:
        """What the costs are: "mean age" or "mean cost"."""
        return self.facts.get("score", "mean age")

    @property
    def yardsticks(self) -> list[str]:
        return [name for name in YARDSTICKS if name in self.policies]

    @property
    def floor(self) -> str | None:
        """The tightest yardstick. No causal policy does better in expectation."""
        return next(iter(self.yardsticks), None)

    @property
    def reference(self) -> str | None:
        """Our best causal policy. Runs of format 1 name none, but the online optimum's is that where it exists."""
        return self.facts.get("reference", OPTIMAL.name if self.is_exact else None)

    @property
    def is_exact(self) -> bool:
        """Whether regret is one number, as the online optimum is both the floor and the reference."""
        return self.floor == OPTIMAL.name

    @property
    def near_zero(self) -> float:
        return _NEAR_ZERO * self.facts.get("typical_cost", 0.0)

    @property
    def has_shares(self) -> bool:
        """Whether a share of the floor means something. It does not if that is near 0, as a cost's can be."""
        return self.mean(self.floor) > self.near_zero

    @property
    def strongest_baseline(self) -> str | None:
        baselines = [name for name in self.policies if name in ENTRIES and name not in YARDSTICKS]
        return min(baselines, key=self.mean, default=None)

    @property
    def drawn(self) -> list[Entry]:
        """The baselines and yardsticks that figures show."""
        strongest = self.strongest_baseline
        return [
            entry for name, entry in ENTRIES.items() if (entry.drawn or name == strongest) and name in self.policies
        ]

    def curves(self, learner: str) -> list[Curve]:
        """Return one for each seed, against this task's floor. A run of an earlier release may have had another."""
        return [replace(each.curve, level=validation_level(each.run, self.floor)) for each in self.learners[learner]]

    def tested(self, name: str) -> str | None:
        """Which of a learner's checkpoints its test scores belong to."""
        return self.learners[name][0].curve.tested if name in self.learners else None

    def costs(self, name: str | None) -> Floats:
        """Where the task lacks that policy they are NaN, and so is all that follows from them: tables leave it out."""
        return self.policies[name].costs if name in self.policies else np.full((1, self.facts["episodes"]), np.nan)

    def mean(self, name: str | None) -> float:
        return float(self.costs(name).mean())

    def score(self, name: str) -> Estimate:
        return self._estimate(name, self.costs(name))

    def gap(self, name: str, other: str | None) -> Estimate:
        """Return by how much a policy's score is higher than that of a baseline or yardstick, paired by episode."""
        own, others = self.costs(name), self.costs(other)
        return self._estimate(name, np.where(np.isclose(own, others, 1e-12, 0), 0.0, own - others))

    def relative_gap(self, name: str, other: str | None) -> Estimate:
        """The same as a share of the other's score."""
        return self._estimate(name, ratios(self.costs(name), self.costs(other), less=1))

    def normalised(self, name: str) -> Floats:
        """Return [seeds, episodes], where a row's mean is the floor's score over that seed's, so 1 at best."""
        return ratios(self.costs(self.floor), self.costs(name))

    def _estimate(self, name: str, values: Floats) -> Estimate:
        return over_seeds(values) if name in self.learners else estimate(values[0])

    @property
    def alarms(self) -> list[str]:
        """Gaps are never clipped. A policy that beats what bounds it has found a bug, and these say so."""
        if self.learners:
            return [alarm for result in self.results for alarm in result.scores.facts["alarms"]]
        return [alarm for name in self.policies for alarm in (*self._episode_alarms(name), *self._mean_alarms(name))]

    def _episode_alarms(self, name: str) -> Iterator[str]:
        rows = list(self.policies)
        below = [YARDSTICKS[row] for row in rows[rows.index(name) + 1 :] if row in YARDSTICKS]
        bound = next((entry for entry in below if entry.bounds is Bounds.EACH_EPISODE), None)
        if bound and (beaten := np.count_nonzero(self.costs(name) < self.costs(bound.name) * (1 - _ROUNDING))):
            yield f"BUG: {name} beats {bound.title} on {beaten} episodes, which is impossible. Please report it."

    def _mean_alarms(self, name: str) -> Iterator[str]:
        if name in YARDSTICKS or self.facts["episodes"] < _ALARM_EPISODES:
            return
        error = self.facts.get("online_optimum_error") or self.facts.get("revealed_optimum_error") or 0.0
        for entry in map(YARDSTICKS.__getitem__, self.yardsticks):
            regret = self.gap(name, entry.name)
            if (
                entry.bounds is Bounds.MEAN_OF_CAUSAL_POLICIES
                and regret.mean + _ALARM * regret.margin + error < -_ROUNDING * self.mean(entry.name)
                and np.count_nonzero(self.costs(name)) >= _ALARM_EPISODES  # else a rare cost may just not have been met
            ):
                yield f"BUG: {name} beats {entry.title}. Either it sees the future, or ours is wrong."


def ratios(above: Floats, below: Floats, less: float = 0.0) -> Floats:
    """Return [seeds, episodes], where each row's mean is the ratio of the two means, `less` a constant.

    Each entry adds what its episode contributes to that ratio, to first order, so that an interval counts the luck of
    both means.
    """
    below_means = below.mean(axis=1, keepdims=True)
    of_means = above.mean(axis=1, keepdims=True) / below_means
    return of_means - less + (above - of_means * below) / below_means


def step_notes(name: str, steps: int, are_stated: bool, config: Config) -> list[str]:
    return [*counting_notes(name, steps, are_stated), *budget_notes(name, steps, config)]


def counting_notes(name: str, steps: int, are_stated: bool) -> list[str]:
    """Say if we do not know how much data a learner has used."""
    if are_stated:
        return [f"The steps of {name} are as stated by the learner: it took none in the trial's envs."]
    if not steps:
        return [
            f"{name} took no step in the trial's envs, so we do not know how much data it has used. For a learning "
            "curve, train on trial.make_vec(), or give your own count with trial.report(policy, steps=n)."
        ]
    return []


def budget_notes(name: str, steps: int, config: Config) -> list[str]:
    """Say if a learner went past its budget, or stopped well short of it, as a script does that catches Ctrl-C."""
    budget = config.total_steps
    if steps > budget:
        effect = ", and is scored on what it had by then" if config.strict_budget else ""
        return [f"{name} took {steps:,} steps, {steps - budget:,} past its budget of {budget:,}{effect}."]
    if 0 < steps < _LEAST_OF_BUDGET * budget:
        return [f"{name} stopped early with seed {config.seed}, after {steps:,} steps of its budget of {budget:,}."]
    return []


@dataclass(frozen=True)
class Result:
    """A finished run, under the names that a table gives it.

    Attributes:
        place: of its folder, as tables show it.
        is_listed: whether a benchmark gave it these names.
    """

    task: str
    learner: str
    place: Path
    run: Run
    scores: TaskScores
    is_listed: bool = False

    @classmethod
    def read(cls, run: Run, task: str, learner: str, place: Path, is_listed: bool = False) -> Self:
        return cls(task, learner, place, run, TaskScores.of_run(run), is_listed)

    @property
    def config(self) -> Config:
        return self.run.config

    @property
    def curve(self) -> Curve:
        assert self.scores.curve is not None
        return self.scores.curve

    @property
    def own(self) -> PolicyScores:
        return self.scores.policies[self.config.label]

    def check_pairs_with(self, other: "Result") -> None:
        """A bound on each episode follows from its arrivals alone, so it shows whether two runs met the same."""
        bounds = [name for name, entry in YARDSTICKS.items() if entry.bounds is Bounds.EACH_EPISODE]
        shared = [name for name in bounds if name in self.scores.policies and name in other.scores.policies]
        if not all(np.allclose(self.scores.costs(name), other.scores.costs(name), 1e-9, 0) for name in shared):
            raise InputError(
                f"its test episodes differ from those of {other.place}, although their scenarios are alike. "
                f"Delete {run_folder.RESULTS} in both, to have them tested again by one version of aoi-gym."
            )


def validation_level(run: Run, name: str | None) -> float:
    """Return a built-in policy's score on a run's validation episodes, or NaN.

    Early formats stored fewer of them, or none. Those are worked out now, if the run's traces are at hand.
    """
    training = (run.results or {})["training"]
    stored = training.get("yardsticks_on_validation", {}) | training.get("baselines_on_validation", {})
    if name is None or name in stored or "baselines_on_validation" in training:
        return stored.get(name, np.nan)
    with contextlib.suppress(InputError):
        config = run.config
        run.check_unchanged(Fingerprint.of(scenario := config.build_scenario()))
        return catalogue.score_of(ENTRIES[name], scenario, config.validation.episodes, config.seed, True).mean_cost
    return np.nan
