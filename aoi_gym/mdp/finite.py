"""A finite MDP as sparse matrices, and its discounted values."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from aoi_gym.core import Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class FiniteMDP:
    """A step is the action's move, and then what nature does whatever the action. Kept apart, the two stay sparse.

    Attributes:
        moves: for each action, the probabilities[states, states].
        nature: probabilities that apply one after the other. They act on the leading part of a state's number, so
            that they are small where nature leaves the rest alone.
        costs: [actions, states].
        start: the probability of each state at step 0.
    """

    moves: Sequence["csr_array"]
    nature: Sequence["csr_array"]
    costs: Floats
    start: Floats

    def before_nature(self, values: Floats) -> Floats:
        """Return the expectation of values[states, ...] over nature's part of a step."""
        for matrix in reversed(self.nature):
            values = (matrix @ values.reshape(matrix.shape[0], -1)).reshape(values.shape)
        return values

    def backed_up(self, values: Floats, gamma: float = 1.0) -> Floats:
        """Return the expected costs[actions, states] of a step, and of these values after it."""
        later = gamma * self.before_nature(values)
        return self.costs + np.array([moves @ later for moves in self.moves])

    def after_nature(self, mass: Floats) -> Floats:
        """Take the probabilities[states, ...] through nature's part of a step."""
        for matrix in self.nature:
            mass = (matrix.T @ mass.reshape(matrix.shape[0], -1)).reshape(mass.shape)
        return mass

    @functools.cached_property
    def transitions(self) -> list["csr_array"]:
        """For each action, the probabilities[states, states] of a whole step."""
        from scipy.sparse import csr_array, eye_array, kron

        if not self.nature:
            return list(self.moves)
        nature = functools.reduce(lambda first, then: first @ then, self.nature)
        whole = kron(nature, eye_array(len(self.start) // nature.shape[0]), "csr")
        return [csr_array(moves @ whole) for moves in self.moves]

    def chain(self, policy: Floats) -> "csr_array":
        """Return the transitions under a policy's probabilities[actions, states]."""
        from scipy.sparse import diags_array

        parts = [diags_array(own) @ matrix for own, matrix in zip(policy, self.transitions, strict=True)]
        chain = sum(parts[1:], parts[0])
        chain.eliminate_zeros()
        return chain

    def discounted(self, gamma: float, policy: Floats | None = None) -> Floats:
        """Return the costs[actions, states] of the endless task under a policy, or by policy iteration the least."""
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import spsolve

        one_hot = np.eye(len(self.costs))
        own = one_hot[:, self.costs.argmin(axis=0)] if policy is None else policy
        while True:
            system = eye_array(len(self.start)) - gamma * self.chain(own)
            values = spsolve(system.tocsc(), (own * self.costs).sum(axis=0))
            q = self.backed_up(values, gamma)
            is_better = (own * q).sum(axis=0) - q.min(axis=0) > 1e-13 * np.abs(values)
            if policy is not None or not is_better.any():
                return q
            own = np.where(is_better, one_hot[:, q.argmin(axis=0)], own)
