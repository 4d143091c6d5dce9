"""The arrays that the compiled kernels step. An episode's arrivals are all drawn when it is loaded."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from aoi_gym.core import (
    NEVER,
    Arrays,
    Floats,
    InputError,
    Int32s,
    Ints,
    Observations,
    Simulator,
    limits,
    store_as_steps,
)
from aoi_gym.relay.control import dynamics_of
from aoi_gym.relay.episodes import draw_episodes
from aoi_gym.relay.futures import seed_with_same_present
from aoi_gym.relay.kernels import physics
from aoi_gym.relay.rendering.moments import Moment, history_row, moment_of, text
from aoi_gym.relay.scenario import Scenario

_PACKETS_AT_ONCE = 250_000  # so that episodes are drawn and stored within the processor's cache
_BATCH_PACKETS = 20_000_000


class RelaySimulator(Simulator):
    def __init__(self, scenario: Scenario, size: int) -> None:
        super().__init__(scenario, size)
        self.scenario = scenario
        self.dynamics = dynamics_of(scenario)
        self._tracked = self.dynamics.tracked
        self._obs_shape = (size, *scenario.agent_axis, len(scenario.observation_names))
        self._rules = self.dynamics.kernel.rules_of(scenario)
        self._tracked_rules = self.dynamics.kernel.rules_of(self._tracked)
        self._first_state = self.dynamics.kernel.first_state(scenario)
        self._state = np.repeat(self._first_state[:, None], self.size, axis=1)
        self._totals = np.zeros((self.dynamics.total_rows, self.size))
        widths = [int(expected + 5 * math.sqrt(expected)) + 8 for expected in _expected_arrivals(scenario)]
        self._edges = np.cumsum([0, *widths])  # of each node's columns in `_arrivals`
        self._arrivals = np.full((self.size, self._edges[-1]), NEVER, dtype=np.int32)
        self._cursors()[:] = self._edges[:-1, None]

    @classmethod
    def episodes_that_fit(cls, task: Scenario) -> int:
        return int(_BATCH_PACKETS / packets_per_env(task))

    @classmethod
    def check_size(cls, task: Scenario, size: int) -> None:
        if (packets := size * packets_per_env(task)) > limits.MAX_BATCH_PACKETS:
            raise InputError(
                f"horizon × rate × nodes × num_envs is {packets:,.0f} packets, past the limit of "
                f"{limits.MAX_BATCH_PACKETS:,}. Use fewer envs or a shorter horizon."
            )

    def load(self, envs: Sequence[int] | Ints, seeds: Sequence[int], numbers: Sequence[int]) -> None:
        at_once = max(_PACKETS_AT_ONCE // self._arrivals[0].size, 1)
        for first in range(0, len(envs), at_once):
            part = slice(first, first + at_once)
            own = np.array(envs[part])
            drawn = draw_episodes(self._tracked, seeds[part], numbers[part])
            for row, times in enumerate(drawn.times):
                while not store_as_steps(times, self.scenario.dt, self._arrivals_of(row), own):
                    self._widen(row, times.shape[1] + times.shape[1] // 8 + 1)
            self._state[:, own] = self._first_state[:, None]
            self._cursors()[:, own] = self._edges[:-1, None]
            self._totals[:, own] = 0.0
            self._totals[physics.LUCK, own] = drawn.luck
            self._totals[physics.START_HOUR, own] = drawn.start_hours

    def step(self, actions: Ints) -> tuple[Observations, Floats, int]:
        obs = np.empty(self._obs_shape, np.float32)
        rewards = np.empty(self.size)
        advance = self.dynamics.kernel.advance
        return obs, rewards, advance(self._state, self._totals, self._arrivals, self._rules, actions, obs, rewards)

    def observe(self) -> Observations:
        obs = np.empty(self._obs_shape, np.float32)
        self.dynamics.kernel.settle(self._state, self._totals, self._arrivals, self._rules, obs)
        return obs

    def live_rows(self) -> Arrays:
        return self.dynamics.kernel.named_rows(self._state, self._totals, self.scenario.nodes)

    @property
    def steps_done(self) -> Int32s:
        return self._state[physics.STEP]

    def mean_ages(self) -> Floats:
        return self._totals[physics.AREA] / self.scenario.horizon

    def mean_costs(self) -> Floats:
        return self.mean_ages() if self.scenario.cost_is_age else self.live_rows()["cost"] / self.scenario.horizon

    def restore(self, stored: Arrays) -> None:
        if "sender" in self.live_rows() and not stored["sender"].max() < len(self.dynamics.links):
            raise ValueError("it has a sender that is no node")
        self.steps_done[:] = stored["step"]
        self.observe()  # moves past the packets that have arrived, before the batteries are put back
        super().restore(stored)

    def load_other_future(self, now: Arrays, rng: np.random.Generator) -> list[int]:
        episodes = zip(now["seeds"].tolist(), now["episodes"].tolist(), now["step"].tolist(), strict=True)
        seeds = [seed_with_same_present(self.scenario, *episode, rng) for episode in episodes]
        start_hours = self._totals[physics.START_HOUR].copy()
        self.load(range(self.size), seeds, [0] * self.size)
        self.restore(now)
        self._totals[physics.START_HOUR] = start_hours
        return seeds

    @property
    def state_space(self) -> "Box[np.float32]":
        high = self._tracked.layout.shared(self._tracked.observation_space.high)
        return Box(np.zeros_like(high), high, dtype=np.float32)

    def whole_state(self) -> Observations:
        """What `reveal` would show to all nodes alike."""
        obs = np.empty((self.size, 1, len(self._tracked.observation_names)), np.float32)
        self.dynamics.kernel.settle(self._state, self._totals, self._arrivals, self._tracked_rules, obs)
        return self._tracked.layout.shared(obs[:, 0]).copy()

    def history_row(self) -> Floats:
        return history_row(self.live_rows())

    def moments(self, history: Floats) -> list[Moment]:
        rows = self.live_rows()
        by_env = [{name: row[..., env] for name, row in rows.items()} for env in range(self.size)]
        return [moment_of(self.scenario, own, history[..., env]) for env, own in enumerate(by_env)]

    def frames(self, mode: str, history: Floats) -> list[Any]:
        shown = self.moments(history)
        if mode == "ansi":
            return list(map(text, shown))
        from aoi_gym.relay.rendering.pictures import picture  # it imports Pillow

        return list(map(picture, shown))

    def _arrivals_of(self, node: int) -> Int32s:
        return self._arrivals[:, self._edges[node] : self._edges[node + 1]]

    def _cursors(self) -> Int32s:
        return self._state[physics.NODES + physics.CURSOR :: physics.PER_NODE][: len(self._edges) - 1]

    def _widen(self, node: int, width: int) -> None:
        """Give a node this many columns. Those of the later nodes move up."""
        end = self._edges[node + 1]
        extra = np.full((self.size, width - (end - self._edges[node])), NEVER, dtype=np.int32)
        self._arrivals = np.hstack([self._arrivals[:, :end], extra, self._arrivals[:, end:]])
        self._edges[node + 1 :] += extra.shape[1]
        self._cursors()[node + 1 :] += extra.shape[1]


def _expected_arrivals(scenario: Scenario) -> list[float]:
    """Of each node in an episode, and then of each revealed switch, whose flips take the room of packets."""
    laws = [scenario.harvesters[node].law for node in dynamics_of(scenario).tracked.revealed_nodes]
    flip_rates = [2 * law.shares[0] * law.flips[0] for law in laws if law is not None]
    return [scenario.horizon * rate for rate in (*scenario.node_rates, *flip_rates)]


def packets_per_env(scenario: Scenario) -> float:
    return sum(expected + 1 for expected in _expected_arrivals(scenario))
