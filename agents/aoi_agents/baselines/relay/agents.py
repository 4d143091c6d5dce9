"""The simple baselines of a `Scenario`, and the stand-in for its optimum where there are too many nodes."""

import functools

import numpy as np

from aoi_agents.baselines.built_in import BuiltInAgent
from aoi_agents.baselines.rules.relay import RelayRules, has_reached, relay_rules
from aoi_gym import Agent, InputError, Scenario, UnavailableError
from aoi_gym.core import Bools, Observations
from aoi_gym.relay import as_scenario
from aoi_gym.theory import online_optimum


class RelayAgent(BuiltInAgent):
    scenario: Scenario

    @functools.cached_property
    def _rules(self) -> RelayRules:
        return relay_rules(as_scenario(self.scenario, type(self).__name__))


class BestEffort(RelayAgent):
    """The paper's best-effort uniform policy: try at times n × slot, and if a battery is empty, skip that slot.

    Where `dt` does not divide the slot, it tries at the first step of each slot. Under per-node control the source
    tries so, and a relay forwards at once or never. With several relays, `agent` names the one that it plays.
    """

    _reads_clock = True

    def __init__(self, scenario: Scenario | str, agent: str | None = None) -> None:
        super().__init__(scenario)
        self._rules.check_has("best-effort")
        agents = self._rules.agents
        if agent is not None and agent not in agents:
            names = ", ".join(self.scenario.agents)
            raise InputError(f"agent should be one of {names}, under per-node control; got {agent!r}")
        self._node = None if agent is None else agents.index(agent)

    def _at_node(self, node: int) -> Agent:
        return BestEffort(self.scenario, self._rules.agents[node]) if self._rules.agents else self

    def act(self, obs: Observations, step: int) -> Bools:
        return self._rules.best_effort(obs, step, self._node)


class TwoSmallest(RelayAgent):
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
