"""What every learner goes through, ours or the user's: counting, validation, selection and the test."""

import contextlib
import functools
import math
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aoi_agents import catalogue
from aoi_agents.learning.backlog import Backlog
from aoi_agents.learning.counting import Counter
from aoi_agents.learning.schedule import is_due
from aoi_agents.learning.settings import CurvePoint, Settings, Testing
from aoi_gym import DataWarning, Evaluation, InputError, Scenario, UnavailableError, episode_seeds
from aoi_gym.basics.arrays import Bools
from aoi_gym.scoring.differences import differing_fields
from aoi_gym.scoring.evaluation import score
from aoi_gym.scoring.policies import Policies
from aoi_gym.scoring.snapshots import Live
from aoi_gym.scoring.teams import Team
from aoi_gym.scoring.wrappers.stack import Env, Stack

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter

Progress = Callable[[int, list[CurvePoint]], None]
# Offers work to another process. The future is None if it declines, and the result is None if it fails.
Offer = Callable[[Callable[[], Evaluation]], Future[Evaluation | None] | None]

_STEPS_KEPT = 1_000_000  # of the test, over all of its episodes
_PROGRESS_POINTS = 200
_MOST_UNUSED = 0.1  # of a strict budget, after the last report within it, without a warning
_REPORT_OFTEN = "Call trial.report(policy) after every update."


@dataclass(frozen=True)
class Tested:
    score: Evaluation
    actions: Bools  # [steps, episodes] of the first test episodes, from which the report replays them


