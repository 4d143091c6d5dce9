"""The best causal agent, and its stand-in where there are too many nodes for one."""

from typing import Any

import numpy as np

from aoi_agents.built_in import BuiltInAgent
from aoi_gym import Scenario, UnavailableError
from aoi_gym.basics.arrays import Bools, Floats, Observations
from aoi_gym.theory import online_optimum


class Optimal(BuiltInAgent):
    """Plays the policy of `theory.online_optimum`: an age threshold by batteries, switches and step.

    Under per-node control with `reveal`, each node works out who should send, and transmits if that is itself.
    """

    _reads_clock = True

    def __init__(self, scenario: Scenario | str) -> None:
        super().__init__(scenario)
        self.optimum = online_optimum(self.scenario)

    def act(self, obs: Observations, step: int) -> Bools:
        seen = self.scenario.view(obs)
        switches = getattr(seen, "switches", None)
        if self.scenario.is_per_node:
            return self._is_the_sender(self.optimum, seen, step, switches)
        return _has_reached(seen.age, self.optimum.threshold(seen.batteries, step, switches), self.scenario.dt)

    def _is_the_sender(self, optimum: Any, seen: Any, step: int, switches: Any) -> Bools:
        ages, held_ages = (
            np.rint(each / self.scenario.dt).astype(np.int64) for each in (seen.age, seen.held_ages[:, 0])
        )
        is_relay = seen.held_age > 0
        return optimum.sender(seen.batteries, ages, held_ages, step, switches) == is_relay


class TwoSmallest(BuiltInAgent):
    """For three or more nodes with Poisson energy: the optimum of two nodes, applied to the two smallest batteries.

    Both of those nodes get the lowest rate and the smallest capacity that any node has.
    """

    _reads_clock = True

    def __init__(self, scenario: Scenario | str) -> None:
        super().__init__(scenario)
        own = self.scenario
        if own.is_per_node:
            raise UnavailableError("the two-smallest agent does not model control='per-node'")
        if own.nodes < 3 or own.switched_nodes or any(harvester.law is None for harvester in own.harvesters):
            raise UnavailableError("the two-smallest agent is for three or more nodes with Poisson energy")
        pair = {
            "service_times": (own.delay, 0.0),
            "energy": {"kind": "poisson", "rate": min(own.node_rates)},
            "capacity": min(filter(None, own.node_capacity), default=None),
            "initial_energy": min(own.node_initial_energy),
            "dt": own.dt,
        }
        self._optimum = online_optimum(own.model_copy(update=pair))

    def act(self, obs: Observations, step: int) -> Bools:
        seen = self.scenario.view(obs)
        return _has_reached(seen.age, self._optimum.threshold(np.sort(seen.batteries)[:, :2], step), self.scenario.dt)


def _has_reached(ages: Observations, thresholds: Floats, dt: float) -> Bools:
    return ages > thresholds - dt / 2  # both are whole steps, so half a step is a safe margin for float32
