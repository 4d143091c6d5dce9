"""A task's scores by policy, seed and episode. One run, a benchmark's task and a suite's are all of this type."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np

from aoi_agents.baselines.catalogue import ENTRIES, YARDSTICKS
from aoi_agents.baselines.generic import OPTIMAL
from aoi_agents.baselines.lineup import Bounds, Entry
from aoi_agents.config.loading import Config
from aoi_agents.config.titles import Stated
from aoi_agents.results import folder as run_folder
from aoi_agents.results.curves import Curve
from aoi_agents.results.findings import Finding
from aoi_agents.results.folder import Run
from aoi_agents.results.records import Facts, Row, StoredTest
from aoi_gym import Estimate, Evaluation, InputError
from aoi_gym.core import (
    Floats,
    Mode,
    estimate,
    gap_rests_on_few_episodes,
    over_seeds,
    rests_on_few_episodes,
    without_interval,
)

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
        is_one_number: whether it is such a floor, which has no interval.
        own_rewards: whether it has learned from each agent's own term of the reward.
    """

    costs: Floats
    mean_age: float
    mode: Mode | None = None
    notes: tuple[str, ...] = ()
    reading: str = ""
    is_one_number: bool = False
    own_rewards: bool = False

    @classmethod
    def of(cls, score: Evaluation, is_one_number: bool = False) -> Self:
        return cls(score.costs[None], score.mean_age, score.mode, score.notes, score.reading, is_one_number)

    @property
    def rests_on_few_episodes(self) -> bool:
        return not self.is_one_number and rests_on_few_episodes(self.costs.mean(axis=0))


