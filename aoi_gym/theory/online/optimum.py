"""The best expected score of any causal policy."""

from typing import Protocol

from aoi_gym.basics.validation import env_or_scenario
from aoi_gym.scenario import Scenario, as_scenario
from aoi_gym.theory.online import joint, lossy, per_node
from aoi_gym.theory.online.result import OnlineOptimum
from aoi_gym.theory.scope import Scope


class _Program(Protocol):
    """A module that holds a dynamic program. Its functions take scenarios that its scope has admitted."""

    SCOPE: Scope

    def check_size(self, scenario: Scenario) -> None: ...

    def optimum(self, scenario: Scenario) -> OnlineOptimum: ...


def _program_for(scenario: Scenario) -> _Program:
    programs: dict[str, _Program] = {"joint": lossy if scenario.is_lossy else joint, "per-node": per_node}
    return programs[scenario.control]


@env_or_scenario
def online_optimum(scenario: Scenario | str) -> OnlineOptimum:
    """Return the optimum for Poisson or revealed bursty energy, from the user's cache folder if it is there.

    It runs backward induction over the batteries, the switches and the age. Unlimited batteries are cut off. With
    erasures and no feedback the expected age is interpolated on a grid, which errs low. We solve again with larger
    batteries and finer ages until the value moves by less than 2e-5 slots, or they would not fit; `.error` is that last
    move.

    Other energy raises `UnavailableError` at once, and so does a task of more than a million steps, or of about 2e10
    steps × ages × battery levels × nodes, such as `MultiHop`.

    Under per-node control it takes two nodes, finite batteries and `reveal=True`, and refuses more than 4 million
    states or 2e10 states × steps, as long droughts of bursty energy would take. It treats all ages alike beyond 14
    times the mean wait for a packet, which moves the result by about 1e-6.

    Examples:
        >>> round(online_optimum("AoI/TwoHopDeadline-v0").mean_age, 4)
        0.8378
    """
    scenario = as_scenario(scenario)
    program = _program_for(scenario)
    return program.optimum(program.SCOPE.admit(scenario))


def check_solvable(scenario: Scenario) -> None:
    """Raise what `online_optimum` would raise at once."""
    program = _program_for(scenario)
    program.check_size(program.SCOPE.admit(scenario))
