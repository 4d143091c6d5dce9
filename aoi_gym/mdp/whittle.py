"""Whittle's index of an MDP with two actions: the price of action 1 at which a state turns to action 0.

The price rises from 0, and one state after another turns. In between, what each state gains by action 1 is linear in
the price, so the next to turn is known exactly. A turn changes one row of a linear system, and Sherman and Morrison's
formula updates the gains, as in Gast, Gaujal and Khun, "Testing indexability and computing Whittle and Gittins index
in subcubic time". We keep the system sparse, and factor it anew after a few dozen turns.
"""

import numpy as np

from aoi_gym.core import Bools, Floats, UnavailableError
from aoi_gym.mdp.finite import FiniteMDP

_GAMMA = 1 - 1e-10  # this keeps the system regular where a policy has several closed classes
_TURNS = 96  # between two factorisations
_NOISE = 1e-5  # as a share of the price: a gain that rounding may cause


def whittle_indices(mdp: FiniteMDP, sends: Bools, may_send: Bools, wanted: Bools) -> Floats:
    """Return the index of each of the `wanted` states. It is 0 where action 1 does not pay even if it is free.

    Args:
        sends: the policy that is best at a price of 0.
        may_send: where the two actions differ.
    """
    from scipy.linalg import solve_triangular
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.linalg import splu

    size, sends = len(sends), sends.copy()
    # Values are relative to the first state's, whose place among the unknowns holds the gain.
    without_first = diags_array(_GAMMA * (np.arange(size) > 0))
    for_gain = csr_array((np.ones(size), (np.arange(size), np.zeros(size, np.int64))), (size, size))
    fixed = diags_array(1.0 * (np.arange(size) > 0)) + for_gain
    difference = csr_array((mdp.transitions[0] - mdp.transitions[1]) @ without_first)
    indices, price, scale = np.zeros(size), 0.0, float(np.abs(mdp.costs[0] - mdp.costs[1])[wanted].mean())
    updates, turned, triangle = np.empty((_TURNS, size)), np.empty(_TURNS, np.int64), np.eye(_TURNS)

    while (sends & wanted).any():
        chain = mdp.chain(np.array([~sends, sends], np.float64))
        factors = splu((fixed - chain @ without_first).tocsc())
        gains = mdp.costs[0] - mdp.costs[1] + difference @ factors.solve(np.where(sends, *mdp.costs[::-1]))
        slopes = 1 - difference @ factors.solve(sends.astype(np.float64))
        for turn in range(_TURNS):
            if not (sends & wanted).any():
                break
            prices = np.divide(gains, slopes, out=np.full(size, np.inf), where=sends & (slopes > 0))
            state = int(prices.argmin())
            price = max(price, prices[state])
            if price == np.inf or (gains - price * slopes)[may_send & ~sends].max(initial=0) > _NOISE * (price + scale):
                raise UnavailableError(
                    "it is not indexable: in some state, waiting is best at one price, and sending at a higher one"
                )
            sends[state], indices[state] = False, price

            column = difference @ factors.solve(1.0 * (np.arange(size) == state))
            weights = solve_triangular(triangle[:turn, :turn], column[turned[:turn]], lower=True, check_finite=False)
            column += weights @ updates[:turn]
            updates[turn], turned[turn] = column / (1 - column[state]), state
            triangle[turn, :turn] = -updates[:turn, state]
            gains += updates[turn] * gains[state]
            slopes += updates[turn] * slopes[state]
    return indices
