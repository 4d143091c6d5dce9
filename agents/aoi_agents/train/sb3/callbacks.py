"""How a Stable-Baselines3 model reports its policy and its logs."""

import contextlib
from collections.abc import Iterator
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from aoi_agents.train.sb3.training_env import TrainingEnv
from aoi_agents.train.selection import ModelSelection

_LOG_POINTS = 200


class Reporting(BaseCallback):
    """Reports `policy` between rollouts, logs the library's scalars, and lowers the entropy bonus."""

    def __init__(self, selection: ModelSelection, model: Any, env: TrainingEnv, policy: Any) -> None:
        super().__init__()
        self._selection = selection
        self._model = model
        self._env = env
        self._policy = policy
        self._first_ent_coef = getattr(model, "ent_coef", None)
        self._final_ent_coef = dict(selection.settings.hyperparameters).get("final_ent_coef")
        self._seen_steps = selection.steps

    def attach_logger(self) -> None:
        self._model.set_logger(Logger(None, [_SharedLog(self._selection)]))

    def _on_training_start(self) -> None:
        self._selection.start_clock()

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        self._between_rollouts(last=False)
        if self._final_ent_coef is not None:
            share = self._selection.steps / self._selection.settings.total_steps
            self._model.ent_coef = self._first_ent_coef + share * (self._final_ent_coef - self._first_ent_coef)

    def _on_training_end(self) -> None:
        self._between_rollouts(last=True)

    def _between_rollouts(self, last: bool) -> None:
        self._selection.report(self._policy)
        if last or self._has_passed(self._selection.settings.total_steps // _LOG_POINTS):
            name = self._selection.scenario.score_name.replace(" ", "_")
            self.logger.record(f"rollout/{name}", self._env.recent_mean_cost)
            self._model.dump_logs()
        self._after_report(last)
        self._seen_steps = self._selection.steps

    def _after_report(self, last: bool) -> None:
        """For a subclass that saves checkpoints."""

    def _has_passed(self, every: int) -> bool:
        """Whether the last rollout took the count of transitions past a multiple of `every`."""
        return self._selection.steps // max(every, 1) > self._seen_steps // max(every, 1)


class _SharedLog(TensorBoardOutputFormat):
    def __init__(self, selection: ModelSelection) -> None:
        self.writer = selection.log
        self._is_closed = False
        self._selection = selection

    def write(self, key_values: dict[str, Any], key_excluded: dict[str, tuple[str, ...]], step: int = 0) -> None:
        super().write(key_values, key_excluded, self._selection.steps)  # the library counts each node's step


@contextlib.contextmanager
def torch_threads(threads: int) -> Iterator[None]:
    """Fix the thread count, on which both speed and the last digits depend."""
    with contextlib.ExitStack() as restore:
        restore.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(threads)
        yield


@contextlib.contextmanager
def torch_settings(threads: int) -> Iterator[None]:
    """For a built-in learner, also skip torch's slow checks of arguments. The user's own learner may need them."""
    distribution = torch.distributions.Distribution
    with torch_threads(threads), contextlib.ExitStack() as restore:
        restore.callback(distribution.set_default_validate_args, __debug__)  # which is torch's default
        distribution.set_default_validate_args(False)
        yield
