"""The sources of a `Scenario` as the schedulers see them."""

import functools
from typing import Any

import numpy as np

from aoi_agents.baselines.scheduling import Gains, Scheduling, SourceTable
from aoi_gym import Scenario
from aoi_gym.core.arrays import Floats, Ints, Observations
from aoi_gym.relay.solvers.sources.priced import PricedFloor, priced_floor


class RelayScheduling(Scheduling):
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._traits = np.array(scenario.source_weights), np.array(scenario.delivery_chances)
        self.steps_in_a_round = scenario.sources * scenario.slot / scenario.dt

    def table(self, obs: Observations) -> SourceTable:
        seen = self._scenario.view(obs)
        return SourceTable(seen.ages, seen.batteries[:, : self._scenario.sources], *self._traits, seen.mask[:, 1:])

    def action(self, priorities: Floats, powers: Ints) -> Ints:
        scores = np.zeros((len(priorities), 1 + self._scenario.sources))
        scores[:, 1:] = priorities * powers
        return scores.argmax(axis=1)

    def gains(self) -> Gains:
        (floor := priced_floor(self._scenario)).check_ranks_sources()
        return functools.partial(self._gains, floor)

    def _gains(self, floor: PricedFloor, obs: Observations, step: int) -> tuple[Any, Any]:
        return floor.indices(obs, step), self._scenario.view(obs).mask[:, 1:]
