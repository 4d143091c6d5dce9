"""What every learner goes through, ours or the user's: counting, validation, selection and the test."""

import contextlib
import functools
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aoi_agents import catalogue
from aoi_agents.learning.counting import Counter
from aoi_agents.learning.schedule import is_due
from aoi_agents.learning.settings import CurvePoint, Settings, Testing
from aoi_agents.learning.snapshots import frozen
from aoi_gym import DataWarning, Evaluation, InputError, Scenario, UnavailableError, episode_seeds
from aoi_gym.basics.arrays import Bools
from aoi_gym.scoring.differences import differing_fields
from aoi_gym.scoring.evaluation import score
from aoi_gym.scoring.wrappers.stack import Stack

if TYPE_CHECKING:
    from torch.utils.tensorboard import SummaryWriter

Progress = Callable[[int, list[CurvePoint]], None]

_STEPS_KEPT = 1_000_000  # of the test, over all of its episodes
_PROGRESS_POINTS = 200


@dataclass(frozen=True)
class Tested:
    score: Evaluation
    actions: Bools  # [steps, episodes] of the first test episodes, from which the report replays them


class Supervisor:
    """Keeps the policy that did best on validation episodes, as it was then.

    A network is copied, and tested once at the end. A function cannot be copied with all that it refers to, so it is
    tested as soon as it is the best so far. The test never has a part in the choice.
    """

    def __init__(
        self, scenario: Scenario, settings: Settings, test: Testing, logs: Path, on_progress: Progress
    ) -> None:
        self.scenario = scenario
        self.settings = settings
        self.counter = Counter(settings.seed)
        self.curve: list[CurvePoint] = []
        self.best_policy: Any = None  # a frozen copy, if one could be made
        self._test = test
        self._logs = logs
        self._on_progress = on_progress
        self._best_stack = Stack(scenario)
        self._tested: Tested | None = None
        self._latest: tuple[Any, Any] | None = None  # the policy and the env of the last report
        self._reported_at = 0
        self._resumed_at = 0
        self._started = time.perf_counter()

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

        return open_log(self._logs, self._resumed_at)

    def go_on_from(self, steps: int, seconds: float, curve: list[CurvePoint], best_policy: Any) -> None:
        """Take up what a checkpoint held."""
        self.counter.steps = self._reported_at = self._resumed_at = steps
        self._started = time.perf_counter() - seconds
        self.curve = curve
        self.best_policy = best_policy

    def start_clock(self) -> None:
        """For a learner that is now ready, so that what it took to import and build does not count as training."""
        if not self.curve:
            self._started = time.perf_counter()

    def report(self, policy: Any, env: Any = None) -> None:
        """Note the learner's policy, and validate it if that is due."""
        self._latest = (policy, env)
        before = self._reported_at
        self._reported_at = self.steps
        total = self.settings.total_steps
        if not self.curve or is_due(
            self.steps, self.curve[-1].steps, self.steps - before, total, self.settings.validation.every
        ):
            self._validate(policy, env)
        elif self.steps * _PROGRESS_POINTS // total == before * _PROGRESS_POINTS // total:
            return
        self._on_progress(self.steps, self.curve)

    def validate_last(self) -> None:
        """Validate the policy that was reported last, unless it has been since its last step."""
        if self._latest is not None and self.curve and self.steps > self.curve[-1].steps:
            self._validate(*self._latest)
            self._on_progress(self.steps, self.curve)

    def conclude(self) -> Tested:
        """Return the test of the best policy, once training is over."""
        self.validate_last()
        if not self.curve:
            raise InputError("the learner never called trial.report(policy), so there is nothing to test")
        if not self.steps:
            raise InputError(
                "the learner took no step in the trial's envs. Train on trial.make(), make_vec() or make_sb3()."
            )
        tested = self._tested or self._run_test(self.best_policy, self._best_stack)
        for note in tested.score.notes:
            warnings.warn(note, DataWarning, stacklevel=2)
        return tested

    def close(self) -> None:
        if "log" in vars(self):
            self.log.close()

    def _validate(self, policy: Any, env: Any) -> None:
        stack = self._stack_for(policy, env)
        seeds = episode_seeds(self.settings.validation.episodes, self.settings.seed, validation=True)
        result, _ = score(policy, stack, seeds, self._deterministic, validation=True)
        if all(result.mean_age < point.mean_age for point in self.curve):
            self.best_policy = frozen(policy)
            self._best_stack = stack
            self._tested = self._run_test(policy, stack) if self.best_policy is None else None
        self.curve.append(CurvePoint(self.steps, self.seconds, result.mean_age, *result.ci95))
        for name, value in {"mean_age": result.mean_age, **self._levels}.items():
            self.log.add_scalar(f"validation/{name}", value, self.steps)
        self.log.flush()

    def _run_test(self, policy: Any, stack: Stack) -> Tested:
        seeds = episode_seeds(self._test.episodes, self._test.seed)
        keep = max(_STEPS_KEPT // self.scenario.steps, 2)
        result, actions = score(policy, stack, seeds, self._deterministic, validation=False, keep=keep)
        return Tested(replace(result, scenario=self.scenario), actions)

    def _stack_for(self, policy: Any, env: Any) -> Stack:
        if env is None and hasattr(policy, "get_env"):  # a Stable-Baselines3 model knows its wrappers
            env = policy.get_env()
        stack = Stack.of(self.scenario if env is None else env)
        if fields := differing_fields(stack.scenario, self.scenario):
            raise InputError(f"the reported env is not the trial's: they differ in {', '.join(fields)}")
        return stack

    @property
    def _deterministic(self) -> bool | None:
        return False if self.settings.mode == "sampled" else None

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
