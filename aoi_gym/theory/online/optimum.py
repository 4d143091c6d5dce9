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

    Batteries larger than a policy can use are cut off, at levels that grow until the value settles. Raises
    `UnavailableError` for other energy, or if the state is too large. Under per-node control it takes two nodes,
    finite batteries and `reveal=True`. With erasures and no feedback the expected age is kept on a grid, which errs
    low, and is refined in the same way.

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
