"""Threshold rules, tuned on validation episodes."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import aoi_gym
from aoi_agents.built_in import BuiltInAgent
from aoi_gym import Agent, InputError, Scenario
from aoi_gym.basics.arrays import Bools, Floats, Observations

_SLACK = 1 - 1e-6  # an age equal to the threshold may be rounded down in float32
# The search under per-node control
_ROUNDS = 8
_CANDIDATES = 48
_ELITE = 10


class Threshold(BuiltInAgent):
    """Transmit once age ≥ base + boost / (smallest battery): wait longer when energy is short.

    Under per-node control that is the source's rule, with its own battery and the age of its last update. A relay
    has `relay` = (base, boost, weight). It forwards once the age that it would remove, less weight × the age of its
    update, reaches base + boost / battery.

    Give all the numbers, or none to have them tuned on validation episodes.
    """

    def __init__(
        self,
        scenario: Scenario | str,
        base: float | None = None,
        boost: float | None = None,
        relay: Sequence[float] = (),
    ) -> None:
        super().__init__(scenario)
        numbers: list[Any] = [base, boost, *relay]
        if numbers == [None, None]:
            numbers = _tune_per_node(self.scenario) if self.scenario.is_per_node else _tune(self.scenario)
        if None in numbers or not np.isfinite(numbers).all():
            raise InputError(f"give finite numbers for both base and boost, or neither; got {base} and {boost}")
        if len(numbers) != (5 if self.scenario.is_per_node else 2):
            raise InputError("relay=(base, boost, weight) is needed under per-node control, and only there")
        self.base, self.boost = numbers[:2]
        self.relay = tuple(numbers[2:])

    def act(self, obs: Observations, step: int) -> Bools:
        return _past_threshold(self.scenario.view(obs), self.base, self.boost, *self.relay)


def _past_threshold(seen: Any, base: Any, boost: Any, *relay: Any) -> Bools:
    if not relay:
        return seen.age >= (base + boost / np.maximum(seen.smallest_battery, 1)) * _SLACK
    relay_base, relay_boost, weight = relay
    battery = np.maximum(seen.battery, 1)
    sends = seen.sent_age >= (base + boost / battery) * _SLACK
    forwards = seen.sent_age - (1 + weight) * seen.held_age >= relay_base + relay_boost / battery
    return np.where(seen.held_age == 0, sends, forwards)


class _Candidates(Agent):
    """Plays each episode with its own numbers, so that many candidates take one pass."""

    def __init__(self, scenario: Scenario, numbers: Floats) -> None:
        self._scenario = scenario
        self._left = numbers.T.astype(np.float32)

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:
        rows_per_episode = scenario.nodes if scenario.is_per_node else 1
        numbers, self._left = np.split(self._left, [len(episode_seeds) // rows_per_episode], axis=1)
        self._numbers = np.tile(numbers, rows_per_episode)

    def act(self, obs: Observations, step: int) -> Bools:
        return _past_threshold(self._scenario.view(obs), *self._numbers)


def _scorer(scenario: Scenario) -> Callable[[Floats], Floats]:
    """Return a function from candidates[m, numbers] to their mean ages[m], all on the same episodes."""
    episodes = int(np.clip(300_000 // scenario.steps, 8, 128))
    seeds = aoi_gym.episode_seeds(episodes, validation=True)

    def mean_ages(candidates: Floats) -> Floats:
        agent = _Candidates(scenario, candidates.repeat(episodes, axis=0))
        ages = aoi_gym.evaluate(agent, scenario, seeds * len(candidates), validation=True).ages
        return ages.reshape(len(candidates), episodes).mean(axis=1)

    return mean_ages


def _tune(scenario: Scenario) -> list[float]:
    """Search three grids, each finer and around the best of the last."""
    mean_ages = _scorer(scenario)

    def best_of(bases: Floats, boosts: Floats) -> list[float]:
        pairs = np.array(list(itertools.product(bases, boosts)))
        return pairs[mean_ages(pairs).argmin()].tolist()

    slot = scenario.slot
    base, boost = best_of(slot * np.linspace(0, 1.6, 5), slot * np.append(0, 0.3 * 3.0 ** np.arange(7)))
    base, boost = best_of(base + slot * np.linspace(-0.3, 0.3, 7), boost * np.array([0.45, 0.67, 1, 1.5, 2.2]))
    return best_of(base + slot * np.linspace(-0.06, 0.06, 5), boost * np.array([0.8, 1, 1.25]))


def _tune_per_node(scenario: Scenario) -> list[float]:
    """Five numbers are too many for a grid. The cross-entropy method draws each round around the best of the last."""
    mean_ages = _scorer(scenario)
    rng = np.random.default_rng(0)

    def as_numbers(points: Floats) -> Floats:
        """A point has the bases in slots, and the logarithms of the boosts and the weight."""
        base, boost, relay_base, relay_boost, weight = points.T
        in_slots = np.array([base, np.exp(boost), relay_base, np.exp(relay_boost)])
        return np.vstack([in_slots * scenario.slot, np.exp(weight)]).T

    centre = np.array([0.7, 0.0, 0.0, 0.0, 0.0])
    spread = np.array([0.3, 1.2, 0.5, 1.2, 0.8])
    for _ in range(_ROUNDS):
        points = np.vstack([centre, centre + spread * rng.standard_normal((_CANDIDATES - 1, len(centre)))])
        elite = points[mean_ages(as_numbers(points)).argsort(kind="stable")[:_ELITE]]
        spread = np.sqrt(np.mean((elite - centre) ** 2, axis=0))  # around the old centre, so it stays wide on a slope
        centre = elite.mean(axis=0)
    return as_numbers(elite)[0].tolist()
