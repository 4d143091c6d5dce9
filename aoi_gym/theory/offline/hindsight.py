"""The best action sequence in the env when all arrivals are known.

In units of steps, with t_0 = 0 and t_(N+1) = (T - D) / dt, the area is a constant plus dt² / 2 times the sum of the
squared gaps between transmissions. Both methods here minimise that sum exactly.
"""

import numpy as np

from aoi_gym.basics.arrays import Floats, Ints
from aoi_gym.basics.compiling import compiled
from aoi_gym.errors import UnavailableError
from aoi_gym.scenario import Scenario
from aoi_gym.simulation.episodes import episode_arrivals
from aoi_gym.simulation.grid import first_step_at
from aoi_gym.theory.offline.solver import concave_hull, most_updates, single_hop

MAX_LABELS = 30_000_000  # partial schedules per episode, at 8 bytes each


def best_steps(scenario: Scenario, episode_seed: int) -> Ints:
    """Return the steps at which to transmit in one episode."""
    grid = scenario.grid
    end = (scenario.horizon - scenario.delay) / scenario.dt
    last = min(int(np.floor(end)), grid.steps - 1)
    packets = [first_step_at(times, scenario.dt) for times in episode_arrivals(scenario, episode_seed)]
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
        steps, solved = _limited(harvests, capacities, widths.cumsum() - widths, grid.flight_steps, end, MAX_LABELS)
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
    best, best_cost = np.empty(0), np.inf
    for count in range(len(ready), 0, -1):
        near = np.rint(single_hop(ready[:count], spacing, 0.0, end)[-1])
        for shift in (-1.0, 0.0, 1.0):
            final = min(max(near + shift, ready[count - 1]), last)
            steps = np.empty(count)
            steps[:-1], steps[-1] = np.ceil(concave_hull(ready[: count - 1], 0.0, final)), final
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
            battery, taken = min(battery + 1, capacity), taken + 1
        if not battery:
            return False
        battery -= 1
    return True


@compiled()
def _limited(
    harvests: Ints, capacities: Ints, shifts: Ints, spacing: int, end: float, max_labels: int
) -> tuple[Ints, bool]:
    """Sweep forward over labels: partial schedules, known by their last transmission, cost, and batteries now.

    Among labels with equal batteries, one that transmitted later and costs no more by now stays ahead for good, so
    the other is dropped. At each step the cheapest label of each battery state tries a transmission. Batteries are
    packed into one integer, node j from bit `shifts[j]`.
    """
    nodes, length = harvests.shape
    masks = np.zeros(nodes, np.int64)
    one_each = 0
    for node in range(nodes):
        while masks[node] < capacities[node]:
            masks[node] = 2 * masks[node] + 1
        one_each += 1 << shifts[node]
    # Live labels, oldest first, are columns first … stop - 1. `history` keeps (step, parent) of every label made.
    sent, cost, state, label = range(4)
    live = np.zeros((4, 64), np.int64)
    live[sent, 0], first, stop = 0, 0, 1
    history, made = np.zeros((1024, 2), np.int32), 1
    # An open-addressed table of each battery state's cheapest free label at this step.
    stamp, key, value, owner = range(4)
    table, used, found = np.zeros((0, 4), np.int64), np.zeros(0, np.int64), 0

    for step in range(length):
        if 2 * stop - first > live.shape[1]:
            count = stop - first
            moved = np.zeros((4, max(live.shape[1], 8 * count)), np.int64)
            moved[:, :count] = live[:, first:stop]
            live, first, stop = moved, 0, count
        if len(table) < 4 * found + 4 * (stop - first):
            size = 1 << int(np.log2(8 * (stop - first) + 4 * found) + 1)
            table, used = np.full((size, 4), -1, np.int64), np.zeros(size, np.int64)
        for node in range(nodes):
            if harvests[node, step]:
                for at in range(first, stop):
                    held = (live[state, at] >> shifts[node]) & masks[node]
                    live[state, at] += min(harvests[node, step], capacities[node] - held) << shifts[node]

        found, keep = 0, stop
        for at in range(stop - 1, first - 1, -1):
            since = step - live[sent, at]
            if since >= spacing or live[label, at] == 0:
                slot, total = _slot(table, live[state, at], step), live[cost, at] + since * since
                if table[slot, stamp] != step:
                    table[slot, stamp], table[slot, key] = step, live[state, at]
                    used[found], found = slot, found + 1
                elif table[slot, value] <= total:
                    continue
                table[slot, value], table[slot, owner] = total, live[label, at]
            keep -= 1
            for row in range(4):
                live[row, keep] = live[row, at]
        first = keep

        if made + found > len(history):
            if made > max_labels:
                return np.zeros(0, np.int64), False
            history = np.concatenate((history, np.zeros((len(history) // 2 + found, 2), np.int32)))
        for slot in used[:found]:
            batteries, worthwhile = table[slot, key], True
            for node in range(nodes):
                held = (batteries >> shifts[node]) & masks[node]
                if held == 0:
                    worthwhile = False
                elif worthwhile and held < capacities[node]:
                    richer = _slot(table, batteries + (1 << shifts[node]), step)
                    worthwhile = table[richer, stamp] != step or table[richer, value] > table[slot, value]
            if worthwhile:
                live[sent, stop], live[cost, stop] = step, table[slot, value]
                live[state, stop], live[label, stop] = batteries - one_each, made
                history[made, 0], history[made, 1] = step, table[slot, owner]
                stop, made = stop + 1, made + 1

    best = live[label, first + np.argmin(live[cost, first:stop] + (end - live[sent, first:stop]) ** 2)]
    steps, count = np.empty(length, np.int64), 0
    while best:
        steps[count], best, count = history[best, 0], history[best, 1], count + 1
    return steps[:count][::-1].copy(), True


@compiled(inline="always")
def _slot(table: Ints, batteries: int, step: int) -> int:
    """Return the row of `table` that holds these batteries at this step, or the free row where they belong."""
    slot = ((batteries * 0x2545F4914F6CDD1D) >> 32) & (len(table) - 1)
    while table[slot, 0] == step and table[slot, 1] != batteries:
        slot = (slot + 1) & (len(table) - 1)
    return slot
