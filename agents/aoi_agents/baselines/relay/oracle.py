"""The agent that knows the future."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_agents.baselines.relay.agents import RelayAgent
from aoi_gym import InputError, Scenario, UnavailableError
from aoi_gym.core import Bools, Floats, Observations
from aoi_gym.theory import oracle_steps


class Oracle(RelayAgent):
    """Plays the best action sequence for each episode's arrivals. No policy beats it on any episode."""

    _episodes = 0

    def __init__(self, scenario: Scenario | str) -> None:
        super().__init__(scenario)
        self._rules.check_has("oracle")
        if self.scenario.is_lossy:
            raise UnavailableError("the oracle does not model erasures; theory.offline_optimum bounds them")

    def start(self, scenario: Scenario, episode_seeds: Sequence[int]) -> None:
        super().start(scenario, episode_seeds)
        plans = [oracle_steps(scenario, seed) for seed in episode_seeds]
        self._episodes = len(plans)
        self._keys = np.sort(np.concatenate([plan * len(plans) + row for row, plan in enumerate(plans)]))

    def act(self, obs: Observations, step: int) -> Bools:
        if len(obs) != self._episodes:
            raise InputError("the oracle needs start(scenario, episode_seeds) first, with one seed per row")
        first, stop = self._keys.searchsorted([step * len(obs), (step + 1) * len(obs)])
        actions = np.zeros(len(obs), dtype=np.bool_)
        actions[self._keys[first:stop] % len(obs)] = True
        return actions

    def predict(self, *arguments: Any, **keywords: Any) -> Any:
        raise InputError("the oracle needs each episode's seed, which predict() lacks. Use start() and act().")

    def transmit_probability(self, obs: Observations, step: int) -> Floats:
        raise UnavailableError("the oracle acts on the future, so its score can only be sampled")
