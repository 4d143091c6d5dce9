"""Model selection, for our learners and the user's alike: validating what they report, and testing the one kept."""

import contextlib
import functools
import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from aoi_agents import catalogue
from aoi_agents.config.settings import CurvePoint, Settings, Testing
from aoi_agents.family import Bounds, family_of
from aoi_agents.learning.backlog import Backlog
from aoi_agents.learning.counting import Counter
from aoi_agents.learning.schedule import is_due
from aoi_gym import DataWarning, Evaluation, InputError, Task, UnavailableError, episode_seeds
from aoi_gym.basics.digits import number
from aoi_gym.basics.validation import whole_number
from aoi_gym.errors import located
from aoi_gym.scoring.checking.checks import Verdict
from aoi_gym.scoring.copying.snapshots import SharedByReference
from aoi_gym.scoring.evaluation import PLAIN_LOOP, Player, Scored, player_for, score
from aoi_gym.scoring.playing.evaluation_env import Env, EvaluationEnv
from aoi_gym.scoring.playing.frozen import RolloutMode
from aoi_gym.scoring.playing.own_loop import LoopPlayer
from aoi_gym.scoring.policies import Policies, with_remedy

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter

Progress = Callable[[int, list[CurvePoint]], None]
# Offers work to another process. The future is None if it declines, and the result is None if it fails.
Offer = Callable[[Callable[[], Evaluation]], Future[Evaluation | None] | None]

_STEPS_KEPT, _CHOICES_KEPT = 1_000_000, 4_000_000  # of the test, over all of its episodes; and over its sources too
_VECTOR = 64  # rows; a batch that is cut at a multiple of these keeps each row's rounding
_PROGRESS_POINTS = 200
_MOST_UNUSED = 0.1  # of a strict budget, after the last report within it, without a warning
_REPORT_OFTEN = "Call trial.report(policy) after every update."
_AS_IT_STOOD = "; so we tested the last one that was reported, as it then stood, and not the best"
_BATCHED_VALIDATIONS = (
    "its test had to be played one episode at a time, but its validations were played in batches. So its learning "
    "curve may be wrong, and with it the choice of the policy that was tested."
)


