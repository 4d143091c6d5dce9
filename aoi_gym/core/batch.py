"""n episodes in progress: what the env, the vector env and evaluation all hold."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core import limits, registry
from aoi_gym.core.arrays import Actions, Arrays, Bools, Floats, Int32s, Ints, Observations
from aoi_gym.core.errors import InputError
from aoi_gym.core.records import whole_number
from aoi_gym.core.seeds import fresh_seeds
from aoi_gym.core.simulator import Simulator
from aoi_gym.core.task import Task

_BATCH_ENVS = 2048
_INT64 = np.dtype(np.int64)
_SCORING = ContextVar("the number of the scoring that is under way", default=0)
_SCORINGS = itertools.count(1)


@contextlib.contextmanager
def other_envs_stand_still() -> Iterator[None]:
    """While a policy is scored, refuse to step or read any env that has not been reset since the scoring began."""
    token = _SCORING.set(next(_SCORINGS))
    try:
        yield
    finally:
        _SCORING.reset(token)


def episodes_that_fit(task: Task) -> int:
    return max(1, min(limits.MAX_ENVS, registry.KINDS[task.kind].simulator.episodes_that_fit(task)))


def batch_size(task: Task) -> int:
    """Return how many episodes to play at once if we have the choice. More would be no faster."""
    return min(_BATCH_ENVS, episodes_that_fit(task))


def check_num_envs(task: Task, num_envs: int) -> None:
    if whole_number("num_envs", num_envs, 1) > limits.MAX_ENVS:
        raise InputError(f"num_envs is {num_envs:,}, past the limit of {limits.MAX_ENVS:,}")
    registry.KINDS[task.kind].simulator.check_size(task, num_envs)


class Batch:
    """n envs of one task. It knows which episode each is in, and its simulator knows the rest.

    Every array that it returns is new. Actions and observations have the task's `agent_axis` after that of the envs.
    """

    _reset_in_scoring = 0

    def __init__(self, scenario: Task, size: int) -> None:
        check_num_envs(scenario, size)
        self.scenario = scenario
        self.size = int(size)
        self.simulator: Simulator = scenario.simulator(self.size)
        self._steps = scenario.steps
        self._rows = (self.size, *scenario.agent_axis)
        self._action_shape = (*self._rows, *scenario.actions.shape)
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

    def _load(self, envs: Sequence[int] | Ints, seeds: Sequence[int], numbers: Sequence[int]) -> None:
        if len(envs):
            self.simulator.load(envs, seeds, numbers)
            self._seeds[envs], self._episodes[envs] = seeds, numbers
            self._reset_in_scoring = _SCORING.get()

    def _check_is_in_play(self) -> None:
        if _SCORING.get() not in (0, self._reset_in_scoring):
            raise InputError(
                "the policy, or a wrapper, uses an env that is not being played, and so stands still. Take the mask as "
                "an argument, policy(obs, action_mask), and read the rest from scenario.view(obs). To plan on copies "
                "of the envs, play it yourself with aoi_gym.OwnLoop."
            )

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, int]:
        """Return obs[n, ...], rewards[n] and how many episodes have just ended. An ended one stands still."""
        self._check_is_in_play()
        if type(actions) is not np.ndarray or actions.dtype is not _INT64 or actions.shape != self._action_shape:
            actions = self.scenario.actions.checked(actions, self._rows)
        result = self.simulator.step(actions)
        if result[2] < 0:
            self.scenario.actions.checked(actions, self._rows)
        return result

    def observe(self) -> Observations:
        self._check_is_in_play()
        return self.simulator.observe()

    def masks(self) -> Bools:
        """Return [..., choices]: whether each would have its effect now, if no other agent acted."""
        return self.scenario.masks(self.observe())

    def ended(self) -> Bools:
        return self.simulator.steps_done == self._steps

    def steps_done(self) -> Int32s:
        self._check_is_in_play()
        return self.simulator.steps_done.copy()

    def mean_ages(self) -> Floats:
        """Of each episode that has ended."""
        return self.simulator.mean_ages()

    def mean_costs(self) -> Floats:
        """The score of each episode that has ended."""
        return self.simulator.mean_costs()

    def scores(self) -> Arrays:
        """Return what the last step's info tells of each episode that has ended."""
        age = {"mean_age": self.mean_ages()} if self.scenario.has_age else {}
        return age | {"mean_cost": self.mean_costs()}

    def snapshot(self) -> Arrays:
        """Return all that `restore` needs, by name. The rest follows from the task and the seeds."""
        own = {"seeds": np.array(self._seeds, dtype=np.int64), "episodes": np.array(self._episodes, dtype=np.int64)}
        return own | {name: rows.copy() for name, rows in self.simulator.live_rows().items()}

    def restore(self, snapshot: Arrays) -> None:
        if len(snapshot["seeds"]) != self.size:
            raise ValueError(f"it holds {len(snapshot['seeds'])} envs")
        if not 0 <= snapshot["step"].min() <= snapshot["step"].max() <= self._steps:  # a kernel checks no bounds
            raise ValueError("its envs are past the horizon")
        self._load(range(self.size), snapshot["seeds"].tolist(), snapshot["episodes"].tolist())
        self.simulator.restore(snapshot)

    def plain_copy(self) -> "Batch":
        """Return the same episodes, without whatever a subclass adds."""
        twin = Batch(self.scenario, self.size)
        if None not in self._seeds:
            twin.restore(self.snapshot())
        return twin

    def redraw_future(self, rng: np.random.Generator) -> None:
        """Keep the present state, and draw from `rng` the energy, losses and episodes that are still to come."""
        if None not in self._seeds:  # otherwise no episode has begun
            self._seeds[:] = self.simulator.load_other_future(self.snapshot(), rng)
            self._episodes[:] = 0


def action_log(scenario: Task, episodes: int) -> Actions:
    """Return room for actions[steps, episodes, ...], in as few bytes as they need."""
    shape = (scenario.steps, episodes, *scenario.agent_axis, *scenario.actions.shape)
    return np.zeros(shape, np.min_scalar_type(scenario.actions.width - 1))


def observations_under(actions: Actions, scenario: Task, seeds: Sequence[int]) -> Iterator[Observations]:
    """Yield the observations[episodes, ...] in which each step's actions were taken."""
    batch = Batch(scenario, len(seeds))
    obs = batch.start_all(seeds)
    for taken in actions:
        yield obs
        obs = batch.step(taken.astype(np.int64))[0]
