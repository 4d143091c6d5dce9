"""The best causal agent, and its stand-in where there are too many nodes for one."""

import numpy as np

from aoi_agents.built_in import BuiltInAgent
from aoi_agents.families.relay.rules import has_reached
from aoi_gym import Scenario, UnavailableError
from aoi_gym.basics.arrays import Bools, Ints, Observations
from aoi_gym.basics.ownership import trusted
from aoi_gym.theory import online_optimum


@trusted
class Optimal(BuiltInAgent):
    """Plays the policy of `theory.online_optimum`: an age threshold by batteries, switches and step.

    Under per-node control with `reveal`, each node works out who should send, and transmits if that is itself.
    """

    _reads_clock = True

    def __init__(self, scenario: Scenario | str) -> None:
        super().__init__(scenario)
        self.optimum = online_optimum(self.scenario)

    def act(self, obs: Observations, step: int) -> Ints | Bools:
        return self._rules.optimal(self.optimum, obs, step)


@trusted
class TwoSmallest(BuiltInAgent):
    """For three or more nodes with Poisson energy: the optimum of two nodes, applied to the two smallest batteries.

    Both of those nodes get the lowest rate and the smallest capacity that any node has.
    """

    _reads_clock = True

    def __init__(self, scenario: Scenario | str) -> None:
        super().__init__(scenario)
        own = self.scenario
        self._rules.check_has("two-smallest")
        if own.nodes < 3 or own.switched_nodes or any(harvester.law is None for harvester in own.harvesters):
            raise UnavailableError("the two-smallest agent is for three or more nodes with Poisson energy")
        if own.cost is not None:
            raise UnavailableError("the two-smallest agent does not model a cost other than the age")
        pair = {
            "service_times": (own.delay, 0.0),
            "energy": {"kind": "poisson", "rate": min(own.node_rates)},
            "capacity": min(filter(None, own.node_capacity), default=None),
            "initial_energy": min(own.node_initial_energy),
            "dt": own.dt,
            "erasure": (1 - own.delivery_chance, 0.0),
        }
        self._optimum = online_optimum(own.model_copy(update=pair))

    def act(self, obs: Observations, step: int) -> Bools:
        seen = self.scenario.view(obs)
        return has_reached(seen.age, self._optimum.threshold(np.sort(seen.batteries)[:, :2], step), self.scenario)
