"""Threshold rules, tuned on validation episodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import aoi_gym
from aoi_agents.baselines.relay.agents import RelayAgent
from aoi_agents.baselines.rules.relay import RelayRules
from aoi_agents.baselines.tuning import Scorer
from aoi_gym import Agent, InputError, Scenario
from aoi_gym.core import Bools, Floats, Observations


class Threshold(RelayAgent):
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
        self._rules.check_has("threshold")
        numbers: list[Any] = [base, boost, *relay]
        if numbers == [None, None]:
            numbers = self._rules.tuned_threshold(_scorer(self._rules))
        if None in numbers or not np.isfinite(numbers).all():
            raise InputError(f"give finite numbers for both base and boost, or neither; got {base} and {boost}")
        if len(numbers) != self._rules.threshold_numbers:
            raise InputError("relay=(base, boost, weight) is needed under per-node control, and only there")
        self.base, self.boost = numbers[:2]
        self.relay = tuple(numbers[2:])

    def act(self, obs: Observations, step: int) -> Bools:
        return self._rules.past_threshold(obs, (self.base, self.boost, *self.relay))


class _Candidates(Agent):
    """Plays each episode with its own numbers, so that many candidates take one pass."""

    def __init__(self, rules: RelayRules, numbers: Floats) -> None:
        self._rules = rules
        self._left = numbers.T.astype(np.float32)

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:
        agents = len(self._rules.agents) or 1
        numbers, self._left = np.split(self._left, [len(episode_seeds) // agents], axis=1)
        self._numbers = np.tile(numbers, agents)

    def act(self, obs: Observations, step: int) -> Bools:
        return self._rules.past_threshold(obs, self._numbers)


def _scorer(rules: RelayRules) -> Scorer:
    """All candidates meet the same episodes."""
    episodes = int(np.clip(300_000 // rules.scenario.steps, 8, 128))
    seeds = aoi_gym.episode_seeds(episodes, validation=True)

    def mean_costs(candidates: Floats) -> Floats:
        agent = _Candidates(rules, candidates.repeat(episodes, axis=0))
        costs = aoi_gym.evaluate(agent, rules.scenario, seeds * len(candidates), validation=True).costs
        return costs.reshape(len(candidates), episodes).mean(axis=1)

    return mean_costs