class Supervisor(Live):
    """Keeps the policy that did best on validation episodes, as it was then.

    A copy is kept, and tested once at the end. If the copy is known to read something that can still change, it is
    tested as soon as it is the best so far. The test never has a part in the choice. With no `test`, there is none.

    A built-in learner trains on while its validations are made elsewhere, if `offer` takes them. Their results then
    come in through the `backlog`, in order, and are the same.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        test: Testing | None,
        logs: Path | None,
        on_progress: Progress,
        offer: Offer | None = None,
    ) -> None:
        self.scenario = scenario
        self.settings = settings
        self.counter = Counter(settings.seed)
        self.curve: list[CurvePoint] = []
        self.backlog = Backlog()
        self.check_may_go_on: Callable[[], None] = lambda: None  # raises after an interrupt, or without a folder
        self._offer = offer if settings.is_built_in else None
        self._offered_at = 0
        self._test = test
        self._logs = logs
        self._on_progress = on_progress
        self._best: Team | None = None
        self._best_validation: Evaluation | None = None
        self._tested: Tested | None = None
        self._latest: tuple[Policies, Env | None] | None = None  # the policy and the env of the last report
        self._is_latest_validated = False
        self._held: tuple[Team, int] | None = None  # a copy and its steps, in case the next report is too late
        self._reported_at = 0
        self._resumed_at = 0
        self._started = time.perf_counter()

    @property
    def best_policy(self) -> Any:
        """A copy of the best policy; under per-node control, of the source's. None if no copy can stand for it."""
        member = self._best and self._best.members[0]
        return member.copy(0).value if member and member.snapshot and member.snapshot.is_copied else None

    @property
    def steps(self) -> int:
        return self.counter.steps

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def best_point(self) -> CurvePoint:
        return min(self.curve, key=lambda point: point.mean_age)

    @functools.cached_property
    def log(self) -> "SummaryWriter":
        from aoi_agents.learning.logs import open_log  # it imports torch

        assert self._logs is not None
        return open_log(self._logs, self._resumed_at)

    def go_on_from(self, steps: int, seconds: float, curve: list[CurvePoint], best_policy: Policies | None) -> None:
        """Take up what a checkpoint held."""
        self.counter.steps = self._reported_at = self._resumed_at = steps
        self._started = time.perf_counter() - seconds
        self.curve = curve
        self._best = None if best_policy is None else self._team_of(best_policy, None, keep=True)

    def start_clock(self) -> None:
        """For a learner that is now ready, so that what it took to import and build does not count as training."""
        if not self.curve:
            self._started = time.perf_counter()

    def report(self, policy: Policies, env: Env | None = None, validate: bool = False) -> float | None:
        """Note the learner's policy. If a validation is due or asked for, return its mean age."""
        self.check_may_go_on()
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
        if validate or may_be_last or not self.curve:
            return self._validate(policy, env)
        if is_due(self.steps, max(self.curve[-1].steps, self._offered_at), stride, total, every):
            return None if self.steps < total and self._hand_over(policy) else self._validate(policy, env)
        if self.steps * _PROGRESS_POINTS // total != before * _PROGRESS_POINTS // total:
            self._on_progress(self.steps, self.curve)
            if self.settings.strict_budget and not self.settings.is_built_in:  # ours report at a steady pace
                team = self._team_of(policy, env)
                self._held = (team, self.steps) if team.is_whole else None
        return None

    def validate_last(self) -> None:
        """Validate the last policy that counts, unless it has been since its last step."""
        self.backlog.catch_up(leaving=0)
        if self._is_too_late:
            if self._held is not None:
                team, steps = self._held
                self._judge(team, steps, lambda: team)
        elif self._latest is not None and (not self._is_latest_validated or self.steps > self.curve[-1].steps):
            self._validate(*self._latest)

    @property
    def _is_too_late(self) -> bool:
        return self.settings.strict_budget and self.steps > self.settings.total_steps

    def conclude(self) -> Tested | None:
        """Return the test of the best policy, if there is to be one, once training is over."""
        self.validate_last()
        if self._best is None and self._latest is not None:
            raise InputError(f"the learner reported no policy within its budget. {_REPORT_OFTEN}")
        if self._best is None:
            raise InputError("the learner never called trial.report(policy), so there is nothing to test")
        if not self.steps:
            raise InputError(
                "the learner took no step in the trial's envs. Train on trial.make(), make_vec() or make_sb3()."
            )
        tested = self._tested
        if tested is None and self._test is not None:
            tested = self._run_test(self._best, self._test, self._doubts_of_copy(self._best))
        if tested and self._is_too_late and self.curve[-1].steps < (1 - _MOST_UNUSED) * self.settings.total_steps:
            note = f"it is scored as it was at {self.curve[-1].steps:,} steps, the last of it within the budget. "
            note += "Shorter rollouts would use more of it." if self.settings.is_built_in else _REPORT_OFTEN
            tested = replace(tested, score=replace(tested.score, notes=(*tested.score.notes, note)))
        for note in tested.score.notes if tested else self.validation_notes:
            warnings.warn(note, DataWarning, stacklevel=2)
        return tested

    @property
    def validation_notes(self) -> tuple[str, ...]:
        """The warnings that the best validation gave."""
        return self._best_validation.notes if self._best_validation else ()

    def close(self) -> None:
        if "log" in vars(self):
            self.log.close()

    def _validate(self, policy: Policies, env: Env | None) -> float:
        team = self._team_of(policy, env)
        self._is_latest_validated = True
        if self.settings.is_built_in:
            return self._judge(team, self.steps, lambda: self._team_of(policy, env, keep=True))
        return self._judge(team, self.steps, lambda: team)

    def _hand_over(self, policy: Policies) -> bool:
        """Return whether the validation is made elsewhere."""
        future = self._offer and self._offer(functools.partial(_validation_apart, policy, self.scenario, self.settings))
        if future is None:
            return False
        kept = self._team_of(policy, None, keep=True)
        steps = self._offered_at = self.steps

        def take_in() -> None:
            self._record(future.result() or _validation_of(kept, self.settings), steps, lambda: kept)

        self.backlog.add(take_in, after=future)
        self._on_progress(self.steps, self.curve)
        return True

    def _judge(self, team: Team, steps: int, copy: Callable[[], Team]) -> float:
        """Validate a policy that had taken so many steps."""
        self._held = None
        result = _validation_of(team, self.settings)
        self.backlog.catch_up(leaving=0)
        self._record(result, steps, copy)
        self._on_progress(self.steps, self.curve)
        return result.mean_age

    def _record(self, result: Evaluation, steps: int, copy: Callable[[], Team]) -> None:
        """Add a validation to the curve, and keep a copy of its policy if it is the best so far."""
        if all(result.mean_age < point.mean_age for point in self.curve):
            self._best = copy()
            self._best_validation = result
            self._tested = self._run_test(self._best, self._test) if self._test and not self._best.is_whole else None
        if not self.curve or (self.curve[-1].steps, self.curve[-1].mean_age) != (steps, result.mean_age):
            self.curve.append(CurvePoint(steps, self.seconds, result.mean_age, *result.ci95))
            if self._logs is not None:
                for name, value in {"mean_age": result.mean_age, **self._levels}.items():
                    self.log.add_scalar(f"validation/{name}", value, steps)
                self.log.flush()

    def _doubts_of_copy(self, best: Team) -> list[str]:
        """A copy that is whole repeats its validation."""
        if best.is_ours or self._best_validation is None:
            return []
        then, now = self._best_validation.mean_age, _validation_of(best, self.settings).mean_age
        if math.isclose(then, now, rel_tol=1e-9):
            return []
        return [
            f"our copy of the best policy scored {then:.4f} on validation when it was reported, and {now:.4f} now. "
            "Unless it draws noise that we cannot seed, it reads something that training has changed since, and the "
            "test is not of the policy that was chosen. Keep its weights in its own attributes."
        ]

    def _run_test(self, team: Team, test: Testing, doubts: Sequence[str] = ()) -> Tested:
        keep = max(_STEPS_KEPT // self.scenario.steps, 2)
        result, actions = score(team, episode_seeds(test.episodes, test.seed), validation=False, keep=keep)
        return Tested(replace(result, scenario=self.scenario, notes=(*result.notes, *doubts)), actions)

    def _team_of(self, policy: Policies, env: Env | None, keep: bool = False) -> Team:
        """Our own networks are validated as they are, and copied only if they turn out the best."""
        if env is None and hasattr(policy, "get_env"):  # a Stable-Baselines3 model knows its wrappers
            env = policy.get_env()
        stack = Stack.of(self.scenario if env is None else env)
        if fields := differing_fields(stack.scenario, self.scenario):
            raise InputError(f"the reported env is not the trial's: they differ in {', '.join(fields)}")
        return _team_on(stack, policy, self.settings, keep or not self.settings.is_built_in)

    @functools.cached_property
    def _levels(self) -> dict[str, float]:
        """What the log shows beside the learner."""
        levels = {"lower_bound": catalogue.lower_bound(self.scenario)}
        with contextlib.suppress(UnavailableError):
            levels["best_effort"] = self.validation_level(catalogue.BEST_EFFORT)
        return {name: level for name, level in levels.items() if level is not None}

    def validation_level(self, entry: catalogue.Entry) -> float:
        """Return a baseline's or yardstick's mean age on this run's validation episodes."""
        episodes = self.settings.validation.episodes
        return catalogue.score_of(entry, self.scenario, episodes, self.settings.seed, validation=True).mean_age


def _team_on(stack: Stack, policy: Policies, settings: Settings, keep: bool) -> Team:
    return Team(policy, stack, False if settings.mode == "sampled" else None, keep)


def _validation_of(team: Team, settings: Settings) -> Evaluation:
    seeds = episode_seeds(settings.validation.episodes, settings.seed, validation=True)
    return score(team, seeds, validation=True)[0]


def _validation_apart(policy: Policies, scenario: Scenario, settings: Settings) -> Evaluation:
    """What another process does for a built-in learner."""
    return _validation_of(_team_on(Stack.of(scenario), policy, settings, keep=False), settings)
