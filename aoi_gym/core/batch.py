"""The arrays of n episodes in progress: what the env, the vector env and evaluation all hold."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.basics import limits
from aoi_gym.basics.arrays import Arrays, Bools, Floats, Int32s, Ints, Observations
from aoi_gym.basics.grid import NEVER, store_as_steps
from aoi_gym.basics.seeds import fresh_seeds
from aoi_gym.basics.validation import whole_number
from aoi_gym.errors import InputError
from aoi_gym.tasks.relay.control import dynamics_of
from aoi_gym.tasks.relay.episodes import draw_episodes
from aoi_gym.tasks.relay.futures import seed_with_same_present
from aoi_gym.tasks.relay.kernels import physics
from aoi_gym.tasks.relay.observations import Layout
from aoi_gym.tasks.relay.scenario import Scenario

_PACKETS_AT_ONCE = 250_000  # so that episodes are drawn and stored within the processor's cache
_BATCH_ENVS = 2048
_BATCH_PACKETS = 20_000_000
_INT64 = np.dtype(np.int64)


def _expected_arrivals(scenario: Scenario) -> list[float]:
    """Of each node in an episode, and then of each revealed switch, whose flips take the room of packets."""
    laws = [scenario.harvesters[node].law for node in dynamics_of(scenario).tracked.revealed_nodes]
    flip_rates = [2 * law.shares[0] * law.flips[0] for law in laws if law is not None]
    return [scenario.horizon * rate for rate in (*scenario.node_rates, *flip_rates)]


def packets_per_env(scenario: Scenario) -> float:
    return sum(expected + 1 for expected in _expected_arrivals(scenario))


def episodes_that_fit(scenario: Scenario) -> int:
    """Return how many episodes may be played at once, so that their memory is bounded."""
    return max(1, min(limits.MAX_ENVS, int(_BATCH_PACKETS / packets_per_env(scenario))))


def batch_size(scenario: Scenario) -> int:
    """Return how many to play at once if we have the choice. More would be no faster."""
    return min(_BATCH_ENVS, episodes_that_fit(scenario))


def check_num_envs(scenario: Scenario, num_envs: int) -> None:
    """Refuse a number of envs that cannot fit."""
    if whole_number("num_envs", num_envs, 1) > limits.MAX_ENVS:
        raise InputError(f"num_envs is {num_envs:,}, past the limit of {limits.MAX_ENVS:,}")
    packets = num_envs * packets_per_env(scenario)
    if packets > limits.MAX_BATCH_PACKETS:
        raise InputError(
            f"horizon × rate × nodes × num_envs is {packets:,.0f} packets, past the limit of "
            f"{limits.MAX_BATCH_PACKETS:,}. Use fewer envs or a shorter horizon."
        )


class Batch:
    """n envs of one scenario. Every array that it returns is new.

    Actions and observations have the dynamics' `agent_axis` after that of the envs.
    """

    def __init__(self, scenario: Scenario, size: int) -> None:
        check_num_envs(scenario, size)
        self.scenario = scenario
        self.size = int(size)
        self._steps = scenario.steps
        self.dynamics = dynamics_of(scenario)
        self._tracked = self.dynamics.tracked
        self._action_shape = (self.size, *self.dynamics.agent_axis)
        self._obs_shape = (*self._action_shape, len(scenario.observation_names))
        self._rules = self.dynamics.kernel.rules_of(scenario)
        self._tracked_rules = self.dynamics.kernel.rules_of(self._tracked)
        self._first_state = self.dynamics.kernel.first_state(scenario)
        self._state = np.repeat(self._first_state[:, None], self.size, axis=1)
        self._totals = np.zeros((self.dynamics.total_rows, self.size))
        widths = [int(expected + 5 * math.sqrt(expected)) + 8 for expected in _expected_arrivals(scenario)]
        self._edges = np.cumsum([0, *widths])  # of each node's columns in `_arrivals`
        self._arrivals = np.full((self.size, self._edges[-1]), NEVER, dtype=np.int32)
        self._cursors()[:] = self._edges[:-1, None]
        self._seeds = np.full(self.size, None)  # Python's integers, as a seed may have any size
        self._episodes = np.zeros(self.size, np.int64)

    def start(self, envs: Sequence[int], seeds: Sequence[int | None]) -> None:
        """In each of these envs begin episode 0 of its seed, or, with no seed, the env's next episode."""
        episodes = list(map(self._episode_for, envs, seeds))
        self._load(envs, [seed for seed, _ in episodes], [number for _, number in episodes])

    def start_next(self, envs: Bools) -> Observations:
        """Begin the next episode wherever envs[n] is set, and observe all."""
        chosen = np.flatnonzero(envs)
        if type(self)._episode_for is Batch._episode_for:  # then no env need be asked on its own
            self._load(chosen, self._seeds[chosen].tolist(), (self._episodes[chosen] + 1).tolist())
        else:
            self.start(chosen.tolist(), [None] * len(chosen))
        return self.observe()

    def start_all(self, seeds: Iterable[int | None]) -> Observations:
        self.start(range(self.size), list(seeds))
        return self.observe()

    def _episode_for(self, env: int, seed: int | None) -> tuple[int, int]:
        """Return the seed and the number of the episode that an env is to begin."""
        if seed is not None:
            return whole_number("seed", seed, 0), 0
        current = self._seeds[env]
        return (
            (fresh_seeds(np.random.default_rng(), 1)[0], 0)
            if current is None
            else (current, int(self._episodes[env]) + 1)
        )

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, int]:
        """Return obs[n, k], rewards[n] and how many episodes have just ended. An ended one stands still."""
        if type(actions) is not np.ndarray or actions.dtype is not _INT64 or actions.shape != self._action_shape:
            actions = self.dynamics.actions.checked(actions, self._action_shape)
        obs = np.empty(self._obs_shape, np.float32)
        rewards = np.empty(self.size)
        ended = self.dynamics.kernel.advance(
            self._state, self._totals, self._arrivals, self._rules, actions, obs, rewards
        )
        if ended < 0:
            self.dynamics.actions.checked(actions, self._action_shape)
        return obs, rewards, ended

    def observe(self) -> Observations:
        obs = np.empty(self._obs_shape, np.float32)
        self.dynamics.kernel.settle(self._state, self._totals, self._arrivals, self._rules, obs)
        return obs

    def masks(self) -> Bools:
        """Return [..., actions]: whether each would have its effect now, if no other agent acted."""
        return self.dynamics.masks(self.observe())

    def whole_state(self) -> Observations:
        """Where each node is an agent, return what `reveal` would show to all alike, as [n, m]."""
        names = self._tracked.observation_names
        obs = np.empty((self.size, 1, len(names)), np.float32)
        self.dynamics.kernel.settle(self._state, self._totals, self._arrivals, self._tracked_rules, obs)
        return Layout(names).shared(obs[:, 0]).copy()

    def ended(self) -> Bools:
        return self._state[physics.STEP] == self._steps

    def steps_done(self) -> Int32s:
        return self._state[physics.STEP].copy()

    def times(self) -> Floats:
        return np.minimum(self._state[physics.STEP] * self.scenario.dt, self.scenario.horizon)

    def mean_ages(self) -> Floats:
        """Of each episode that has ended."""
        return self._totals[physics.AREA] / self.scenario.horizon

    def mean_costs(self) -> Floats:
        """The score of each episode that has ended."""
        return self.mean_ages() if self.dynamics.cost_is_age else self.live_rows()["cost"] / self.scenario.horizon

    def scores(self) -> Arrays:
        """Return what the last step's info tells of each episode that has ended."""
        return {"mean_age": self.mean_ages(), "mean_cost": self.mean_costs()}

    def progress(self) -> Arrays:
        """Return the rows that change during an episode, by name. The envs are along the last axis."""
        return {name: rows.copy() for name, rows in self.live_rows().items()}

    def snapshot(self) -> Arrays:
        """Return all that `restore` needs, by name. The rest follows from the scenario and the seeds."""
        return {
            "seeds": np.array(self._seeds, dtype=np.int64),
            "episodes": np.array(self._episodes, dtype=np.int64),
        } | self.progress()

    def restore(self, snapshot: Arrays) -> None:
        if len(snapshot["seeds"]) != self.size:
            raise ValueError(f"it holds {len(snapshot['seeds'])} envs")
        self._load(range(self.size), snapshot["seeds"].tolist(), snapshot["episodes"].tolist())
        progress = self.live_rows()
        if not 0 <= snapshot["step"].min() <= snapshot["step"].max() <= self._steps:  # the step checks no bounds
            raise ValueError("its envs are past the horizon")
        if "sender" in progress and not snapshot["sender"].max() < len(self.dynamics.links):
            raise ValueError("it has a sender that is no node")
        progress["step"][:] = snapshot["step"]
        self.observe()  # moves past the packets that have arrived, before the batteries are put back
        for name, rows in progress.items():
            rows[:] = snapshot[name].reshape(rows.shape)

    def plain_copy(self) -> "Batch":
        """Return the same episodes, without whatever a subclass adds."""
        twin = Batch(self.scenario, self.size)
        if None not in self._seeds:
            twin.restore(self.snapshot())
        return twin

    def redraw_future(self, rng: np.random.Generator) -> None:
        """Keep the present state, and draw from `rng` the energy, losses and episodes that are still to come."""
        if None in self._seeds:  # no episode has begun
            return
        now = self.snapshot()
        episodes = zip(now["seeds"].tolist(), now["episodes"].tolist(), now["step"].tolist(), strict=True)
        seeds = [seed_with_same_present(self.scenario, *episode, rng) for episode in episodes]
        start_hours = self._totals[physics.START_HOUR].copy()
        self.restore(now | {"seeds": np.array(seeds), "episodes": np.zeros(self.size, np.int64)})
        self._totals[physics.START_HOUR] = start_hours

    def live_rows(self) -> Arrays:
        """The same as views, which follow the episodes as they go on."""
        return self.dynamics.kernel.named_rows(self._state, self._totals, self.scenario.nodes)

    def _load(self, envs: Sequence[int] | Ints, seeds: Sequence[int], numbers: Sequence[int]) -> None:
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
            self._seeds[own], self._episodes[own] = seeds[part], numbers[part]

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
