"""What is known to be best: the bound, the offline solver, and the dynamic programs."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

from aoi_gym.core import DataWarning, Task, UnavailableError, as_task, episode_seeds
from aoi_gym.mdp import Floor
from aoi_gym.relay import solvers as relay_solvers
from aoi_gym.relay.solvers import (
    MDP,
    ActionValues,
    LongRunOptimum,
    OnlineOptimum,
    Regret,
    Schedule,
    balance,
    check_splittable,
    is_feasible,
    lower_bound,
    offline_greedy,
    offline_optimum,
    oracle_steps,
    regret_of_actions,
    schedule_area,
    simulate,
    solve_offline,
)
from aoi_gym.scoring import EnvLike, ExactPolicy, Player, Policies, Policy, Stochastic, score, task_and_wrappers
from aoi_gym.slotted import solvers as slotted_solvers

__all__ = [
    "LongRunOptimum",
    "OnlineOptimum",
    "Schedule",
    "action_values",
    "balance",
    "expected_age",
    "expected_cost",
    "is_feasible",
    "long_run_optimum",
    "lower_bound",
    "mdp",
    "offline_greedy",
    "offline_optimum",
    "online_optimum",
    "oracle_steps",
    "priced_floor",
    "regret",
    "schedule_area",
    "simulate",
    "solve_offline",
]

_SOLVERS = {"relay": relay_solvers, "slotted": slotted_solvers}  # by the kind of task
_AS_CALLED = {
    "budget_optimum": "long_run_optimum(budget=...)",
    "long_run_floor": "priced_floor(long_run=True)",
    "long_run_expected_age": "expected_age(long_run=True)",
    "long_run_expected_cost": "expected_cost(long_run=True)",
}


def online_optimum(scenario: Task | str) -> OnlineOptimum:
    """Return the optimum for Poisson or revealed bursty energy, from the user's cache folder if it is there.

    It runs backward induction over the batteries, the switches and the age. Whatever has to be cut off is cut in two
    ways, of which one errs low and the other high. So the true value lies within `.error`. We narrow that while it
    fits, and refuse an optimum whose `.error` is above 0.1% of it.

    A battery that is cut off loses what overflows, or else never runs down again. With erasures, values between the
    points of a grid of ages are interpolated, or else are those of a neighbour's plan. Where ages are cut off, the
    oldest costs what it is, or else as much as the oldest of an episode.

    Other energy raises `UnavailableError` at once, and so does a task of more than a million steps, or of about 2e10
    steps × ages × battery levels × nodes, such as `MultiHop`.

    Under per-node control it takes two nodes, finite batteries and `reveal=True`, and refuses more than 4 million
    states or 2e10 states × steps, as long droughts of bursty energy would take.

    With several sources or a `cost` it lists all states, and needs finite batteries and joint control. The optimum is
    then `.mean_cost`, and `.mean_age` is the mean age under the policy that attains it.

    For a `SlottedNetwork` it lists all states, up to 2 million, and returns a `SlottedOptimum`. That is enough for one
    source, and for two or three with small batteries and a short horizon or a `max_age`.

    Examples:
        >>> round(online_optimum("AoI/TwoHopDeadline-v0").mean_age, 4)
        0.8378
    """
    task = as_task(scenario)
    return _solver("online_optimum", task)(task)


def long_run_optimum(scenario: Task | str, *, budget: float | None = None) -> LongRunOptimum:
    """Return the long-run optimum for finite batteries, and Poisson or revealed bursty energy. It ignores the horizon.

    Erasures need feedback. For a `SlottedNetwork` it has the limits of `online_optimum`, and returns the same type.
    One source may have 40 million transitions. As there, `.error` is a bound, and one above 0.1% is refused.

    With a `budget`, the sources of a `SlottedNetwork` may together use this much in a step, on average. That needs a
    channel for each source, has the limits of `priced_floor(long_run=True)`, and returns a `BudgetOptimum`.

    Examples:
        >>> best = long_run_optimum("AoI/SingleHopUnitBattery-v0")
        >>> round(best.mean_age, 6), best.thresholds
        (0.917022, array([inf, 0.9]))
    """
    task = as_task(scenario)
    if budget is not None:
        return _solver("budget_optimum", task)(task, budget, Stochastic)
    return _solver("long_run_optimum", task)(task)


def priced_floor(scenario: Task | str, *, long_run: bool = False) -> Floor:
    """Return a floor on the expected score of every causal policy, over the scenario's own horizon.

    A `Scenario` needs Poisson energy, and a battery of at most 64 at each source. It is refused at once with more than
    1e8 steps × battery levels × ages over the kinds of source. With many sources that limit is 2e10, which lets
    `ManySource` have 1,000.

    For a `SlottedNetwork` the limit is 1e8 steps × battery levels × conditions × ages over the kinds of source, and the
    floor is the optimum where there are as many channels as sources. With `long_run`, it bounds the long-run mean, and
    takes a million states and 40 million transitions. A policy that keeps to the channels on average shows that the
    floor is within 0.1% of that relaxation. Otherwise it is refused.

    Examples:
        >>> round(priced_floor("AoI/TwoSource-v0").mean_age, 2)
        1.37
    """
    task = as_task(scenario)
    return _solver("long_run_floor" if long_run else "priced_floor", task)(task)


def expected_age(
    policy: Policy, env: Task | str, *, deterministic: bool | None = None, long_run: bool = False
) -> float:
    """Return what `evaluate(policy, env).mean_age` converges to, without sampling.

    A `SlottedNetwork` has the limits of `online_optimum`. Ages are added until the result is proven to 0.1%, and mostly
    to 1e-9. With `long_run`, which is for a `SlottedNetwork` alone, it is the score of an episode without end. The
    policy then sees the whole horizon as its time left, and is taken to treat alike all ages that it hardly reaches.

    A `Scenario` needs finite batteries, and Poisson or revealed bursty energy. With erasures and no feedback, ages are
    kept to an eighth of a step, and the result is good to about 1e-4. With several sources or a `cost`, old ages are
    kept on a grid that is refined until the result settles. If the limits on states come first, and it was
    still moving by 0.01%, it is refused.

    The policy may depend on the observation and, if it is an `Agent`, on the step. It is asked about every state
    in which it could transmit, so it must keep no memory between calls. It is also played for 200 episodes, and a
    result that they contradict is refused.

    Examples:
        >>> scenario = Task.from_id("AoI/SingleHopUnitBattery-v0")
        >>> round(expected_age(lambda obs: scenario.view(obs).age > 0.85, scenario), 3)
        0.916
    """
    return _expectation("expected_age", policy, as_task(env), deterministic, long_run)


def expected_cost(
    policy: Policy, env: Task | str, *, deterministic: bool | None = None, long_run: bool = False
) -> float:
    """Return what `evaluate(policy, env).mean_cost` converges to. It needs what `expected_age` does."""
    return _expectation("expected_cost", policy, as_task(env), deterministic, long_run)


def action_values(
    env: Task | str, policy: Policy | None = None, gamma: float = 0.99, *, deterministic: bool | None = None
) -> ActionValues:
    """Return the true action values, in the env's own rewards.

    It covers the same kinds of task as `mdp`. Without `deadline` the values are those of the endless task, which is
    what a learner estimates if it bootstraps at a truncation. With `deadline` they run to the end of the episode, and
    the time left is read from the observation.

    No age is cut off. Young ages each have their states, and old ones are interpolated, which is exact if the policy
    treats them alike. The young ones are doubled until their values move by less than 1e-5 × slot², or
    with a `cost`, 1e-5 of its typical size over a slot. If the limits come first, and they still move by 0.01%, the
    policy is refused.

    The limits are 1,000,000 states; for the endless task 1e8 states × combinations of batteries and switches, which
    two nodes pass with a capacity of 23; and with a deadline 2e9 states × steps.

    Args:
        policy: anything that `expected_age` takes. `None` is the best policy for this gamma.
        gamma: the discount per step. It may be 1 with `deadline`, and otherwise at most 1 - 1e-9.
        deterministic: as for `evaluate`.

    Examples:
        >>> q = action_values("AoI/TwoHopSmallBattery-v0", gamma=0.9)
        >>> q([2, 1, 1.0, 0]).round(3)
        array([-0.859, -0.822])
    """
    task = as_task(env)
    asked = None if policy is None else functools.partial(ExactPolicy, policy, task, deterministic)
    return _solver("action_values", task)(task, asked, gamma)


def regret(
    policy: Policies, env: EnvLike, episodes: int = 1000, seed: int = 0, *, deterministic: bool | None = None
) -> Regret:
    """Estimate a policy's regret on the episodes that `evaluate` plays, and split it. It takes what `evaluate` does.

    Where switches are hidden, this is the regret against the revealed optimum: the upper end of the range.
    """
    player, seeds = Player(policy, *task_and_wrappers(env), deterministic), episode_seeds(episodes, seed)
    scenario = check_splittable(player.task, len(seeds))
    played, actions = score(player, seeds, validation=False, keep=len(seeds))
    for note in played.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return regret_of_actions(actions, scenario, seeds)


def mdp(env: Task | str) -> MDP:
    """Return one step of the env as matrices.

    A `SlottedNetwork` needs one source, and at most a million states. Its oldest age is the last that an episode shows.

    A `Scenario` needs joint control, finite batteries, Poisson or revealed bursty energy, and feedback on any erasures.
    The limits are 2,000,000 states, and 150,000,000 entries in each matrix. A model that would not fit into the free
    memory is refused. Past 40,000,000 entries, harvests with a chance of 1e-8 or less are left out; so `TwoHopMarkov`
    takes under 2 GB.

    The age stops rising at an oldest one, which a good policy reaches less than once in a million updates. So the
    matrices flatter a policy that waits far longer than that; `action_values` does not.

    Examples:
        >>> model = mdp("AoI/TwoHopSmallBattery-v0")
        >>> model.observations[model.start.argmax()]
        array([1., 1., 0., 0.], dtype=float32)
    """
    task = as_task(env)
    return _solver("mdp", task)(task)


def _expectation(name: str, policy: Policy, task: Task, deterministic: bool | None, long_run: bool) -> float:
    return _solver(f"long_run_{name}" if long_run else name, task)(
        lambda: ExactPolicy(policy, task, deterministic), task
    )


def _solver(name: str, task: Task) -> Callable[..., Any]:
    if (solver := getattr(_SOLVERS.get(task.kind), name, None)) is None:
        raise UnavailableError(f"theory.{_AS_CALLED.get(name, name)} does not apply to a {type(task).__name__}")
    return solver