class ModelSelection(SharedByReference):
    """Keeps the policy that did best on validation episodes, as it was then; with `keep: last`, the last one.

    A copy is kept, and tested once at the end. If the copy is known to read something that can still change, it is
    tested as soon as it is kept. The test never has a part in the choice. With no `test`, there is none.
    Of an `OwnLoop` no copy can be kept, so once one is reported, `keep` becomes "last".

    A built-in learner trains on while its validations are made elsewhere, if `offer` takes them. Their results then
    come in through the `backlog`, in order, and are the same.

    Whenever it is tested, it also meets the `other_tasks`. `other_tests` then has each one's scores, or why it failed.

    `check` is called at each report, and raises if the run may not go on.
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
        other_tasks: Mapping[str, Task] | None = None,
    ) -> None:
        self.scenario = scenario
        self.settings = settings
        self.keep = settings.validation.keep
        self.counter = Counter(settings.seed)
        self.curve: list[CurvePoint] = []
        self.backlog = Backlog()
        self._check = check
        self._offer = offer if settings.is_built_in else None
        self._offered_at: int | None = None
        self._validation_seeds = episode_seeds(settings.validation.episodes, settings.seed, validation=True)
        self._test = test
        self.other_tasks = other_tasks or {}
        self.other_tests: dict[str, Evaluation | str] = {}
        self._logs = logs
        self._on_progress = on_progress
        self.kept: Player | None = None
        self._kept_validation: Evaluation | None = None
        self._tested: Scored | None = None
        self._latest: tuple[Policies, Env | None] | None = None  # the policy and the env of the last report
        self._is_latest_validated = False
        self._held: tuple[Player, int] | None = None  # a copy and its steps, in case the next report is too late
        self._verdicts: dict[object, Verdict] = {}  # how to validate each kind of policy that has passed the checks
        self._stated_steps: int | None = None
        self._reported_at = 0
        self._resumed_at = 0
        self._started = time.perf_counter()

    @property
    def kept_policy(self) -> Any:
        """A copy of that policy; under per-node control, of the source's. None if no copy can stand for it."""
        return None if self.kept is None or isinstance(self.kept, LoopPlayer) else self.kept.first_policy()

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
        from aoi_agents.learning.logs import open_log  # it imports torch

        assert self._logs is not None
        return open_log(self._logs, self._resumed_at, self.scenario.score_name)

    def go_on_from(self, steps: int, seconds: float, curve: list[CurvePoint], kept_policy: Policies | None) -> None:
        """Take up what a checkpoint held."""
        self.counter.steps = self._reported_at = self._resumed_at = steps
        self._started = time.perf_counter() - seconds
        self.curve = curve
        self.kept = None if kept_policy is None else self._freeze(kept_policy, None, keep=True)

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
            self.validate_last()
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
            if self.settings.strict_budget and not self.settings.is_built_in:  # ours report at a steady pace
                frozen = self._freeze(policy, env)
                self._held = (frozen, self.steps) if frozen.is_isolated else None
        return None

    def validate_last(self) -> None:
        """Validate the last policy that counts, unless it has been since its last step."""
        self.backlog.catch_up(leaving=0)
        if self._is_too_late:
            if self._held is not None:
                frozen, steps = self._held
                self._judge(frozen, steps, lambda: frozen)
        elif self._latest is not None:
            # Without steps that we count, nothing shows whether the policy has been trained since its validation.
            may_have_changed = not self.counter.steps or not self.curve or self.steps > self.curve[-1].steps
            if may_have_changed or not self._is_latest_validated:
                self._validate(*self._latest)

    @property
    def _is_too_late(self) -> bool:
        return self.settings.strict_budget and self.steps > self.settings.total_steps

    def conclude(self) -> Scored | None:
        """Return the test of the kept policy, if there is to be one, once training is over."""
        self.validate_last()
        if self.kept is None and self._latest is not None:
            raise InputError(f"the learner reported no policy within its budget. {_REPORT_OFTEN}")
        if self.kept is None:
            raise InputError("the learner never called trial.report(policy), so there is nothing to test")
        if self.steps_are_stated:
            self._check_none_counted()
        tested = self._tested
        if tested is None and self._test is not None:
            tested = self._run_test(self.kept, self._test, self._doubts_of_copy(self.kept))
        if tested and self._is_too_late and self.curve[-1].steps < (1 - _MOST_UNUSED) * self.settings.total_steps:
            note = f"it is scored as it was at {self.curve[-1].steps:,} steps, the last of it within the budget. "
            note += "Shorter rollouts would use more of it." if self.settings.is_built_in else _REPORT_OFTEN
            tested = _with_notes(tested, [note])
        for note in tested.evaluation.notes if tested else self.validation_notes:
            warnings.warn(note, DataWarning, stacklevel=2)
        return tested

    @property
    def validation_notes(self) -> tuple[str, ...]:
        """The warnings that the kept policy's validation gave."""
        return self._kept_validation.notes if self._kept_validation else ()

    def close(self) -> None:
        if "log" in vars(self):
            self.log.close()

    def _validate(self, policy: Policies, env: Env | None) -> float:
        frozen = self._freeze(policy, env)
        self._is_latest_validated = True
        if isinstance(frozen, LoopPlayer):
            self.keep = "last"
        if self.settings.is_built_in:
            return self._judge(frozen, self.steps, lambda: self._freeze(policy, env, keep=True))
        return self._judge(frozen, self.steps, lambda: frozen)

    def _hand_over(self, policy: Policies) -> bool:
        """Return whether the validation is made elsewhere."""
        task = functools.partial(_score_apart, policy, self.scenario, self.settings, self._validation_seeds, True)
        future = self._offer and self._offer(task)
        if future is None:
            return False
        kept = self._freeze(policy, None, keep=True)
        steps = self._offered_at = self.steps

        def take_in() -> None:
            result = None if future.cancel() else future.result()  # one that has not begun is done sooner here
            self._record(result or self._validation_of(kept), steps, lambda: kept)

        self.backlog.add(take_in, after=future)
        self._on_progress(self.steps, self.curve)
        return True

    def _judge(self, frozen: Player, steps: int, copy: Callable[[], Player]) -> float:
        """Validate a policy that had taken so many steps."""
        self._held = None
        result = self._validation_of(frozen)
        self.backlog.catch_up(leaving=0)
        self._record(result, steps, copy)
        self._on_progress(self.steps, self.curve)
        return result.mean_cost

    def _record(self, result: Evaluation, steps: int, copy: Callable[[], Player]) -> None:
        """Add a validation to the curve, and keep a copy of its policy if that is the one to test so far."""
        if self.keep == "last" or all(result.mean_cost < point.mean_cost for point in self.curve):
            self.kept = copy()
            self._kept_validation = result
            # An OwnLoop is tested as it stands in the end, unless by then it may have been trained past its budget.
            can_wait = not self.settings.strict_budget if isinstance(self.kept, LoopPlayer) else self.kept.is_isolated
            self._tested = self._run_test(self.kept, self._test) if self._test and not can_wait else None
        if not self.curve or (self.curve[-1].steps, self.curve[-1].mean_cost) != (steps, result.mean_cost):
            self.curve.append(CurvePoint(steps, self.seconds, result.mean_age, *result.ci95, result.mean_cost))
            if self._logs is not None:
                cost = {} if self.scenario.cost_is_age else {"mean_cost": result.mean_cost}
                for name, value in {"mean_age": result.mean_age, **cost, **self._levels}.items():
                    self.log.add_scalar(f"validation/{name}", value, steps)
                self.log.flush()

    def _doubts_of_copy(self, kept: Player) -> list[str]:
        """Validate the kept copy again. Another score shows that it reads something which training has changed."""
        if kept.is_trusted or isinstance(kept, LoopPlayer) or self._kept_validation is None:
            return []
        then, now = self._kept_validation.mean_cost, self._validation_of(kept).mean_cost
        if math.isclose(then, now, rel_tol=1e-9):
            return []
        return [
            f"our copy of the kept policy scored {number(then)} on validation when it was reported, and {number(now)} "
            "now. Unless it draws noise that we cannot seed, it reads something that training has changed since, and "
            "the test is not of the policy that was chosen. Keep its weights in its own attributes."
        ]

    def _validation_of(self, policy: Player) -> Evaluation:
        """Once a kind of policy has been compared with the plain loop, its validations are played in the same way."""
        result, _, verdict = score(policy, self._validation_seeds, True, verdict=self._verdicts.get(policy.kind))
        if verdict.is_telling:
            self._verdicts[policy.kind] = verdict
        return result

    def _run_test(self, policy: Player, test: Testing, doubts: Sequence[str] = ()) -> Scored:
        """The report replays the actions that are kept."""
        choices = self.scenario.num_agents * math.prod(self.scenario.actions.shape)
        keep = max(min(_STEPS_KEPT, _CHOICES_KEPT // choices) // self.scenario.steps, 2)
        seeds = episode_seeds(test.episodes, test.seed)
        tested = self._test_in_halves(policy, seeds, keep) if test.batched else None
        if tested is None:
            tested = score(policy, seeds, validation=False, keep=keep, verdict=None if test.batched else PLAIN_LOOP)
        validated = self._verdicts.get(policy.kind, PLAIN_LOOP)
        if test.batched and tested.verdict.mode is RolloutMode.PLAIN and validated.mode is not RolloutMode.PLAIN:
            doubts = [*doubts, _BATCHED_VALIDATIONS]
        self.other_tests = {name: _test_on(task, policy, test, doubts) for name, task in self.other_tasks.items()}
        reading = tested.evaluation.reading + _AS_IT_STOOD * isinstance(policy, LoopPlayer)
        evaluation = replace(tested.evaluation, scenario=self.scenario, reading=reading)
        return _with_notes(tested._replace(evaluation=evaluation), list(map(with_remedy, doubts)))

    def _test_in_halves(self, policy: Player, seeds: Sequence[int], keep: int) -> Scored | None:
        """Share a long test with the other process, unless actions are sampled, and so depend on the batch."""
        half = len(seeds) // 2 // _VECTOR * _VECTOR
        if self._offer is None or self.settings.mode == "sampled" or half < keep:
            return None
        rest = functools.partial(_score_apart, self.kept_policy, self.scenario, self.settings, seeds[half:], False)
        if (future := self._offer(rest)) is None:
            return None
        first = score(policy, seeds[:half], validation=False, keep=keep)
        parts = (first.evaluation, future.result() or rest())
        ages, costs = np.concatenate([each.ages for each in parts]), np.concatenate([each.costs for each in parts])
        return first._replace(evaluation=replace(first.evaluation, ages=ages, episode_seeds=tuple(seeds), _costs=costs))

    def _freeze(self, policy: Policies, env: Env | None, keep: bool = False) -> Player:
        """Our own networks are validated as they are, and copied only if they are to be kept."""
        if env is None and hasattr(policy, "get_env"):  # a Stable-Baselines3 model knows its wrappers
            env = policy.get_env()
        played_on = EvaluationEnv.of(self.scenario if env is None else env)
        if fields := played_on.scenario.fingerprint.differences(self.scenario.fingerprint):
            raise InputError(f"the reported env is not the trial's: they differ in {', '.join(fields)}")
        for name, task in self.other_tasks.items() if played_on.wrappers and not self.curve else ():
            with located(f"test_on.{name}"):
                played_on.on(task)
        return _frozen(policy, played_on, self.settings, keep or not self.settings.is_built_in)

    @functools.cached_property
    def _levels(self) -> dict[str, float]:
        """What the log shows beside the learner."""
        levels = {"lower_bound": catalogue.lower_bound(self.scenario)}
        episodes, seed = self.settings.validation.episodes, self.settings.seed
        for entry in family_of(self.scenario).entries_of_task():
            if entry.drawn and entry.bounds is Bounds.NOTHING:
                with contextlib.suppress(UnavailableError):
                    level = catalogue.score_of(entry, self.scenario, episodes, seed, True).mean_cost
                    levels[entry.name.replace("-", "_")] = level
        return {name: level for name, level in levels.items() if level is not None}


def _test_on(task: Task, policy: Player, test: Testing, doubts: Sequence[str]) -> Evaluation | str:
    """Whatever a user's policy raises on a task that it has never met, its other tests are kept."""
    try:
        seeds = episode_seeds(test.episodes, test.seed)
        tested = score(policy.on(task), seeds, validation=False, verdict=None if test.batched else PLAIN_LOOP)
    except Exception as error:
        return (str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}").partition("\n")[0]
    return _with_notes(tested, list(map(with_remedy, doubts))).evaluation


def _with_notes(scored: Scored, notes: Sequence[str]) -> Scored:
    return scored._replace(evaluation=replace(scored.evaluation, notes=(*scored.evaluation.notes, *notes)))


def _frozen(policy: Policies, env: EvaluationEnv, settings: Settings, keep: bool) -> Player:
    return player_for(policy, env, False if settings.mode == "sampled" else None, keep)


def _score_apart(
    policy: Policies, scenario: Task, settings: Settings, seeds: Sequence[int], validation: bool
) -> Evaluation:
    """What another process does for a built-in learner."""
    return score(_frozen(policy, EvaluationEnv(scenario), settings, keep=False), seeds, validation).evaluation
