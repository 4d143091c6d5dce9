"""How the built-in agents of a `SlottedNetwork` act, and its sources as the schedulers see them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_agents.baselines.rules.base import Gains, Rules, Scheduling, SourceTable
from aoi_agents.baselines.rules.kernels import highest
from aoi_gym import SlottedNetwork, UnavailableError
from aoi_gym.core import Bools, Ints, Observations
from aoi_gym.mdp import Offers
from aoi_gym.slotted.solvers import myopic_offers, unchecked_floor

_JOINT = ("oldest-first", "max-weight", "tuned-rule", "myopic", "whittle", "index")  # these need one controller
_APART = ("aloha", "threshold-aloha", "selfish", "priced")  # with these, each source decides alone
_BY_BATTERY = ("greedy", "oldest-first", "max-weight", "tuned-rule")  # these read the rows of kinds that are dicts
_ALMOST_FREE = 1e-9  # in place of the energy of a power on the mains


class SlottedScheduling(Scheduling):
    ageing = 1.0

    def __init__(self, network: SlottedNetwork) -> None:
        self._network = network
        self._weights = np.array(network.source_weights, np.float32)
        self.steps_in_a_round = network.slot

    def table(self, obs: Observations) -> SourceTable:
        seen = self._network.view(np.reshape(obs, (len(obs), -1, np.shape(obs)[-1])))
        power, delivery = thriftiest_powers(self._network, seen)
        return SourceTable(seen.age, seen.battery, self._weights, delivery, power)

    def action(self, priorities: Any, powers: Any, idles: Any = None) -> Ints:
        """`idles` are the actions of those that do not send, if not all are 0."""
        priorities = np.ascontiguousarray(priorities, np.float32).reshape(len(priorities), -1)
        channels = min(self._network.channels, self._network.sources)
        actions = highest(priorities, np.ascontiguousarray(powers, np.int64).reshape(priorities.shape), channels)
        if idles is not None and idles.any():
            actions = np.where(actions, actions, idles.reshape(actions.shape))
        return actions.reshape(len(actions), *self._network.agent_axis, *self._network.actions.shape)

    def gains(self) -> Gains:
        return unchecked_floor(self._network).offers


def thriftiest_powers(network: SlottedNetwork, seen: Any) -> tuple[Ints, Observations]:
    """Return the affordable power that delivers most per unit of energy, or 0; and its probability of delivery."""
    deliveries = [1 - seen.erasure[..., power] for power in range(len(network.powers))]
    best, delivery = (seen.battery >= network.powers[0]).astype(np.int64), deliveries[0]
    cost = np.float32(max(network.powers[0], _ALMOST_FREE))
    for power, (energy, own) in enumerate(zip(network.powers[1:], deliveries[1:], strict=True), 2):
        own_cost = np.float32(max(energy, _ALMOST_FREE))
        is_better = (seen.battery >= energy) & ((best == 0) | (own * cost > delivery * own_cost))
        best += is_better * (power - best)
        delivery, cost = np.where(is_better, own, delivery), np.where(is_better, own_cost, cost)  # type: ignore[assignment]
    return best, delivery


class SlottedRules(Rules):
    scenario: SlottedNetwork

    def check_has(self, name: str) -> None:
        if self.scenario.has_own_sources and name in _BY_BATTERY:
            raise UnavailableError(f"the {name} agent needs kinds that are dicts. For a Source, there is myopic")
        if name == "threshold-aloha" and not self.scenario.has_age:
            raise UnavailableError(f"the {name} agent needs a state with a field age")
        others = _JOINT if self.scenario.agent_axis else _APART if self.scenario.sources > 1 else ()
        if name in others:
            raise UnavailableError(f"the {name} agent does not model control={self.scenario.control!r}")

    def greedy(self, obs: Observations) -> Ints:
        """Each source sends at the cheapest power, if it can."""
        cheapest = 1 + int(np.argmin(self.scenario.powers))
        return cheapest * self.scenario.view(obs).mask[..., cheapest]

    def scheduling(self) -> SlottedScheduling:
        return SlottedScheduling(self.scenario)

    def is_at_start(self, obs: Observations) -> Bools:
        network, seen = self.scenario, self.scenario.view(obs)
        if network.has_own_sources and not network.deadline:
            return super().is_at_start(obs)
        return (seen.time_left == network.horizon if network.deadline else seen.age == 0).reshape(len(obs), -1).all(1)

    def usual_offers(self, obs: Observations) -> Offers:
        """Return the action with which each source of a simple rule would send, and else idle. Its gain is unknown."""
        if self.scenario.has_own_sources:
            return self.myopic(obs)
        return Offers(None, thriftiest_powers(self.scenario, self.scenario.view(obs))[0], 0)

    @functools.cached_property
    def myopic(self) -> Callable[[Observations], Offers]:
        return myopic_offers(self.scenario)