@dataclass(frozen=True)
class TaskScores:
    """All policies on the same test episodes.

    Attributes:
        policies: the user's, then the baselines, then the yardsticks from the tightest on.
        learners: the runs behind each policy whose intervals should cover its seeds, and not just the episodes.
        listed: the policies that were asked for. A reference may have been added to them.
        remarks: on this table alone.
        curve: in the scores of one run, its validations.
        elsewhere: in those too, its scores on the tasks of `test_on`.
        asked_for: the built-in policies that a grid lists.
    """

    title: str
    facts: Facts
    policies: dict[str, PolicyScores]
    learners: dict[str, list["NamedRun"]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    curve: Curve | None = None
    listed: tuple[str, ...] = ()
    elsewhere: tuple["TaskScores", ...] = ()
    stated: Stated = Stated()  # noqa: RUF009
    asked_for: tuple[str, ...] = ()

    @classmethod
    def of_run(cls, run: Run, test: StoredTest | None = None) -> Self:
        """Read a test of a finished run, by default that on its own task. Nothing is played."""
        test = test or run.test
        scores = cls.of_stored(run.title, test, run.episode_costs(test), run.rows(test))
        scores.mark(run.config.label, own_rewards=run.training.own_rewards)
        if test.test_on is not None:
            stated = run.config.on_other_task(test.test_on).stated
            return replace(scores, title=title_elsewhere(test.test_on, run.title), stated=stated)
        training = run.training
        remarks = step_notes(run.config.label, training.steps, training.steps_are_stated, run.config)
        curve = Curve(run.curve(), run.level_on_validation(scores.floor), training.tested, scores.near_zero)
        elsewhere = tuple(cls.of_run(run, other) for other in run.tests[1:])
        remarks += map(Finding.stored, training.failed_tests)
        stated = Stated(run.config.env, run.config.scenario, *(run.listed_as or ())[2:])
        return replace(scores, remarks=remarks, curve=curve, elsewhere=elsewhere, stated=stated)

    @classmethod
    def of_stored(cls, title: str, test: StoredTest, costs: Mapping[str, Floats], rows: Mapping[str, Row]) -> Self:
        """`costs` are by episode, for all but a floor that is one number."""
        policies = {}
        for name in [*(name for name in costs if name not in YARDSTICKS), *test.yardsticks]:
            if (row := rows.get(name)) is None:  # a reference that was not asked for
                policies[name] = PolicyScores(costs[name][None], float(costs[name].mean()))
                continue
            own = costs.get(name, np.full(test.episodes, row.mean_cost))
            mean_age = np.nan if row.mean_age is None else row.mean_age
            policies[name] = PolicyScores(own[None], mean_age, row.mode, (*row.notes,), row.reading, name not in costs)
        return cls(title, test, policies, listed=tuple(test.policies))

    @classmethod
    def of_seeds(cls, title: str, learners: dict[str, list["NamedRun"]]) -> Self:
        """Pool runs. The baselines are taken from the run that has most, as a later release may have added some."""
        results = [result for own in learners.values() for result in own]
        fullest = max(results, key=lambda result: len(result.scores.policies))
        policies = {
            name: replace(
                own[0].own,
                costs=np.concatenate([result.own.costs for result in own]),
                own_rewards=any(result.own.own_rewards for result in own),
                mean_age=float(np.mean([result.own.mean_age for result in own])),
                notes=tuple(dict.fromkeys(note for result in own for note in result.own.notes)),
            )
            for name, own in learners.items()
        }
        stated = max((result.scores.stated for result in results), key=lambda each: bool(each.swept))
        built_in = dict(list(fullest.scores.policies.items())[1:])
        return cls(title, fullest.scores.facts, policies | built_in, learners, stated=stated)

    def mark(self, name: str, own_rewards: bool) -> None:
        self.policies[name] = replace(self.policies[name], own_rewards=own_rewards)

    @property
    def runs(self) -> list["NamedRun"]:
        return [result for own in self.learners.values() for result in own]

    @property
    def by_episode(self) -> dict[str, list[float]]:
        """What is stored of one test: the costs of all but a floor that is one number."""
        return {name: each.costs[0].tolist() for name, each in self.policies.items() if not each.is_one_number}

    @property
    def own_policies(self) -> list[str]:
        """Those of the user's that have no seeds, such as a heuristic."""
        return [name for name in self.policies if name not in ENTRIES and name not in self.learners]

    @property
    def remark_on_task(self) -> list[str]:
        """Say what the task is, where the name of an entry of `test_on` stands for it."""
        if self.facts.test_on is None:
            return []
        return [f"{self.facts.test_on} is {self.stated.title()}. No learner has met it before the test."]

    @property
    def score_name(self) -> str:
        """What the costs are: "mean age" or "mean cost"."""
        return self.facts.score

    @property
    def yardsticks(self) -> list[str]:
        return [name for name in self.policies if name in YARDSTICKS]

    @property
    def floor(self) -> str | None:
        """The tightest yardstick. No causal policy does better in expectation."""
        return next(iter(self.yardsticks), None)

    @property
    def reference(self) -> str | None:
        """Our best causal policy."""
        return self.facts.reference

    @property
    def is_exact(self) -> bool:
        """Whether regret is one number, as the online optimum is both the floor and the reference."""
        return self.floor == OPTIMAL.name

    @property
    def near_zero(self) -> float:
        return _NEAR_ZERO * self.facts.typical_cost

    @property
    def has_shares(self) -> bool:
        """Whether a share of the floor means something. It does not if that is near 0, as a cost's can be."""
        return self.mean(self.floor) > self.near_zero

    @property
    def strongest_baseline(self) -> str | None:
        baselines = [name for name in self.policies if name in ENTRIES and name not in YARDSTICKS]
        return min(baselines, key=self.mean, default=None)

    @property
    def usual_baseline(self) -> str | None:
        """The one that papers compare with."""
        return next(
            (name for name in self.policies if name in ENTRIES and ENTRIES[name].drawn and name not in YARDSTICKS), None
        )

    @property
    def drawn(self) -> list[Entry]:
        """The baselines and yardsticks that figures show."""
        strongest = self.strongest_baseline
        return [
            entry for name, entry in ENTRIES.items() if (entry.drawn or name == strongest) and name in self.policies
        ]

    def curves(self, learner: str) -> list[Curve]:
        """Return one for each seed, against this task's floor. A run of an earlier release may have had another."""
        if self.facts.test_on is not None:  # they were validated on another task
            return [replace(each.curve, level=np.nan) for each in self.learners[learner]]
        return [replace(each.curve, level=each.run.level_on_validation(self.floor)) for each in self.learners[learner]]

    def tested(self, name: str) -> str | None:
        """Which of a learner's checkpoints its test scores belong to."""
        return self.learners[name][0].curve.tested if name in self.learners else None

    def costs(self, name: str | None) -> Floats:
        """Where the task lacks that policy they are NaN, and so is all that follows from them: tables leave it out."""
        return self.policies[name].costs if name in self.policies else np.full((1, self.facts.episodes), np.nan)

    def mean(self, name: str | None) -> float:
        return float(self.costs(name).mean())

    def score(self, name: str) -> Estimate:
        found = self._estimate(name, self.costs(name))
        return without_interval(found.mean) if self.policies[name].rests_on_few_episodes else found

    def gap(self, name: str, other: str | None) -> Estimate:
        """Return by how much a policy's score is higher than that of a baseline or yardstick, paired by episode."""
        own, others = self.costs(name), self.costs(other)
        return self._gap_estimate(name, other, np.where(np.isclose(own, others, 1e-12, 0), 0.0, own - others))

    def relative_gap(self, name: str, other: str | None) -> Estimate:
        """The same as a share of the other's score."""
        return self._gap_estimate(name, other, ratios(self.costs(name), self.costs(other), less=1))

    def normalised(self, name: str) -> Floats:
        """Return [seeds, episodes], where a row's mean is the floor's score over that seed's, so 1 at best."""
        return ratios(self.costs(self.floor), self.costs(name))

    def _estimate(self, name: str, values: Floats) -> Estimate:
        return over_seeds(values) if name in self.learners else estimate(values[0])

    def _gap_estimate(self, name: str, other: str | None, values: Floats) -> Estimate:
        found = self._estimate(name, values)
        by_episode = self.costs(name).mean(axis=0), self.costs(other).mean(axis=0)
        return without_interval(found.mean) if name != other and gap_rests_on_few_episodes(*by_episode) else found

    @property
    def alarms(self) -> list[str]:
        """Gaps are never clipped. A policy that beats what bounds it has found a bug, and these say so."""
        stored = [alarm for result in self.runs for alarm in getattr(result.scores.facts, "alarms", ())]
        others = self.own_policies if self.learners else self.policies
        own = [alarm for name in others for alarm in (*self._episode_alarms(name), *self._mean_alarms(name))]
        return list(map(Finding.stored, stored + own))

    def _episode_alarms(self, name: str) -> Iterator[str]:
        rows = list(self.policies)
        below = [YARDSTICKS[row] for row in rows[rows.index(name) + 1 :] if row in YARDSTICKS]
        bound = next((entry for entry in below if entry.bounds is Bounds.EACH_EPISODE), None)
        if bound and (beaten := np.count_nonzero(self.costs(name) < self.costs(bound.name) * (1 - _ROUNDING))):
            yield f"BUG: {name} beats {bound.title} on {beaten} episodes, which is impossible. Please report it."

    def _mean_alarms(self, name: str) -> Iterator[str]:
        if name in YARDSTICKS or self.facts.episodes < _ALARM_EPISODES:
            return
        error = self.facts.online_optimum_error or self.facts.revealed_optimum_error or 0.0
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


def title_elsewhere(name: str, trained_on: str) -> str:
    return f"{name}, after training on {trained_on}"


def step_notes(name: str, steps: int, are_stated: bool, config: Config) -> list[str]:
    return [*counting_notes(name, steps, are_stated), *budget_notes(name, steps, config)]


def counting_notes(name: str, steps: int, are_stated: bool) -> list[str]:
    """Say if we do not know how much data a learner has used."""
    if are_stated:
        return [Finding(f"The steps of {name} are as stated by the learner: it took none in the trial's envs.")]
    if not steps:
        return [
            Finding(
                f"{name} took no step in the trial's envs, so we do not know how much data it has used.",
                "For a learning curve, train on trial.make_vec(), or give your own count with "
                "trial.report(policy, steps=n).",
            )
        ]
    return []


def budget_notes(name: str, steps: int, config: Config) -> list[str]:
    """Say if a learner went past its budget, or stopped well short of it, as a script does that catches Ctrl-C."""
    budget = config.total_steps
    if steps > budget:
        effect = ", and is scored on what it had by then" if config.strict_budget else ""
        return [Finding(f"{name} took {steps:,} steps, {steps - budget:,} past its budget of {budget:,}{effect}.")]
    if 0 < steps < _LEAST_OF_BUDGET * budget:
        return [
            Finding(f"{name} stopped early with seed {config.seed}, after {steps:,} steps of its budget of {budget:,}.")
        ]
    return []


@dataclass(frozen=True)
class NamedRun:
    """A finished run, under the names that a table gives it.

    Attributes:
        place: of its folder, as tables show it.
        is_listed: whether a benchmark gave it these names.
        trained: its scores on its own task, where `scores` are those on a task of `test_on`.
    """

    task: str
    learner: str
    place: Path
    run: Run
    scores: TaskScores
    is_listed: bool = False
    trained: TaskScores | None = None

    @classmethod
    def read(cls, run: Run, task: str, learner: str, place: Path, is_listed: bool = False) -> Self:
        return cls(task, learner, place, run, TaskScores.of_run(run), is_listed)

    @property
    def config(self) -> Config:
        return self.run.config

    @property
    def curve(self) -> Curve:
        curve = (self.trained or self.scores).curve
        assert curve is not None
        return curve

    @property
    def tests(self) -> list[Self]:
        """Itself, and the same run on each task of `test_on`."""
        others = [
            replace(self, task=title_elsewhere(each.facts.test_on or "", self.task), scores=each, trained=self.scores)
            for each in self.scores.elsewhere
        ]
        return [self, *others]

    @property
    def own(self) -> PolicyScores:
        return self.scores.policies[self.config.label]

    def check_pairs_with(self, other: "NamedRun") -> None:
        """A bound on each episode follows from its arrivals alone, so it shows whether two runs met the same."""
        bounds = [name for name, entry in YARDSTICKS.items() if entry.bounds is Bounds.EACH_EPISODE]
        shared = [name for name in bounds if name in self.scores.policies and name in other.scores.policies]
        if not all(np.allclose(self.scores.costs(name), other.scores.costs(name), 1e-9, 0) for name in shared):
            raise InputError(
                f"its test episodes differ from those of {other.place}, although their scenarios are alike. "
                f"Delete {run_folder.RESULTS} in both, to have them tested again by one version of aoi-gym."
            )
