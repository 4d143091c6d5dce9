"""The long-run optimum under a limit on what the sources use on average."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.core import Arrays, Floats, InputError, Observations, UnavailableError
from aoi_gym.core.progress import progress
from aoi_gym.mdp import FiniteMDP, Interval, Mixture, cached, long_run_shares
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.solvers.long_run import OneKind, check_size, relaxed
from aoi_gym.slotted.solvers.states import NO_DIFFERENCE, States, advice

_NAME = "the optimum under a budget"
_ROUNDING = 1e-7


class BudgetOptimum:
    """What `long_run_optimum` returns under a `budget`.

    Attributes:
        mean_cost: the least long-run score of any policy that keeps to the budget on average.
        error: a bound on how far that lies from the true value.
        mean_use: what its policy uses in a step. It is less than the budget only where more would not help.
        price: by how much the cost falls with each further unit of budget, at this one.
    """

    def __init__(self, network: SlottedNetwork, stored: Arrays, as_policy: Callable[[Any], Any]) -> None:
        ends = Interval(*stored["ends"].tolist())
        self.mean_cost, self.error = ends.high, ends.width
        self.mean_use, self.price = float(stored["use"]), float(stored["price"])
        self._states = States(network, dict(enumerate(stored["ages"].tolist())))
        self._table, self._as_policy = stored["probabilities"], as_policy

    @property
    def mean_age(self) -> float:
        """The same as `mean_cost`, where the cost is the age."""
        if not self._states.network.cost_is_age:
            raise UnavailableError("the optimum is mean_cost. For its mean age, give its policy to expected_age")
        return self.mean_cost

    @property
    def policy(self) -> Any:
        """It reaches the optimum, and may draw its actions. `evaluate` and `expected_cost` take it."""
        if np.isnan(self._table).any():
            raise UnavailableError(
                "this optimum tosses a coin once between two policies whose sources never meet again, so it has no "
                "policy that goes by the state alone"
            )
        return self._as_policy(self._probabilities)

    def _probabilities(self, obs: Observations) -> Floats:
        return self._table[self._states.numbers(obs)]

    def __repr__(self) -> str:
        return f"BudgetOptimum(mean_cost={self.mean_cost!r}, error={self.error!r}, price={self.price!r})"


def budget_optimum(network: SlottedNetwork, budget: float, as_policy: Callable[[Any], Any]) -> BudgetOptimum:
    """`as_policy` makes an agent of a function that gives probabilities."""
    if isinstance(budget, bool) or not isinstance(budget, numbers.Real) or not 0 < budget < math.inf:
        raise InputError(f"budget should be a finite number above 0, got {budget!r}")
    if network.sources > network.channels:
        raise UnavailableError(
            f"a budget takes the place of the channels, so each source needs one. Give channels={network.sources}"
        )
    check_size(network, _NAME)
    stored = cached(
        [_NAME, float(budget)], network, lambda: _solve(network, float(budget)), (*NO_DIFFERENCE, "horizon")
    )
    Interval(*stored["ends"].tolist()).check(_NAME, network.typical_cost, advice(network, long_run=True))
    return BudgetOptimum(network, stored, as_policy)


@progress(f"Computing {_NAME}")
def _solve(network: SlottedNetwork, budget: float) -> Arrays:
    best, kinds, ages = relaxed(network, budget, lambda source: source.uses)
    tables = [_mixed(kind, best, number) for number, kind in enumerate(kinds)]
    use = best.share * best.over.use + (1 - best.share) * best.within.use
    found = {"ends": best.ends, "use": use, "price": best.price, "ages": [*ages.values()]}
    return {name: np.array(value) for name, value in found.items()} | {"probabilities": np.hstack(tables).T}


def _mixed(kind: OneKind, best: Mixture, number: int) -> Floats:
    """Return the probabilities[actions, states] under which each action is as frequent as in a mixture of policies.

    They are NaN if that fails, as it can where the two policies have no state in common.
    """
    over, within = (np.eye(len(kind.mdp.costs))[:, each.found[number].policy] for each in (best.over, best.within))
    wanted = best.share * _frequencies(kind.mdp, over) + (1 - best.share) * _frequencies(kind.mdp, within)
    visits = wanted.sum(axis=0)
    policy = np.divide(wanted, visits, out=within, where=visits > 1e-14)
    got = _frequencies(kind.mdp, policy)
    aim, reached = [[(each * worth).sum() for worth in (kind.mdp.costs, kind.uses)] for each in (wanted, got)]
    return policy if np.allclose(aim, reached, rtol=_ROUNDING, atol=1e-12) else np.nan * policy


def _frequencies(mdp: FiniteMDP, policy: Floats) -> Floats:
    return policy * long_run_shares(mdp.chain(policy), mdp.start).clip(min=0)
