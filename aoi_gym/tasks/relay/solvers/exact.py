"""Exact expectations: the best score of any causal policy, and the score of a given one.

One source whose cost is its age has tuned programs. Any other task goes to the general solver, which lists all states.
"""

import functools
from collections.abc import Callable
from typing import Protocol

from aoi_gym.basics.progress import progress
from aoi_gym.basics.validation import env_or_scenario
from aoi_gym.scoring.checking.exact import ExactPolicy
from aoi_gym.scoring.policies import Policy
from aoi_gym.tasks.relay.control import dynamics_of
from aoi_gym.tasks.relay.dynamics import area_under
from aoi_gym.tasks.relay.scenario import Scenario, as_scenario
from aoi_gym.tasks.relay.solvers.online import forward, joint, lossy, per_node
from aoi_gym.tasks.relay.solvers.online.result import OnlineOptimum
from aoi_gym.tasks.relay.solvers.scope import Scope
from aoi_gym.tasks.relay.solvers.values import general


class _Program(Protocol):
    """A module that holds a tuned dynamic program. Its functions take scenarios that its scope has admitted."""

    SCOPE: Scope

    def check_size(self, scenario: Scenario) -> None: ...

    def optimum(self, scenario: Scenario) -> OnlineOptimum: ...


def _tuned_program(scenario: Scenario) -> _Program | None:
    dynamics = dynamics_of(scenario)
    if dynamics.num_ages > 1 or not dynamics.cost_is_age:
        return None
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

    With several sources or a `cost` it lists all states, and needs finite batteries and joint control. Old ages are
    kept on a grid that is refined until the values settle, and `.error` is their last move. The optimum is then
    `.mean_cost`, and `.mean_age` is the mean age under the policy that attains it. An optimum that has not settled
    within the limits gives a `DataWarning`.

    Examples:
        >>> round(online_optimum("AoI/TwoHopDeadline-v0").mean_age, 4)
        0.8378
    """
    scenario = as_scenario(scenario)
    program = _tuned_program(scenario)
    return general.optimum(scenario) if program is None else program.optimum(program.SCOPE.admit(scenario))


def check_solvable(scenario: Scenario) -> None:
    """Raise what `online_optimum` would raise at once."""
    if program := _tuned_program(scenario):
        program.check_size(program.SCOPE.admit(scenario))
    else:
        general.check_size(scenario)


@env_or_scenario
@progress("Computing the expected age")
def expected_age(policy: Policy, env: Scenario | str, *, deterministic: bool | None = None) -> float:
    """Return what `evaluate(policy, env).mean_age` converges to, without sampling.

    It needs finite batteries, and Poisson or revealed bursty energy. With erasures and no feedback, ages are kept
    to an eighth of a step, and the result is good to about 1e-4. With several sources or a `cost`, old ages are kept on
    a grid that is refined until the result settles. If the limits on states come first, it gives a `DataWarning` where
    it was still moving by 0.01%, and is refused where that was 1%.

    The policy may depend on the observation and, if it is an `Agent`, on the step. It is asked about every state
    in which it could transmit, so it must keep no memory between calls. It is also played for 200 episodes, and a
    result that they contradict is refused.

    Examples:
        >>> scenario = Scenario.from_id("AoI/SingleHopUnitBattery-v0")
        >>> round(expected_age(lambda obs: scenario.view(obs).age > 0.85, scenario), 3)
        0.916
    """
    scenario = as_scenario(env)
    solve: Callable[[ExactPolicy, Scenario], float]
    if _tuned_program(scenario) is None:
        general.check_size(scenario, "an exact score")
        solve = functools.partial(general.expectation, integral=area_under)
    else:
        forward.check_size(scenario)
        solve = forward.expected_age
    asked = ExactPolicy(policy, scenario, deterministic)
    return asked.confirmed(solve(asked, scenario), of_age=True)


@env_or_scenario
@progress("Computing the expected cost")
def expected_cost(policy: Policy, env: Scenario | str, *, deterministic: bool | None = None) -> float:
    """Return what `evaluate(policy, env).mean_cost` converges to. It needs what `expected_age` does."""
    scenario = as_scenario(env)
    if dynamics_of(scenario).cost_is_age:
        return expected_age(policy, scenario, deterministic=deterministic)
    general.check_size(scenario, "an exact score")
    asked = ExactPolicy(policy, scenario, deterministic)
    return asked.confirmed(general.expectation(asked, scenario, None), of_age=False)
