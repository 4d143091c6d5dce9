"""The built-in learners: Stable-Baselines3's `learn`, with checkpoints between rollouts."""

import copy
import functools
from pathlib import Path

import numpy as np

from aoi_agents.config.settings import Centre, Inputs
from aoi_agents.results.migrations.runs import curve_point, upgraded_checkpoint
from aoi_agents.train.interrupts import Interrupts
from aoi_agents.train.sb3 import checkpoints
from aoi_agents.train.sb3.agent import DIVERGED, TrainedAgent
from aoi_agents.train.sb3.algorithms import build_model, build_policy
from aoi_agents.train.sb3.callbacks import Reporting, torch_settings
from aoi_agents.train.sb3.training_env import BareTrainingEnv
from aoi_agents.train.selection import ModelSelection
from aoi_agents.train.tensors import CHECKPOINT_FORMAT, prefixed, read_tensors, section, write_tensors
from aoi_gym import InputError
from aoi_gym.core import Arrays, Json
from aoi_gym.energy import exposures_of

_DEFAULT_CHECKPOINTS = 10


class Trainer(Reporting):
    """Trains one model, from its checkpoint if there is one. All intervals count transitions."""

    def __init__(self, selection: ModelSelection, checkpoint: Path, interrupts: Interrupts) -> None:
        self._settings = selection.settings
        self._inputs = Inputs.of(selection.scenario, self._settings.own_rewards)
        self._exposures = exposures_of(selection.scenario)
        self._checkpoint = checkpoint
        self._interrupts = interrupts
        env = BareTrainingEnv(selection.scenario, self._settings, selection.counter)
        with torch_settings(self._settings.threads):
            self.model = build_model(self._settings, self._inputs, env)
        self.agent = TrainedAgent(self.model.policy, self._settings, self._inputs, self._exposures)
        super().__init__(selection, self.model, env, self.agent)
        if checkpoint.exists():
            self._resume()

    @property
    def kept_weights(self) -> Arrays:
        kept = self._selection.kept
        return {} if kept is None else checkpoints.weights_of(kept.policy.policy)

    @property
    def kept_centre(self) -> Centre | None:
        kept = self._selection.kept
        return None if kept is None else kept.policy.centre

    def train(self) -> None:
        """Train to the last step, and leave the model with the weights that are to be tested."""
        remaining = self._settings.total_steps * self._env.rows_per_env - self._model.num_timesteps
        if remaining > 0:
            self.attach_logger()
            self._interrupts.deferring = True
            try:
                with torch_settings(self._settings.threads):
                    self._model.learn(remaining, self, log_interval=None, reset_num_timesteps=False)
            except RuntimeError:  # torch cannot sample from NaN
                self._check_finite()
                raise
            finally:
                self._interrupts.deferring = False
            self._interrupts.check()
        checkpoints.set_weights(self._model.policy, self.kept_weights)

    def _between_rollouts(self, last: bool) -> None:
        self.agent.centre = self._env.centre
        super()._between_rollouts(last)

    def _after_report(self, last: bool) -> None:
        every = self._settings.checkpoint_every or self._settings.total_steps // _DEFAULT_CHECKPOINTS
        stopping = self._interrupts.received is not None
        if last or stopping or self._has_passed(every):
            self._save()
        if last or stopping:
            self._selection.backlog.catch_up(leaving=0)
        if stopping:
            self._interrupts.check()

    def _check_finite(self) -> None:
        masks = self._env.env_method("action_masks")
        # Finite weights may still overflow.
        self.agent.predict(np.asarray(self._model._last_obs), deterministic=True, action_masks=masks)
        if not all(weights.isfinite().all() for weights in self._model.policy.parameters()):
            raise InputError(DIVERGED)

    def _save(self) -> None:
        self._check_finite()  # or the last sound checkpoint stays
        now = copy.deepcopy(checkpoints.capture(self._model, self._env))
        self._selection.backlog.add(functools.partial(self._write, *now))

    def _write(self, arrays: Arrays, facts: Json) -> None:
        """Store a state of the model, when the validations up to it are in, and no later one."""
        self._selection.check_folder()
        facts |= {"curve": self._selection.curve, "seconds": self._selection.seconds, "centre": self.kept_centre}
        write_tensors(self._checkpoint, arrays | prefixed("best", self.kept_weights), facts, CHECKPOINT_FORMAT)

    def _resume(self) -> None:
        remedy = "Restore it from a copy, or delete it to train this run again from the start."
        arrays, facts = read_tensors(self._checkpoint, remedy)
        curve = [curve_point(point) for point in facts["curve"]]
        kept = TrainedAgent(build_policy(self._settings, self._inputs), self._settings, self._inputs, self._exposures)
        kept.centre = Centre(*facts["centre"]) if facts.get("centre") else None
        try:
            checkpoints.restore(self._model, self._env, *upgraded_checkpoint(arrays, facts))
            if curve:
                checkpoints.set_weights(kept.policy, section("best", arrays))
        except (RuntimeError, ValueError, LookupError) as error:
            reason = " ".join(str(error).split())
            raise InputError(f"{self._checkpoint}: it does not fit this run's config ({reason}). {remedy}") from None
        self._seen_steps = self._model.num_timesteps // self._env.rows_per_env
        self._selection.go_on_from(self._seen_steps, facts["seconds"], curve, kept if curve else None)
