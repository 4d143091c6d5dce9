"""One source's small MDP, in the form that the priced pass takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from aoi_gym.core import Bools, Floats
from aoi_gym.mdp.finite import FiniteMDP

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class SourceModel:
    """A state is a *node* and a counter. In a step the counter rises by one, or drops to 1; at its top it stays.

    No probability depends on the counter, so solvers can treat it as a dense axis. A model without one has a counter
    that is always 0. States are numbered in C order over the two.

    Attributes:
        rises, drops: for each action, the probabilities[nodes, nodes] with which the counter does that. An action
            that has none at a node is not possible there, and is played as action 0.
        nature: probabilities[nodes, nodes] that then apply one after the other, whatever the action.
        costs: [actions, nodes].
        counter_costs: [steps left, 2, counter], what a step costs on top of that if the counter rises, and if it drops.
            The last row stands for all earlier steps.
        sends: the actions that take a channel.
        start: the probability of each node at step 0, when the counter is 0.
    """

    rises: Sequence["csr_array"]
    drops: Sequence["csr_array"]
    nature: Sequence["csr_array"]
    costs: Floats
    counter_costs: Floats
    sends: Bools
    start: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.start), self.counter_costs.shape[-1]

    @property
    def first_states(self) -> Floats:
        """The probabilities[nodes, counter] at step 0."""
        return np.outer(self.start, np.arange(self.shape[1]) == 0)

    def finite(self) -> FiniteMDP:
        """Return a step that is far from the end."""
        from scipy.sparse import csr_array, diags_array, kron

        size = self.shape[1]
        counters = np.arange(size)
        shifts = [
            csr_array((np.ones(size), (counters, after.clip(max=size - 1))), (size, size))
            for after in (counters + 1, np.ones_like(counters))
        ]
        moves: list[csr_array] = []
        costs: list[Floats] = []
        for action, parts in enumerate(zip(self.rises, self.drops, strict=True)):
            chances = np.array([part.sum(axis=1) for part in parts])
            waits = np.repeat(~chances.any(axis=0), size)
            own = kron(parts[0], shifts[0], "csr") + kron(parts[1], shifts[1], "csr")
            cost = (self.costs[action, :, None] + chances.T @ self.counter_costs[-1]).ravel()
            moves.append(csr_array(own + diags_array(1.0 * waits) @ moves[0] if action else own))
            moves[-1].eliminate_zeros()
            costs.append(np.where(waits, costs[0], cost) if action else cost)
        return FiniteMDP(moves, self.nature, np.array(costs), self.first_states.ravel())
