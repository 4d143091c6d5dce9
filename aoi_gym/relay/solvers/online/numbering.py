"""How the value table numbers the states of the nodes. A stored policy is looked up by the same numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from aoi_gym.core import Ints
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.chain import Node, laws_of


class Numbering(NamedTuple):
    """state = Σ level × level_stride + phase × phase_stride, over the table's nodes, of which there are two or more."""

    level_strides: Ints
    phase_strides: Ints
    symmetric: bool  # the poorer of the two nodes comes first
    tops: Ints  # [steps, nodes]: the level at which a battery is cut off

    @classmethod
    def of(cls, nodes: Sequence[Node], columns: int, symmetric: bool, tops: Ints) -> Self:
        *others, last = nodes
        levels = [1]
        phases = [columns]
        stride = columns * last.phases
        for node in reversed(others):
            phases.insert(0, stride)
            levels.insert(0, stride * node.phases)
            stride *= node.phases * (node.capacity + 1)
        return cls(np.array(levels), np.array(phases), symmetric, tops)

    def tops_at(self, step: int) -> Ints:
        return self.tops[min(max(step, 0), len(self.tops) - 1)]

    def completed(self, batteries: Ints, phases: Ints) -> tuple[Ints, Ints]:
        """Put the table's charged stand-in in front, if the scenario has a single node."""
        if batteries.shape[1] == len(self.level_strides):
            return batteries, phases
        return np.hstack([np.ones_like(batteries), batteries]), np.hstack([np.zeros_like(phases), phases])

    def states(self, batteries: Ints, phases: Ints, step: int) -> Ints:
        """Return states[n] for batteries[n, nodes] and phases[n, nodes]."""
        batteries, phases = self.completed(batteries, phases)
        levels = np.minimum(batteries, self.tops_at(step))
        states = levels @ self.level_strides + phases @ self.phase_strides
        if not self.symmetric:
            return states
        mirrored = levels @ self.level_strides[::-1] + phases @ self.phase_strides[::-1]
        return np.where(levels[:, 0] > levels[:, 1], mirrored, states)


def is_symmetric(scenario: Scenario, capacities: Sequence[Any]) -> bool:
    return scenario.nodes == 2 and capacities[0] == capacities[1] and len(set(laws_of(scenario))) == 1


def phases_of(switched_nodes: Sequence[int], batteries: Ints, switches: Any) -> Ints:
    """Return phases[n, nodes], given the switches[n, m] of the m nodes that have one."""
    phases = np.zeros_like(batteries)
    if len(switched_nodes):
        phases[:, list(switched_nodes)] = switches
    return phases
