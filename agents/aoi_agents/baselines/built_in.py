"""What our own agents share."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_agents.baselines.rules import Rules, rules_of
from aoi_gym import InputError, ScenarioAgent
from aoi_gym.core import Bools, Ints, Observations


class BuiltInAgent(ScenarioAgent):
    """Adds Stable-Baselines3's `predict()`, for loops and libraries that expect a model."""

    _exposures: Sequence[Any] | None = ()  # it is not trained on a trace, so `evaluate` need not warn of leaks
    _reads_clock = False
    _next_steps: Ints | None = None

    @functools.cached_property
    def _rules(self) -> Rules:
        return rules_of(self.scenario)

    @functools.cached_property
    def _axes(self) -> int:
        """Of one observation."""
        return len(self.scenario.observation_space.shape)

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Ints, Ints | None]:
        """Return (actions, state) for one observation or a batch.

        An agent that reads the clock counts each env's steps in its state. If that is not passed back, it goes on from
        its last call. An episode starts where the age is 0. Where nodes are agents, pass each its own state.
        """
        obs = np.asarray(observation, dtype=np.float32)
        is_one = obs.ndim <= self._axes
        batch = obs[None] if is_one else obs
        if self.scenario.agent_axis:
            self._next_steps = None  # calls for different nodes would be counted as steps
        steps = self._steps_so_far(batch, self._next_steps if state is None else state)
        actions = self._act_at(batch, steps).astype(np.int64)
        self._next_steps = steps + 1 if self._reads_clock else None
        return actions[0, ...] if is_one else actions, self._next_steps

    def _act_at(self, obs: Observations, steps: Ints) -> Ints | Bools:
        """Act on rows that may each be at a step of their own."""
        actions = np.empty((len(obs), *self.scenario.actions.shape), np.int64)
        for step in np.unique(steps).tolist():
            actions[steps == step] = self.act(obs[steps == step], step)
        return actions

    def _steps_so_far(self, obs: Observations, counted: Ints | None) -> Ints:
        if not self._reads_clock or (starting := self._rules.is_at_start(obs)).all():
            return np.zeros(len(obs), np.int64)
        if self.scenario.deadline:
            time_left = self.scenario.view(obs).time_left.reshape(len(obs), -1)[:, 0]
            return np.rint((self.scenario.horizon - time_left) / self.scenario.dt).astype(np.int64)
        if counted is None or len(counted) != len(obs):
            raise InputError(
                f"{type(self).__name__} reads the clock, so predict() must see every step of an episode from its "
                "start, and get back the state that it returned. To ask about one moment, use act(obs, step)."
            )
        return np.where(starting, 0, counted)
