"""The training loop: Stable-Baselines3's `learn`, with validation, logs and checkpoints between rollouts."""

import contextlib
import io
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch.utils.tensorboard import SummaryWriter

from aoi_agents import catalogue
from aoi_agents.learning import checkpoints
from aoi_agents.learning.agent import DIVERGED, TrainedAgent
from aoi_agents.learning.algorithms import build_model
from aoi_agents.learning.interrupts import Interrupts
from aoi_agents.learning.settings import CurvePoint, Inputs, Settings
from aoi_agents.learning.tensors import CHECKPOINT_FORMAT, Arrays, prefixed, read_tensors, section, write_tensors
from aoi_agents.learning.training_env import TrainingEnv
from aoi_gym import Evaluation, InputError, Scenario, UnavailableError, evaluate
from aoi_gym.scoring.leaks import exposures_of

_LOG_POINTS = 200
_DEFAULT_INTERVALS = 10


class Trainer(BaseCallback):
    """Trains one model, from its checkpoint if there is one. All intervals count transitions."""

    def __init__(
        self,
        settings: Settings,
        scenario: Scenario,
        checkpoint: Path,
        logs: Path,
        interrupts: Interrupts,
        on_progress: Callable[[int, list[CurvePoint]], None],
    ) -> None:
        super().__init__()
        self._settings = settings
        self._scenario = scenario
        self._checkpoint = checkpoint
        self._logs = logs
        self._interrupts = interrupts
        self._on_progress = on_progress
        self._env = TrainingEnv(scenario, settings)
        with torch_settings(settings.threads):
            self._model = build_model(settings, Inputs.of(scenario), self._env)
        exposures = exposures_of(scenario)
        vars(self._model)["aoi_gym_exposures"] = list(map(list, exposures))  # model.zip then holds them too
        self.agent = TrainedAgent(self._model.policy, settings, Inputs.of(scenario), exposures)
        self.curve: list[CurvePoint] = []
        self.best_weights: Arrays = {}
        self._earlier_seconds = 0.0
        if checkpoint.exists():
            self._resume()
        self._seen_steps = self._model.num_timesteps
        self._started = time.perf_counter()
        self._yardsticks = {"lower_bound": catalogue.lower_bound(scenario)}  # the logger skips None
        with contextlib.suppress(UnavailableError):
            best_effort = catalogue.agent_of(catalogue.BEST_EFFORT, scenario)
            self._yardsticks["best_effort"] = self._validate(best_effort).mean_age

    def train(self) -> None:
        """Train to the last step, and leave the model with the weights that did best on validation episodes."""
        remaining = self._settings.total_steps - self._model.num_timesteps
        if remaining > 0:
            self._model.set_logger(Logger(None, [_TensorBoard(self._logs, self._model.num_timesteps)]))
            self._interrupts.deferring = True
            try:
                with torch_settings(self._settings.threads):
                    self._model.learn(remaining, self, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
            except RuntimeError as error:
                if "probability tensor" not in str(error):  # torch's word for sampling from NaN
                    raise
                raise InputError(DIVERGED) from None
            finally:
                self._interrupts.deferring = False
                self._model.logger.close()
            self._interrupts.check()
        checkpoints.set_weights(self._model.policy, self.best_weights)

    def model_zip(self) -> bytes:
        buffer = io.BytesIO()
        self._model.save(buffer)
        return buffer.getvalue()

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        self._between_rollouts(last=False)
        values: Any = self._settings.hyperparameters
        if getattr(values, "final_ent_coef", None) is not None:
            share = self._model.num_timesteps / self._settings.total_steps
            self._model.ent_coef = values.ent_coef + share * (values.final_ent_coef - values.ent_coef)  # type: ignore[union-attr]

    def _on_training_end(self) -> None:
        self._between_rollouts(last=True)

    def _between_rollouts(self, last: bool) -> None:
        steps = self._model.num_timesteps
        settings = self._settings

        def due(every: int | None, intervals: int = _DEFAULT_INTERVALS) -> bool:
            every = every or max(settings.total_steps // intervals, 1)
            return last or steps // every > self._seen_steps // every

        if validating := due(settings.validation.every):
            self._add_curve_point(steps)
        if validating or due(None, _LOG_POINTS):
            self.logger.record("rollout/mean_age", self._env.recent_mean_age)
            self._model.dump_logs()
            self._on_progress(steps, self.curve)
        stopping = self._interrupts.received is not None
        if stopping or due(settings.checkpoint_every):
            self._save()
        if stopping:
            self._interrupts.check()
        self._seen_steps = steps

    def _validate(self, policy: object) -> Evaluation:
        return evaluate(
            policy, self._scenario, self._settings.validation.episodes, self._settings.seed, validation=True
        )

    def _add_curve_point(self, steps: int) -> None:
        score = self._validate(self.agent)
        if all(score.mean_age < point.mean_age for point in self.curve):
            self.best_weights = checkpoints.weights_of(self._model.policy)
        self.curve.append(CurvePoint(steps, self._seconds(), score.mean_age, *score.ci95))
        for name, value in {"mean_age": score.mean_age, **self._yardsticks}.items():
            self.logger.record(f"validation/{name}", value)

    def _seconds(self) -> float:
        return self._earlier_seconds + time.perf_counter() - self._started

    def _save(self) -> None:
        if not all(weights.isfinite().all() for weights in self._model.policy.parameters()):
            raise InputError(DIVERGED)  # and the last sound checkpoint stays
        arrays, facts = checkpoints.capture(self._model, self._env)
        facts |= {"curve": self.curve, "seconds": self._seconds()}
        write_tensors(self._checkpoint, arrays | prefixed("best", self.best_weights), facts, CHECKPOINT_FORMAT)

    def _resume(self) -> None:
        remedy = "Restore it from a copy, or delete it to train this run again from the start."
        arrays, facts = read_tensors(self._checkpoint, remedy)
        try:
            checkpoints.restore(self._model, self._env, *checkpoints.upgraded(arrays, facts))
        except (RuntimeError, ValueError, LookupError) as error:
            reason = " ".join(str(error).split())
            raise InputError(f"{self._checkpoint}: it does not fit this run's config ({reason}). {remedy}") from None
        self.curve = [CurvePoint(*point) for point in facts["curve"]]
        self.best_weights = section("best", arrays)
        self._earlier_seconds = facts["seconds"]


class _TensorBoard(TensorBoardOutputFormat):
    def __init__(self, folder: Path, resumed_at: int) -> None:
        # A killed run logged past its last checkpoint; TensorBoard drops those points on seeing `purge_step`.
        self.writer = SummaryWriter(str(folder), purge_step=resumed_at + 1 if folder.exists() else None)
        self._is_closed = False
        charts = ["validation/mean_age", "validation/best_effort", "validation/lower_bound"]
        self.writer.add_custom_scalars({"validation": {"mean age": ["Multiline", charts]}})


@contextlib.contextmanager
def torch_settings(threads: int) -> Iterator[None]:
    """Fix the thread count, on which both speed and the last digits depend, and skip torch's slow argument checks."""
    distribution = torch.distributions.Distribution
    with contextlib.ExitStack() as restore:
        restore.callback(torch.set_num_threads, torch.get_num_threads())
        restore.callback(distribution.set_default_validate_args, distribution._validate_args)
        torch.set_num_threads(threads)
        distribution.set_default_validate_args(False)
        yield
