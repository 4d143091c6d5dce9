"""The paper's offline problem, solved exactly in time linear in the number of packets.

With t_0 = -initial_age and t_(N+1) = T - D, the area is a constant plus half the sum of the squared gaps
t_i - t_(i-1) between the source's transmissions. The paper's x_i are these gaps plus D.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core import Evaluation, Floats, InputError, compiled, episode_seeds, whole_number
from aoi_gym.core.progress import progress
from aoi_gym.relay.episodes import episode_arrivals
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.offline.schedules import Problem, Schedule
from aoi_gym.relay.solvers.scope import ANY_CONTROL, ANY_LINK, Scope

_SCOPE = Scope("the offline optimum", ANY_CONTROL + ANY_LINK)
IGNORES_ERASURES = "The offline optimum ignores erasures. It is still a bound, but one that no policy comes near."


def solve_offline(
    arrivals: Sequence[ArrayLike],
    service_times: ArrayLike,
    horizon: float,
    updates: int | None = None,
    initial_age: float = 0.0,
) -> Schedule:
    """Return the schedule of least area when all arrivals are known and batteries are unlimited.

    The search over counts is exact, because the least area f(N) is convex in N. Take best schedules p with N − 1
    updates and q with N + 1, both padded with their fixed end points. Then min(pᵢ, qᵢ₊₁) and max(pᵢ₋₁, qᵢ) are feasible
    schedules with N updates each. Squared gaps are submodular, so together they cost at most f(N − 1) + f(N + 1).

    Args:
        arrivals: the times of each node's packets, source first; in any order and of any counts.
        service_times: one per node.
        horizon: every update lands by then.
        updates: how many to send. `None` picks the best count, which may leave packets unused.
        initial_age: the age at time 0.

    Examples:
        >>> best = solve_offline([[2, 6, 7, 11, 13], [1, 4, 9, 10, 15]], [1, 2], horizon=19)
        >>> best.times[0], best.area
        (array([ 3.,  6.,  9., 12., 15.]), 75.5)
    """
    problem = Problem.of(arrivals, service_times, horizon, initial_age)
    ready = _ready_times(problem)
    delay = problem.delay
    end = problem.horizon - delay
    most = most_updates(ready, delay, end + problem.slack)

    def solve(count: int) -> tuple[Floats, float]:
        starts = single_hop(ready[:count], delay, -problem.initial_age, end)
        return starts, problem.area(starts, starts + delay)

    if updates is None:
        # The least area is convex in the count (see above), so a local minimum is the best.
        starts, area = solve(most)
        while len(starts) and (fewer := solve(len(starts) - 1))[1] < area:
            starts, area = fewer
    elif whole_number("updates", updates, 0) <= most:
        starts, area = solve(updates)
    else:
        reason = f"a node has {len(ready)} packets" if most == len(ready) else f"no more land by {problem.horizon:g}"
        raise InputError(f"{updates} updates are infeasible: at most {most} fit, because {reason}")
    return Schedule(starts + problem.offsets[:, None], area, problem.horizon)


def is_feasible(arrivals: Sequence[ArrayLike], service_times: ArrayLike, horizon: float, updates: int) -> bool:
    """The exact test of whether N updates can land in time: ready_i + (N - i + 1) D ≤ T for every i."""
    problem = Problem.of(arrivals, service_times, horizon)
    most = most_updates(_ready_times(problem), problem.delay, problem.horizon - problem.delay + problem.slack)
    return whole_number("updates", updates, 0) <= most


def balance(arrivals: ArrayLike, service_time: float, horizon: float) -> Floats:
    """The inter-update balancing algorithm alone: the paper's x_1 … x_(N+1) for one hop, service constraints aside.

    Examples:
        >>> balance([3, 10, 12], 4, horizon=20)
        array([9., 9., 7., 7.])
    """
    problem = Problem.of([arrivals], [service_time], horizon)
    end = problem.horizon - problem.delay
    return np.diff(concave_hull(problem.arrivals[0], 0.0, end), prepend=0.0, append=end) + problem.delay


@progress("Computing the offline optimum")
def offline_optimum(
    env: Scenario | str, episodes: int = 1000, seed: int = 0, *, validation: bool = False
) -> Evaluation:
    """Solve the offline problem on the episodes that `evaluate` plays.

    It knows no grid and no battery limit, and a relay's energy may arrive while the source transmits, so it bounds
    the oracle on every episode. No relay gains by waiting, so it bounds per-node control too. It ignores erasures,
    and then says so in its notes.
    """
    scenario = _SCOPE.admit(env)
    seeds = episode_seeds(episodes, seed, validation=validation)
    ages = [
        solve_offline(episode_arrivals(scenario, each), scenario.service_times, scenario.horizon).mean_age
        for each in seeds
    ]
    return Evaluation(scenario, np.array(ages), seeds, notes=(IGNORES_ERASURES,) * scenario.is_lossy)


def _ready_times(problem: Problem) -> Floats:
    """The just-in-time reduction, on the source's clock: ready_i = max over nodes j of (arrival_ij - offset_j)."""
    count = min(map(len, problem.arrivals))
    ready = problem.arrivals[0][:count].copy()
    for times, offset in zip(problem.arrivals[1:], problem.offsets[1:], strict=True):
        np.maximum(ready, times[:count] - offset, out=ready)
    return ready


@compiled()
def most_updates(ready: Floats, spacing: float, end: float) -> int:
    """Return how many updates can start by `end`, each once it is ready and `spacing` after the one before."""
    earliest_first = 0.0
    for update in range(len(ready)):
        earliest_first = max(earliest_first, ready[update] - update * spacing)
        if earliest_first + update * spacing > end:
            return update
    return len(ready)


@compiled()
def concave_hull(ready: Floats, origin: float, end: float) -> Floats:
    """Balancing: the least concave curve from (0, origin) to (N + 1, end) above each (i, ready_i), at i = 1 … N.

    The paper finds one corner per scan over all later points. A stack finds them all in one.
    """
    count = len(ready)
    index = np.empty(count + 2, np.int64)
    height = np.empty(count + 2)
    index[0] = 0
    height[0] = origin
    top = 0
    for i in range(1, count + 2):
        y = ready[i - 1] if i <= count else end
        while top and (height[top] - height[top - 1]) * (i - index[top]) <= (y - height[top]) * (
            index[top] - index[top - 1]
        ):
            top -= 1
        top += 1
        index[top], height[top] = i, y
    times = np.empty(count)
    for corner in range(top):
        rise, run = height[corner + 1] - height[corner], index[corner + 1] - index[corner]
        for i in range(1, min(run, count - index[corner]) + 1):
            at = index[corner] + i - 1
            times[at] = max(height[corner] + rise * i / run, ready[at])  # rounding must not spend energy early
    return times


@compiled()
def single_hop(ready: Floats, spacing: float, origin: float, end: float) -> Floats:
    """Return the best start times for a feasible count: balance, then mend the first gap that is too short."""
    times = concave_hull(ready, origin, end)
    count = len(ready)
    short = 1
    while short < count and times[short] - times[short - 1] >= spacing:
        short += 1
    if short >= count:
        return times
    if short == 1:
        # The short-session theorem: all go back to back, centred in the session as far as the energy allows.
        times[0] = (origin + end - (count - 1) * spacing) / 2
        for update in range(count):
            times[0] = max(times[0], ready[update] - update * spacing)
    # The service-constrained theorem: from the first short gap on, updates go back to back.
    for update in range(short, count):
        times[update] = times[short - 1] + (update - short + 1) * spacing
    return times
