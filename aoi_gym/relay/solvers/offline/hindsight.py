"""The best action sequence in the env when all arrivals are known.

In units of steps, with t_0 = 0 and t_(N+1) = (T - D) / dt, the area is a constant plus dt² / 2 times the sum of the
squared gaps between transmissions. Rounding the paper's solution minimises that sum exactly, unless a battery would
overflow; then `labels.search` does.
"""

import numpy as np

from aoi_gym.core import Floats, Ints, UnavailableError, compiled
from aoi_gym.core.steps import first_step_at
from aoi_gym.relay.episodes import episode_arrivals
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.offline.labels import search
from aoi_gym.relay.solvers.offline.solver import concave_hull, most_updates, single_hop
from aoi_gym.relay.solvers.scope import Scope

_SCOPE = Scope("the oracle")
MAX_LABELS = 30_000_000  # partial schedules per episode, at 8 bytes each


def oracle_steps(scenario: Scenario | str, seed: int) -> Ints:
    """Return the steps at which the oracle transmits in the episode that `env.reset(seed=seed)` starts.

    It rounds the paper's solution to the grid of steps, which is exact for unlimited batteries. Where that would
    overflow a battery, it searches over partial schedules and drops those that another beats, up to 30 million per
    episode. That is slower: its time grows with the capacities and the number of nodes.
    """
    scenario = _SCOPE.admit(scenario)
    grid = scenario.grid
    end = (scenario.horizon - scenario.delay) / scenario.dt
    last = min(int(np.floor(end)), grid.steps - 1)
    packets = [first_step_at(times, scenario.dt) for times in episode_arrivals(scenario, seed)]
    packets = [steps[steps <= last] for steps in packets]
    count = min(map(len, packets))
    ready = np.max([steps[:count] for steps in packets], axis=0).astype(np.float64)
    steps = _unlimited(ready, float(grid.flight_steps), end, float(last)).astype(np.int64)

    capacities = np.array(
        [min(cap or len(own), len(own)) for cap, own in zip(scenario.node_capacity, packets, strict=True)]
    )
    if all(_affordable(steps, own, capacity) for own, capacity in zip(packets, capacities, strict=True)):
        return steps
    widths = np.array([int(capacity).bit_length() for capacity in capacities])
    if widths.sum() <= 62:
        harvests = np.array([np.bincount(own, minlength=last + 1) for own in packets])
        packing = np.array([capacities, widths.cumsum() - widths, (1 << widths) - 1])
        steps, solved = search(harvests, packing, grid.flight_steps, end, MAX_LABELS)
        if solved:
            return steps
    raise UnavailableError(
        f"the oracle would have to compare more than {MAX_LABELS:,} partial schedules per episode. "
        "Use smaller or unlimited batteries, or a shorter horizon."
    )


@compiled()
def _unlimited(ready: Floats, spacing: float, end: float, last: float) -> Floats:
    """Round the paper's solution.

    With the last transmission fixed on the grid, the hull's corners are whole steps, and rounding it up leaves gaps
    that no exchange improves. The best last step is within one of the continuous one, and the cost is convex in the
    count, as in `solve_offline`.
    """
    ready = ready[: most_updates(ready, spacing, last)].copy()
    for update in range(1, len(ready)):
        ready[update] = max(ready[update], ready[update - 1] + spacing)
    best = np.empty(0)
    best_cost = np.inf
    for count in range(len(ready), 0, -1):
        near = np.rint(single_hop(ready[:count], spacing, 0.0, end)[-1])
        for shift in (-1.0, 0.0, 1.0):
            final = min(max(near + shift, ready[count - 1]), last)
            steps = np.empty(count)
            steps[:-1] = np.ceil(concave_hull(ready[: count - 1], 0.0, final))
            steps[-1] = final
            cost = (end - final) ** 2
            for update in range(count - 2, -1, -1):
                steps[update] = min(steps[update], steps[update + 1] - spacing)
                cost += (steps[update + 1] - steps[update]) ** 2
            cost += steps[0] ** 2
            if cost < best_cost:
                best, best_cost = steps, cost
        if len(best) > count:
            break
    return best


@compiled()
def _affordable(steps: Ints, packets: Ints, capacity: int) -> bool:
    battery = taken = 0
    for step in steps:
        while taken < len(packets) and packets[taken] <= step:
            battery = min(battery + 1, capacity)
            taken += 1
        if not battery:
            return False
        battery -= 1
    return True
