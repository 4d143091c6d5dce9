"""The lower bound: the paper's, and its forms under erasures and for several sources."""

import math

import numpy as np

from aoi_gym.core import BuiltInCost, Floats, Task, UnavailableError, integral_at
from aoi_gym.mdp import water_filling
from aoi_gym.relay.scenario import SOURCE_FIELDS, Scenario
from aoi_gym.relay.solvers.scope import ANY_CONTROL, ANY_LINK, Scope

_SCOPE = Scope("the lower bound", ANY_CONTROL + ANY_LINK + SOURCE_FIELDS + ("cost",))


def lower_bound(scenario: Task | str) -> float:
    """Return D + max(1/λ, D) / 2, the online lower bound lemma with λ the smallest mean energy rate.

    If an update gets through with chance p, the half is 1 / 2p with feedback, and (2 − p) / 2p without.
    Several sources have D + Σ w / (2 p r), at the rates of sending r that share the link and the energy best.
    With a built-in `cost` of integral F it bounds the mean cost, and is (F(D + slot) − F(D)) / slot; that needs one
    source and no erasures.
    It bounds the mean age in the long run only: a finite episode can dip below. If a node harvests nothing, the age
    grows for ever and the bound is infinite.

    Examples:
        >>> lower_bound("AoI/TwoHop-v0")
        0.75
    """
    scenario = _SCOPE.admit(scenario)
    if scenario.cost is not None:
        return _bound_on_cost(scenario)
    if scenario.sources > 1:
        weights = np.array(scenario.source_weights)
        deliveries = (best_rates(scenario) * scenario.delivery_chances)[weights > 0]
        return scenario.delay + float((weights[weights > 0] / (2 * deliveries)).sum()) if deliveries.all() else math.inf
    chance = scenario.delivery_chance
    slots = (1 if scenario.feedback else 2 - chance) / (2 * chance)
    return scenario.delay + scenario.slot * slots if min(scenario.node_rates) > 0 else math.inf


def _bound_on_cost(scenario: Scenario) -> float:
    """A cost that never falls has a convex integral, so evenly spaced updates are best."""
    if not isinstance(scenario.cost, BuiltInCost) or scenario.sources > 1 or scenario.is_lossy:
        raise UnavailableError("the lower bound takes a cost only if it is built in, for one source without erasures")
    if not min(scenario.node_rates):
        raise UnavailableError("the lower bound takes a cost only if every node harvests energy")
    ages = scenario.delay + np.array([0.0, scenario.slot])
    return float(np.diff(integral_at(scenario.cost, ages))[0]) / scenario.slot  # type: ignore[arg-type]


def best_rates(scenario: Scenario) -> Floats:
    """Return the rates of sending that attain the bound, by water-filling.

    They are in proportion to √(w / p), except for the sources whose energy does not suffice for that.
    """
    energy, relays = np.split(np.array(scenario.node_rates), [scenario.sources])
    needs = np.sqrt(np.divide(scenario.source_weights, scenario.delivery_chances))
    return water_filling(needs, energy, min([1 / scenario.delay if scenario.delay else math.inf, *relays]))
