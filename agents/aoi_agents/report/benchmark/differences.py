"""One learner against another, or against a built-in policy, on the tasks that both have run."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from aoi_agents.report.benchmark.summary import learners_of, tested_on
from aoi_agents.results.scores import TaskScores
from aoi_agents.results.significance import LEVEL, MOST_SEEDS, Sample, WelchTest, holm, probability_of_improvement
from aoi_gym import Estimate, InputError
from aoi_gym.core import without_interval

BETTER, WORSE, UNDECIDED, NO_TEST = "better", "worse", "not shown", "no test"
_MOST_TASKS_NAMED = 2

Names = Mapping[str, Collection[str]]  # by task


@dataclass(frozen=True)
class Difference:
    """On one task. `p` is corrected for the number of `tests`, one for each task that has more than one seed."""

    task: TaskScores
    test: WelchTest
    p: float
    tests: int

    @property
    def verdict(self) -> str:
        if not self.test.is_possible:
            return NO_TEST
        if self.p >= LEVEL:
            return UNDECIDED
        return BETTER if self.test.difference < 0 else WORSE

    @property
    def seeds_needed(self) -> float:
        """NaN unless the verdict is open."""
        return self.test.seeds_needed(LEVEL / self.tests) if self.verdict == UNDECIDED else math.nan


@dataclass(frozen=True)
class Comparison:
    """A difference is the score of `learner` less that of `other`, so below 0 is better."""

    learner: str
    other: str
    differences: list[Difference]

    @classmethod
    def of(cls, tasks: Sequence[TaskScores], learner: str, other: str) -> Self:
        for name in (learner, other):
            check_known(name, learners_of(tasks), [policy for task in tasks for policy in task.policies])
        if learner == other:
            raise InputError(f"both names are {learner!r}; give two different ones")
        shared = [task for task in tasks if learner in task.policies and other in task.policies]
        if not shared:
            ran = [
                f"{name} has {_titles([task for task in tasks if name in task.policies])}" for name in (learner, other)
            ]
            raise InputError(f"{learner} and {other} have no task in common: {'; '.join(ran)}")
        if not any(name in task.learners for task in shared for name in (learner, other)):
            raise InputError(f"{learner} and {other} are both built in. Compare them with aoi-gym evaluate.")
        tests = [WelchTest.of(sample_of(task, learner), sample_of(task, other)) for task in shared]
        count = sum(test.is_possible for test in tests)
        corrected = holm([test.p for test in tests])
        return cls(learner, other, [Difference(*each, count) for each in zip(shared, tests, corrected, strict=True)])

    @property
    def tasks(self) -> list[TaskScores]:
        return [each.task for each in self.differences]

    @property
    def improvement(self) -> Estimate:
        """The probability that a run of the learner beats one of the other. Its interval needs a test on every task."""
        found = probability_of_improvement(
            [(sample_of(task, self.learner), sample_of(task, self.other)) for task in self.tasks]
        )
        has_tests = all(each.test.is_possible for each in self.differences)
        return found if has_tests else without_interval(found.mean)

    @property
    def claim(self) -> str:
        """One sentence on what may be claimed."""
        other = self._with_checkpoint(self.other)
        clauses = []
        for verdict in (BETTER, WORSE, UNDECIDED, NO_TEST):
            if not (found := [each for each in self.differences if each.verdict == verdict]):
                continue
            place = self._place_of(found, is_denied=verdict in (UNDECIDED, NO_TEST))
            if verdict == NO_TEST:
                clauses.append(f"cannot be set against {other} on {place}, as with one seed there is no test")
            elif verdict == UNDECIDED:
                clauses.append(f"is not shown to differ from {other} on {place}, {_outlook(found)}")
            else:
                clauses.append(f"is {verdict} than {other} on {place} (corrected p below {LEVEL})")
            other = self.other
        return f"{self._with_checkpoint(self.learner)} {'; it '.join(clauses)}."

    def _place_of(self, some: Sequence[Difference], is_denied: bool) -> str:
        total = len(self.differences)
        if len(some) == total == 2:
            return "either task" if is_denied else "both tasks"
        if len(some) == total > 2:
            return f"any of the {total} tasks" if is_denied else f"all {total} tasks"
        return (
            _titles([each.task for each in some]) if len(some) <= _MOST_TASKS_NAMED else f"{len(some)} of {total} tasks"
        )

    def _with_checkpoint(self, name: str) -> str:
        tested = tested_on(self.tasks, name)
        return f"{name} ({tested} checkpoint)" if tested else name

    @property
    def notes(self) -> list[str]:
        """What makes the comparison uneven."""
        budgets = [
            sorted({result.config.total_steps for task in self.tasks for result in task.learners.get(name, ())})
            for name in (self.learner, self.other)
        ]
        if not all(budgets) or budgets[0] == budgets[1]:
            return []
        own, others = (" or ".join(f"{steps:,}" for steps in each) for each in budgets)
        return [f"The budgets differ: {self.learner} has {own} steps, and {self.other} has {others}."]


def comparisons_with(tasks: Sequence[TaskScores], other: str | None) -> tuple[list[Comparison], list[str]]:
    """Compare every other learner with that one, if one is named. A note tells of each that cannot be."""
    comparisons, notes = [], []
    for learner in learners_of(tasks):
        if other is not None and learner != other:
            try:
                comparisons.append(Comparison.of(tasks, learner, other))
            except InputError as reason:
                notes.append(f"Not compared: {reason}")
    return comparisons, list(dict.fromkeys(notes))


def check_against(other: str, learners: Names, policies: Names) -> None:
    """Refuse a name that nothing can be compared with, given the names that each task has, or will have."""
    everyone = list(dict.fromkeys(name for names in learners.values() for name in names))
    check_known(other, everyone, [name for names in policies.values() for name in names])
    own = [task for task in learners if other in (*learners[task], *policies[task])]
    if all(set(learners[task]) == {other} for task in own):
        raise InputError(f"{other} has no task in common with another learner: it runs on {', '.join(own)}")


def check_known(name: str, learners: Collection[str], policies: Collection[str]) -> None:
    if name not in learners and name not in policies:
        built_in = dict.fromkeys(policy for policy in policies if policy not in learners)
        raise InputError(
            f"there is no learner {name!r}. The learners are {', '.join(map(repr, learners))}, "
            f"and the built-in policies {', '.join(map(repr, built_in))}."
        )


def sample_of(task: TaskScores, name: str) -> Sample:
    return Sample(task.costs(name), has_seeds=name in task.learners)


def _titles(tasks: Sequence[TaskScores]) -> str:
    return " and ".join(task.title for task in tasks)


def _outlook(undecided: Sequence[Difference]) -> str:
    if not any(each.test.difference for each in undecided):
        return "where their scores are equal"
    needed = [each.seeds_needed for each in undecided]
    finite = sorted({int(seeds) for seeds in needed if math.isfinite(seeds)})
    if not finite:
        return f"where a difference of the size seen would need more test episodes, or over {MOST_SEEDS:,} seeds"
    seeds = f"{finite[0]} to {finite[-1]}" if len(finite) > 1 else f"{finite[0]}"
    where = f"on {len(needed) - needed.count(math.inf)} of which" if math.inf in needed else "where"
    return f"{where} about {seeds} seeds of each would show a difference of the size seen"
