"""Model selection, for our learners and the user's alike: validating what they report, and testing the one kept."""

import contextlib
import copy
import functools
import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from aoi_agents.baselines import catalogue
from aoi_agents.baselines.catalogue import lineup_of
from aoi_agents.baselines.lineup import Bounds
from aoi_agents.config.schedule import is_due
from aoi_agents.config.settings import CurvePoint, Settings, Testing
from aoi_agents.report.kinds import report_of
from aoi_agents.train.backlog import Backlog
from aoi_agents.train.counting import Counter
from aoi_agents.train.kept import copy_of
from aoi_gym import DataWarning, Evaluation, InputError, Task, UnavailableError, episode_seeds
from aoi_gym.core import Json, located, whole_number
from aoi_gym.scoring import Env, Player, Policies, Scored, Wrappers, score, task_and_wrappers

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter

Progress = Callable[[int, list[CurvePoint]], None]
# Offers work to another process. The future is None if it declines.
Offer = Callable[[Callable[[], Evaluation]], Future[Evaluation] | None]

_STEPS_KEPT, _CHOICES_KEPT = 1_000_000, 4_000_000  # of the test, over all of its episodes; and over its sources too
_PROGRESS_POINTS = 200
_MOST_UNUSED = 0.1  # of a strict budget, after the last report within it, without a warning
_REPORT_OFTEN = "Call trial.report(policy) after every update."


class Tests(NamedTuple):
    """What one policy scored on the test episodes.

    Attributes:
        elsewhere: its scores on each of the other tasks, or why it failed there.
        thresholds: what the figure of a policy of the user's needs.
    """

    scored: Scored
    elsewhere: dict[str, Evaluation | str]
    thresholds: Json | None


