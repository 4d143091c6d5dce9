"""The least cost per step in the long run, by policy iteration. A chain may be periodic, slow, or split."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from aoi_gym.core import Bools, Floats, Ints
from aoi_gym.mdp.bounds import Interval
from aoi_gym.mdp.finite import FiniteMDP

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_ROUNDS = 200
_TIE = 1e-12  # as a share of a value


class LongRun(NamedTuple):
    """A policy that is best in the long run.

    Attributes:
        cost: holds both the optimum and the policy's own cost per step, from the start.
        policy: the action in each state.
        ahead: from values[states] to their expectation after a step of the policy.
        mean_of: from a number for each state to its long-run mean under the policy, or a bound above that.
    """

    cost: Interval
    policy: Ints
    ahead: Callable[[Floats], Floats]
    mean_of: Callable[[Floats], float]

    def longest_stay(self, is_inside: Bools, growth: float, most_steps: int) -> float:
        """Bound the expected 1 + growth + growth² + ..., with a term for each step until the policy leaves some states.

        Once no term is above a half, the rest of the sum is no more than what has been added so far.
        """
        term, total = is_inside.astype(np.float64), np.zeros(len(is_inside))
        for _ in range(most_steps):
            total += term
            term = growth * is_inside * self.ahead(term)
            if term.max() <= 0.5:
                return 2 * float(total.max())
        return math.inf


def policy_iteration(mdp: FiniteMDP, policy: Ints, costs: Floats | None = None) -> LongRun:
    """Howard's method: a state first takes an action that leads to a lower gain, and else one with a lower bias.

    `costs` stand in for the MDP's own. What the last values miss of Bellman's equation bounds the error.
    """
    costs, states = mdp.costs if costs is None else costs, np.arange(len(policy))
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        chain = mdp.chain(np.eye(len(costs))[:, policy])
        solve = _Factors(chain).gain_and_bias
        gain, bias = solve(costs[policy, states])
        gains = np.array([each @ gain for each in mdp.transitions])
        leads_lowest = gains <= gains.min(axis=0) + 1e3 * _TIE * np.abs(gain).max()
        q = np.where(leads_lowest, costs + np.array([each @ bias for each in mdp.transitions]), np.inf)
        is_better = q[policy, states] - q.min(axis=0) > _TIE * (np.abs(bias) + np.abs(gain))
        if not is_better.any() or not rounds_left:
            break
        must_change = ~leads_lowest[policy, states]
        policy = np.where(must_change if must_change.any() else is_better, q.argmin(axis=0), policy)
    low, high = (q.min(axis=0) - bias - gain).min(), (q[policy, states] - bias - gain).max()
    mean = float(mdp.start @ gain)
    cost = Interval(mean + float(low), mean + float(high)) if high < math.inf else Interval(float(costs.min()), mean)
    return LongRun(cost, policy, lambda values: chain @ values, lambda each: float(mdp.start @ solve(each)[0]))


def long_run_shares(chain: "csr_array", start: Floats) -> Floats:
    """Return the share of the time that a chain spends in each state."""
    return _Factors(chain).shares(start)


class _Factors:
    """They solve gain + bias = costs + chain @ bias, with a bias of 0 in one state of each closed class, its anchor."""

    def __init__(self, chain: "csr_array") -> None:
        from scipy.sparse import csr_array, diags_array, eye_array
        from scipy.sparse.csgraph import connected_components
        from scipy.sparse.linalg import splu

        _, classes = connected_components(chain, connection="strong")
        rows, columns = chain.nonzero()
        is_closed = ~np.isin(classes, classes[rows[classes[rows] != classes[columns]]])
        _, firsts, own_class = np.unique(classes[is_closed], return_index=True, return_inverse=True)
        anchors = np.flatnonzero(is_closed)[firsts][own_class]
        if len(firsts) == 1:  # then all states have the same gain
            is_closed, anchors = np.ones_like(is_closed), np.full(len(classes), anchors[0])
        closed, passing = np.flatnonzero(is_closed), np.flatnonzero(~is_closed)
        anchors, size = closed.searchsorted(anchors), len(closed)
        self._chain, self._closed, self._passing, self._anchors = chain, closed, passing, anchors

        # An anchor's bias is known, so its place among the unknowns is free for the gain of its class.
        self._is_free = np.arange(size) != anchors
        system = eye_array(len(classes), format="csr") - chain
        for_gains = csr_array((np.ones(size), (np.arange(size), anchors)), (size, size))
        self._within = splu((system[closed][:, closed] @ diags_array(1.0 * self._is_free) + for_gains).tocsc())
        self._on_the_way = splu(system[passing][:, passing].tocsc()) if len(passing) else None

    def gain_and_bias(self, costs: Floats) -> tuple[Floats, Floats]:
        (gain, bias), closed, passing = np.zeros((2, len(costs))), self._closed, self._passing
        found = self._within.solve(costs[closed])
        gain[closed], bias[closed] = found[self._anchors], found * self._is_free
        if self._on_the_way is not None:
            gain[passing] = self._on_the_way.solve((self._chain @ gain)[passing])
            bias[passing] = self._on_the_way.solve((costs - gain + self._chain @ bias)[passing])
        return gain, bias

    def shares(self, start: Floats) -> Floats:
        """The gain from the start is linear in the costs, and these are its coefficients."""
        visits, shares = np.zeros((2, len(start)))
        if self._on_the_way is not None:
            visits[self._passing] = self._on_the_way.solve(start[self._passing], "T")
        arriving = (start + visits @ self._chain)[self._closed]
        shares[self._closed] = self._within.solve(np.bincount(self._anchors, arriving, len(arriving)), "T")
        return shares
