"""The sources of a `SlottedNetwork` as the schedulers see them."""

from typing import Any

import numpy as np

from aoi_agents.scheduling import Gains, Scheduling, SourceTable
from aoi_gym import SlottedNetwork, theory
from aoi_gym.basics.arrays import Ints, Observations
from aoi_gym.basics.compiling import compiled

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

    def action(self, priorities: Any, powers: Any) -> Ints:
        priorities = np.ascontiguousarray(priorities, np.float32).reshape(len(priorities), -1)
        channels = min(self._network.channels, self._network.sources)
        actions = _highest(priorities, np.ascontiguousarray(powers).reshape(priorities.shape), channels)
        return actions.reshape(len(actions), *self._network.agent_axis, *self._network.actions.shape)

    def gains(self) -> Gains:
        floor: Any = theory.priced_floor(self._network)
        return floor.best_sends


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


@compiled()
def _highest(priorities: Observations, powers: Ints, channels: int) -> Ints:
    """Return the powers[n, sources] of the highest priorities above 0, and 0 for all others."""
    actions = np.zeros_like(powers)
    leaders, their_priorities = np.empty(channels, np.int64), np.empty(channels, np.float32)  # from the highest down
    for env in range(len(powers)):
        their_priorities[:] = 0
        for source in range(powers.shape[1]):
            priority = priorities[env, source]
            if priority > their_priorities[channels - 1] and powers[env, source]:
                place = channels - 1
                while place and priority > their_priorities[place - 1]:
                    leaders[place], their_priorities[place] = leaders[place - 1], their_priorities[place - 1]
                    place -= 1
                leaders[place], their_priorities[place] = source, priority
        for place in range(channels):
            if their_priorities[place] > 0:
                actions[env, leaders[place]] = powers[env, leaders[place]]
    return actions
