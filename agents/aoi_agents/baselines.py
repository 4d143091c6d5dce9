"""Simple causal policies."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import aoi_gym
from aoi_agents.built_in import BuiltInAgent
from aoi_gym import Agent, InputError, Scenario
from aoi_gym.basics.arrays import Bools, Floats, Observations


class BestEffort(BuiltInAgent):
    """The paper's best-effort uniform policy: try at times n × slot, and if a battery is empty, skip that slot.

    Where `dt` does not divide the slot, it tries at the first step of each slot.
    """

    _reads_clock = True

    def __init__(self, scenario: Scenario | str) -> None:
        super().__init__(scenario)
        self._slot = self.scenario.slot

    def act(self, obs: Observations, step: int) -> Bools:
        nearby = int(step * self.scenario.dt / self._slot) + np.arange(-1, 2)
        return np.full(len(obs), step in self.scenario.step_at(nearby * self._slot))


class Greedy(BuiltInAgent):
    """Transmit whenever every node has energy and the link is free."""

    def act(self, obs: Observations, step: int) -> Bools:
        return np.ones(len(obs), dtype=np.bool_)


class Random(BuiltInAgent):
    """Toss a coin each step, with the given `probability` of a transmit."""

    def __init__(self, scenario: Scenario | str, probability: float = 0.5) -> None:
        super().__init__(scenario)
        if not 0 <= probability <= 1:
            raise InputError(f"probability should be between 0 and 1, got {probability}")
        self.probability = probability
        self._rng = np.random.default_rng(0)

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:
        super().start(scenario, episode_seeds)
        self._rng = np.random.default_rng(episode_seeds[0])

    def act(self, obs: Observations, step: int) -> Bools:
        return self._rng.random(len(obs)) < self.probability

    def transmit_probability(self, obs: Observations, step: int) -> Floats:
        return np.full(len(obs), self.probability)


class Threshold(BuiltInAgent):
    """Transmit once age ≥ base + boost / (smallest battery): wait longer when energy is short.

    Give both `base` and `boost`, or neither to have them tuned by a grid search on validation episodes.
    """

    def __init__(self, scenario: Scenario | str, base: float | None = None, boost: float | None = None) -> None:
        super().__init__(scenario)
        if base is None and boost is None:
            base, boost = _tune(self.scenario)
        if base is None or boost is None or not np.isfinite([base, boost]).all():
            raise InputError(f"give finite numbers for both base and boost, or neither; got {base} and {boost}")
        self.base = base
        self.boost = boost

    def act(self, obs: Observations, step: int) -> Bools:
        return _past_threshold(self.scenario.view(obs), self.base, self.boost)


def _past_threshold(seen: Any, base: Any, boost: Any) -> Bools:
    threshold = base + boost / np.maximum(seen.smallest_battery, 1)
    return seen.age >= threshold * (1 - 1e-6)  # an age equal to the threshold may be rounded down in float32


class _Candidates(Agent):
    """Plays each episode with its own (base, boost), so that a whole grid takes one pass."""

    def __init__(self, scenario: Scenario, pairs: Floats) -> None:
        self._scenario = scenario
        self._left = pairs.T.astype(np.float32)

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:
        self._pairs, self._left = np.split(self._left, [len(episode_seeds)], axis=1)

    def act(self, obs: Observations, step: int) -> NDArray[Any]:
        return _past_threshold(self._scenario.view(obs), self._pairs[0], self._pairs[1])


def _tune(scenario: Scenario) -> tuple[float, float]:
    episodes = int(np.clip(300_000 // scenario.steps, 8, 128))
    seeds = aoi_gym.episode_seeds(episodes, validation=True)

    def best_of(bases: Floats, boosts: Floats) -> tuple[float, float]:
        pairs = np.array(list(itertools.product(bases, boosts)))
        candidates = _Candidates(scenario, pairs.repeat(episodes, axis=0))
        ages = aoi_gym.evaluate(candidates, scenario, seeds * len(pairs), validation=True).ages
        base, boost = pairs[ages.reshape(len(pairs), episodes).mean(axis=1).argmin()].tolist()
        return base, boost

    slot = scenario.slot
    base, boost = best_of(slot * np.linspace(0, 1.6, 5), slot * np.append(0, 0.3 * 3.0 ** np.arange(7)))
    base, boost = best_of(base + slot * np.linspace(-0.3, 0.3, 7), boost * np.array([0.45, 0.67, 1, 1.5, 2.2]))
    return best_of(base + slot * np.linspace(-0.06, 0.06, 5), boost * np.array([0.8, 1, 1.25]))
