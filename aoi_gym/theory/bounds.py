"""The lower bound: the paper's, and its forms under erasures."""

import math

from aoi_gym.basics.validation import env_or_scenario
from aoi_gym.scenario import Scenario
from aoi_gym.theory.scope import ANY_CONTROL, ANY_LINK, Scope

_SCOPE = Scope("the lower bound", ANY_CONTROL + ANY_LINK)


@env_or_scenario
def lower_bound(scenario: Scenario | str) -> float:
    """Return D + max(1/λ, D) / 2, the online lower bound lemma with λ the smallest mean energy rate.

    If an update gets through with chance p, the half is 1 / 2p with feedback, and (2 − p) / 2p without.
    It bounds the mean age in the long run only: a finite episode can dip below. If a node harvests nothing, the age
    grows for ever and the bound is infinite.

    Examples:
        >>> lower_bound("AoI/TwoHop-v0")
        0.75
    """
    scenario = _SCOPE.admit(scenario)
    chance = scenario.delivery_chance
    slots = (1 if scenario.feedback else 2 - chance) / (2 * chance)
    return scenario.delay + scenario.slot * slots if min(scenario.node_rates) > 0 else math.inf
