"""Baselines for several sources. Each gives every source a priority, and sends the highest of those that can send."""

import numpy as np

from aoi_agents.families.relay.rules import RelayAgent
from aoi_gym import Scenario, theory
from aoi_gym.basics.arrays import Ints, Observations
from aoi_gym.basics.ownership import trusted


class _Scheduler(RelayAgent):
    """It waits if no source that can send has a priority above 0. Ties go to the lowest number."""

    _name: str

    def __init__(self, scenario: Scenario | str) -> None:
        super().__init__(scenario)
        self._rules.check_has(self._name)

    def _priorities(self, obs: Observations, step: int) -> Observations:
        raise NotImplementedError

    def act(self, obs: Observations, step: int) -> Ints:
        scores = np.zeros((len(obs), 1 + self.scenario.sources))
        scores[:, 1:] = self._priorities(obs, step)
        return (scores * self.scenario.view(obs).mask).argmax(axis=1)


@trusted
class OldestFirst(_Scheduler):
    """Of several sources, send the one whose age is highest."""

    _name = "oldest-first"

    def _priorities(self, obs: Observations, step: int) -> Observations:
        return self.scenario.view(obs).ages


@trusted
class MaxWeight(_Scheduler):
    """Of several sources, send the one with the highest weight × chance of delivery × age²."""

    _name = "max-weight"

    def __init__(self, scenario: Scenario | str) -> None:
        super().__init__(scenario)
        self._worth = np.multiply(self.scenario.source_weights, self.scenario.delivery_chances)

    def _priorities(self, obs: Observations, step: int) -> Observations:
        return self._worth * self.scenario.view(obs).ages ** 2


@trusted
class Index(_Scheduler):
    """Of several sources, send the one that gains most by the values of `theory.priced_floor`, if any gains."""

    _name = "index"
    _reads_clock = True

    def __init__(self, scenario: Scenario | str) -> None:
        super().__init__(scenario)
        self._floor = theory.priced_floor(self.scenario)
        self._floor.check_ranks_sources()

    def _priorities(self, obs: Observations, step: int) -> Observations:
        return self._floor.indices(obs, step)
