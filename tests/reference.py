"""A slow, obvious simulator in exact fractions, and random scenarios to hold the compiled one to it."""

import itertools
from fractions import Fraction

import numpy as np

from aoi_gym import Scenario
from aoi_gym.relay.ids import IDS


def exact(number):
    """The decimal that a person would read: 0.1 is a tenth."""
    return Fraction(repr(float(number)))


def simulate(scenario, arrivals, actions):
    """Return the observations (the first included), the area of each step, and the start times."""
    dt, horizon = exact(scenario.dt), exact(scenario.horizon)
    delay = sum(map(exact, scenario.service_times))
    waiting = [sorted(map(exact, times)) for times in arrivals]
    batteries = [0] * scenario.nodes
    starts, observations, areas = [], [], []

    def age(time):
        return time - max([0, *(start for start in starts if start + delay <= time)])

    def observe(time):
        for node, capacity in enumerate(scenario.node_capacity):
            while waiting[node] and waiting[node][0] <= time:
                waiting[node].pop(0)
                batteries[node] += capacity is None or batteries[node] < capacity
        flight = max(starts[-1] + delay - time, 0) if starts else 0
        observations.append([*batteries, age(time), flight] + [horizon - time] * scenario.deadline)
        return flight

    now, actions = Fraction(0), iter(actions)
    while now < horizon:
        if observe(now) == 0 and min(batteries) > 0:
            if next(actions):
                starts.append(now)
                batteries[:] = [held - 1 for held in batteries]
        else:
            next(actions)
        end = min(now + dt, horizon)
        corners = sorted({now, end, *(start + delay for start in starts if now < start + delay < end)})
        areas.append(sum(age((a + b) / 2) * (b - a) for a, b in itertools.pairwise(corners)))
        now = end
    observe(horizon)
    return np.array(observations, dtype=float), np.array(areas, dtype=float), starts


def random_scenario(rng, most_steps=60, capacities=(None, 1, 2, 5), listed=None, control="joint"):
    """Service times that are zero, off the grid or longer than a step, and horizons on and off it."""
    nodes, dt = int(rng.integers(1, 4 if control == "joint" else 5)), float(rng.choice([0.1, 0.25, 0.3, 1.0]))
    horizon = round(dt * (int(rng.integers(1, most_steps)) + float(rng.choice([0, 0, 0.2, 0.5, 0.9]))), 6)
    capacity = [capacities[rng.integers(len(capacities))] for _ in range(nodes)]
    if rng.random() < 0.5 if listed is None else listed:
        counts = rng.integers(0, max(horizon / dt * 0.7, 3), nodes)
        energy = [{"kind": "arrivals", "times": np.round(rng.uniform(0, horizon, count), 1)} for count in counts]
    else:
        energy = [{"kind": "poisson", "rate": rng.uniform(0.1, 0.8) / dt} for _ in range(nodes)]
    return Scenario(
        service_times=[round(dt * float(rng.choice([0, 0, 0.3, 0.5, 1, 1.7])), 6) for _ in range(nodes)],
        energy=energy,
        capacity=capacity,
        initial_energy=[int(rng.integers(0, min(cap or 3, 3) + 1)) for cap in capacity],
        horizon=horizon,
        dt=dt,
        deadline=bool(rng.integers(2)),
        control=control,
    )


def within(evaluation, expected, reference_error=0.0):
    """Whether a sampled score agrees with a reference value, to four standard errors of the difference."""
    error = evaluation.costs.std(ddof=1) / np.sqrt(len(evaluation.ages))
    return abs(evaluation.mean_cost - expected) <= 4 * np.hypot(error, reference_error) + 1e-9


def simulate_per_node(scenario, arrivals, actions):
    """Return observations[t, node] (the first included), masks[t, node], the areas, and the sends as (time, node)."""
    dt, horizon = exact(scenario.dt), exact(scenario.horizon)
    services = list(map(exact, scenario.service_times))
    nodes = range(scenario.nodes)
    waiting = [sorted(map(exact, times)) for times in arrivals]
    batteries = [0] * scenario.nodes
    sends = []  # (start, node, landing, birth)
    observations, masks, areas = [], [], []

    def held(node, time):
        received = [birth for _, sender, landing, birth in sends if sender == node - 1 and landing <= time]
        return max([0, *received]) if node else time

    def passed(node):
        return max([0, *(birth for _, sender, _, birth in sends if sender == node)])

    def observe(time):
        for node, capacity in enumerate(scenario.node_capacity):
            while waiting[node] and waiting[node][0] <= time:
                waiting[node].pop(0)
                batteries[node] += capacity is None or batteries[node] < capacity
        busy = max([0, *(landing - time for _, _, landing, _ in sends)])
        clock = [horizon - time] * scenario.deadline
        observations.append([[batteries[j], time - held(j, time), time - passed(j), busy, *clock] for j in nodes])
        return [not busy and batteries[j] > 0 and (j == 0 or held(j, time) > passed(j)) for j in nodes]

    now, actions = Fraction(0), iter(actions)
    while now < horizon:
        masks.append(observe(now))
        if starters := [node for node, wants in enumerate(next(actions)) if wants and masks[-1][node]]:
            node = max(starters)
            batteries[node] -= 1
            sends.append((now, node, now + services[node], held(node, now)))
        end = min(now + dt, horizon)
        corners = sorted({now, end, *(landing for _, _, landing, _ in sends if now < landing < end)})
        middles = [((a + b) / 2, b - a) for a, b in itertools.pairwise(corners)]
        areas.append(sum((middle - held(scenario.nodes, middle)) * length for middle, length in middles))
        now = end
    observe(horizon)
    starts = [(start, node) for start, node, _, _ in sends]
    return np.array(observations, dtype=float), np.array(masks), np.array(areas, dtype=float), starts


GYMNASIUM_IDS = [env_id for env_id, fields in IDS.items() if fields.get("control") != "per-node"]