class ModelSelection:
    """Tests the policy that did best on validation episodes, as it was then; with `keep: last`, the last one.

    A model or a module is copied, and tested once at the end. Any other policy is tested whenever it is the best so
    far. The test never has a part in the choice. With no `test`, there is none.

    A built-in learner trains on while its validations are made elsewhere, if `offer` takes them. Their results then
    come in through the `backlog`, in order, and are the same.

    Two checks raise if the run may not go on: `check` at each report, and the slower `check_folder` at each validation.
    """

    def __init__(
        self,
        scenario: Task,
        settings: Settings,
        test: Testing | None,
        logs: Path | None,
        on_progress: Progress,
        offer: Offer | None = None,
        check: Callable[[], None] = lambda: None,
        check_folder: Callable[[], None] = lambda: None,
        other_tasks: Mapping[str, Task] | None = None,
    ) -> None:
        self.scenario = scenario
        self.settings = settings
        self.keep = settings.validation.keep
        self.counter = Counter(settings.seed)
        self.curve: list[CurvePoint] = []
        self.backlog = Backlog()
        self._check = check
        self.check_folder = check_folder
        self._offer = offer
        self._offered_at: int | None = None
        self._validation_seeds = episode_seeds(settings.validation.episodes, settings.seed, validation=True)
        self._test = test
        self.other_tasks = other_tasks or {}
        self._logs = logs
        self._on_progress = on_progress
        self.kept: Player | None = None  # a copy of the policy that is tested, if there can be one
        self._kept_validation: Evaluation | None = None
        self._tests: Tests | None = None
        self._latest: tuple[Policies, Env | None] | None = None  # the policy and the env of the last report
        self._is_latest_validated = False
        self._stated_steps: int | None = None
        self._reported_at = 0
        self._resumed_at = 0
        self._started = time.perf_counter()

    @property
    def steps(self) -> int:
        return self._stated_steps if self._stated_steps is not None else self.counter.steps

    @property
    def steps_are_stated(self) -> bool:
        return self._stated_steps is not None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def best_point(self) -> CurvePoint:
        return min(self.curve, key=lambda point: point.mean_cost)

    @property
    def kept_point(self) -> CurvePoint:
        return self.curve[-1] if self.keep == "last" else self.best_point

    @functools.cached_property
    def log(self) -> "SummaryWriter":
        from aoi_agents.train.logs import open_log  # it imports torch

        assert self._logs is not None
        return open_log(self._logs, self._resumed_at, self.scenario.score_name)

    def go_on_from(self, steps: int, seconds: float, curve: list[CurvePoint], kept_policy: Policies | None) -> None:
        """Take up what a checkpoint held."""
        self.counter.steps = self._reported_at = self._resumed_at = steps
        self._started = time.perf_counter() - seconds
        self.curve = curve
        self.kept = None if kept_policy is None else self._player(kept_policy, None)

    def start_clock(self) -> None:
        """For a learner that is now ready, so that what it took to import and build does not count as training."""
        if not self.curve:
            self._started = time.perf_counter()

    def state_steps(self, steps: int) -> None:
        """Take the learner's own count of its progress, in place of ours."""
        stated = whole_number("steps", steps, 0)
        self._check_none_counted()
        if stated < self.steps:
            raise InputError(f"steps is {stated:,}, but was {self.steps:,} before. Give the total since the start.")
        self._stated_steps = stated

    def _check_none_counted(self) -> None:
        """A count of its own would hide how many transitions a learner has used."""
        if self.counter.steps:
            raise InputError(
                f"report(steps=) is for a learner that takes no step in the trial's envs, and this one has taken "
                f"{self.counter.steps:,}. Leave steps= out, or log its data from an env of gym.make."
            )

    def report(self, policy: Policies, env: Env | None = None, validate: bool = False) -> float | None:
        """Note the learner's policy. If a validation is due or asked for, return its score."""
        self._check()
        self.backlog.catch_up()
        self._latest = (policy, env)
        self._is_latest_validated = False
        before = self._reported_at
        self._reported_at = self.steps
        total = self.settings.total_steps
        stride = self.steps - before
        if self._is_too_late:
            return None
        may_be_last = self.settings.strict_budget and self.steps + stride > total
        every = self.settings.validation.every
        if validate or may_be_last:
            return self._validate(policy, env)
        begun = [
            steps for steps in (self.curve[-1].steps if self.curve else None, self._offered_at) if steps is not None
        ]
        if not begun or is_due(self.steps, max(begun), stride, total, every):
            return None if self.steps < total and self._hand_over(policy) else self._validate(policy, env)
        if self.steps * _PROGRESS_POINTS // total != before * _PROGRESS_POINTS // total:
            self._on_progress(self.steps, self.curve)
        return None

    def validate_last(self) -> None:
        """Validate the last policy that counts, unless it has been since its last step."""
        self.backlog.catch_up(leaving=0)
        if self._latest is not None and not self._is_too_late:
            # Without steps that we count, nothing shows whether the policy has been trained since its validation.
            may_have_changed = not self.counter.steps or not self.curve or self.steps > self.curve[-1].steps
            if may_have_changed or not self._is_latest_validated:
                self._validate(*self._latest)

    @property
    def _is_too_late(self) -> bool:
        return self.settings.strict_budget and self.steps > self.settings.total_steps

    def conclude(self) -> Tests | None:
        """Return the tests of the chosen policy, if there are to be any, once training is over."""
        self.validate_last()
        if not self.curve and self._latest is not None:
            raise InputError(f"the learner reported no policy within its budget. {_REPORT_OFTEN}")
        if not self.curve:
            raise InputError("the learner never called trial.report(policy), so there is nothing to test")
        if self.steps_are_stated:
            self._check_none_counted()
        if self._tests is None and self._test is not None:
            self._tests = self._run_tests(self._chosen(), self._test)
        tests = self._tests
        if tests and self._is_too_late and self.curve[-1].steps < (1 - _MOST_UNUSED) * self.settings.total_steps:
            note = f"it is scored as it was at {self.curve[-1].steps:,} steps, the last of it within the budget. "
            note += "Shorter rollouts would use more of it." if self.settings.is_built_in else _REPORT_OFTEN
            evaluation = replace(tests.scored.evaluation, notes=(*tests.scored.evaluation.notes, note))
            tests = tests._replace(scored=tests.scored._replace(evaluation=evaluation))
        for note in tests.scored.evaluation.notes if tests else self.validation_notes:
            warnings.warn(note, DataWarning, stacklevel=2)
        return tests

    def _chosen(self) -> Player:
        """Return the kept copy if it still gives its validation score, and else the last policy."""
        if self.kept is not None and self.settings.is_built_in:
            return self.kept
        if self.kept is not None and self._validation_of(self.kept).mean_cost == self.kept_point.mean_cost:
            return self.kept
        if self._is_too_late or self._latest is None:
            raise InputError(
                "our copy of the best policy reads something that training has changed since, and the last policy is "
                "past its budget. Report a function, which is tested at once: lambda obs: policy(obs)"
            )
        last = self._player(*self._latest)
        self.keep, self.kept = "last", copy_of(last)
        return last

    @property
    def validation_notes(self) -> tuple[str, ...]:
        """The warnings that the kept policy's validation gave."""
        return self._kept_validation.notes if self._kept_validation else ()

    def close(self) -> None:
        if "log" in vars(self):
            self.log.close()

    def _validate(self, policy: Policies, env: Env | None) -> float:
        player = self._player(policy, env)
        self._is_latest_validated = True
        result = self._validation_of(player)
        self.backlog.catch_up(leaving=0)
        self._record(result, self.steps, player)
        self._on_progress(self.steps, self.curve)
        return result.mean_cost

    def _hand_over(self, policy: Policies) -> bool:
        """Return whether the validation is made elsewhere."""
        task = functools.partial(_validate_apart, policy, self.scenario, self._deterministic, self._validation_seeds)
        future = self._offer and self._offer(task)
        if future is None:
            return False
        player = self._player(copy.deepcopy(policy), None)
        steps = self._offered_at = self.steps

        def take_in() -> None:
            # One that has not begun is done sooner here.
            result = None if future.cancel() or future.exception() else future.result()
            self._record(result or self._validation_of(player), steps, player)

        self.backlog.add(take_in, after=future)
        self._on_progress(self.steps, self.curve)
        return True

    def _record(self, result: Evaluation, steps: int, player: Player) -> None:
        """Add a validation to the curve. If its policy is the one to test so far, keep a copy, or else test it now."""
        self.check_folder()
        if self.keep == "last" or all(result.mean_cost < point.mean_cost for point in self.curve):
            self.kept, self._kept_validation, self._tests = copy_of(player), result, None
            is_at_hand_in_the_end = self.keep == "last" and not self.settings.strict_budget
            if self._test is not None and self.kept is None and not is_at_hand_in_the_end:
                self._tests = self._run_tests(player, self._test)
        if not self.curve or (self.curve[-1].steps, self.curve[-1].mean_cost) != (steps, result.mean_cost):
            self.curve.append(CurvePoint(steps, self.seconds, result.mean_age, *result.ci95, result.mean_cost))
            if self._logs is not None:
                cost = {} if self.scenario.cost_is_age else {"mean_cost": result.mean_cost}
                age = {"mean_age": result.mean_age} if self.scenario.has_age else {}
                for name, value in {**age, **cost, **self._levels}.items():
                    self.log.add_scalar(f"validation/{name}", value, steps)
                self.log.flush()

    def _validation_of(self, player: Player) -> Evaluation:
        return score(player, self._validation_seeds, validation=True).evaluation

    def _run_tests(self, player: Player, test: Testing) -> Tests:
        """The report replays the actions that are kept."""
        choices = self.scenario.num_agents * math.prod(self.scenario.actions.shape)
        keep = max(min(_STEPS_KEPT, _CHOICES_KEPT // choices) // self.scenario.steps, 2)
        seeds = episode_seeds(test.episodes, test.seed)
        return Tests(
            score(player, seeds, validation=False, keep=keep, batched=test.batched),
            {name: _test_on(task, player, seeds, test.batched) for name, task in self.other_tasks.items()},
            None if self.settings.is_built_in else report_of(self.scenario).thresholds(player),
        )

    def _player(self, policy: Policies, env: Env | None) -> Player:
        if env is None and hasattr(policy, "get_env"):  # a Stable-Baselines3 model knows its wrappers
            env = policy.get_env()
        task, wrappers = task_and_wrappers(self.scenario if env is None else env)
        if fields := task.fingerprint.differences(self.scenario.fingerprint):
            raise InputError(f"the reported env is not the trial's: they differ in {', '.join(fields)}")
        player = Player(policy, self.scenario, wrappers, self._deterministic)
        for name, other in self.other_tasks.items() if not self.curve else ():
            with located(f"test_on.{name}"):
                player.check_wrappers_fit(other)
        return player

    @property
    def _deterministic(self) -> bool | None:
        return False if self.settings.mode == "sampled" else None

    @functools.cached_property
    def _levels(self) -> dict[str, float]:
        """What the log shows beside the learner."""
        levels = {"lower_bound": catalogue.lower_bound(self.scenario)}
        episodes, seed = self.settings.validation.episodes, self.settings.seed
        for entry in lineup_of(self.scenario).entries_of_task():
            if entry.drawn and entry.bounds is Bounds.NOTHING:
                with contextlib.suppress(UnavailableError):
                    level = catalogue.score_of(entry, self.scenario, episodes, seed, True).mean_cost
                    levels[entry.name.replace("-", "_")] = level
        return {name: level for name, level in levels.items() if level is not None}


def _test_on(task: Task, player: Player, seeds: Sequence[int], batched: bool) -> Evaluation | str:
    """Whatever a user's policy raises on a task that it has never met, its other tests are kept."""
    try:
        return score(player.on(task), seeds, validation=False, batched=batched).evaluation
    except Exception as error:
        return (str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}").partition("\n")[0]


def _validate_apart(policy: Policies, task: Task, deterministic: bool | None, seeds: Sequence[int]) -> Evaluation:
    """What another process does for a built-in learner."""
    return score(Player(policy, task, Wrappers(), deterministic), seeds, validation=True).evaluation
