"""The paper's lower bound."""

import math

from aoi_gym.basics.validation import env_or_scenario
from aoi_gym.scenario import Scenario
from aoi_gym.theory.scope import ANY_CONTROL, Scope

_SCOPE = Scope("the lower bound", ANY_CONTROL)


@env_or_scenario
def lower_bound(scenario: Scenario | str) -> float:
    """Return D + max(1/λ, D) / 2, the online lower bound lemma with λ the smallest mean energy rate.

    It bounds the mean age in the long run only: a finite episode can dip below. If a node harvests nothing, the age
    grows for ever and the bound is infinite.

    Examples:
        >>> lower_bound("AoI/TwoHop-v0")
        0.75
    """
    scenario = _SCOPE.admit(scenario)
    return scenario.delay + scenario.slot / 2 if min(scenario.node_rates) > 0 else math.inf
