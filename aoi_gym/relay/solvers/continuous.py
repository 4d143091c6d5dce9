"""The paper's online policies in continuous time. This shares no dynamics with the env, and so checks it."""

import numpy as np

from aoi_gym.core import Draw, Evaluation, Floats, InputError, Ints, compiled, episode_seeds, suggest
from aoi_gym.core.progress import progress
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.scope import Scope

_SCOPE = Scope("the continuous-time simulator")
_POLICIES = ("best-effort", "best-effort-dumping", "greedy")
_SAME_INSTANT = 1 + 1e-14  # 3 × 0.3 is not before an arrival at 0.9


@progress("Simulating in continuous time")
def simulate(policy: str, env: Scenario | str, episodes: int = 1000, seed: int = 0) -> Evaluation:
    """Play a policy without a grid, on the episodes that `evaluate` plays. The scenario's `dt` has no part in it.

    Args:
        policy: `"best-effort"` tries at the times n × slot. `"best-effort-dumping"`, from the proof of its
            optimality, also empties every battery after a failed try. `"greedy"` transmits as soon as the link is
            free and every node holds a packet.
        env: a registered id or a `Scenario`.
        episodes: how many paths.
        seed: picks them.
    """
    if policy not in _POLICIES:
        raise InputError(f"unknown policy {policy!r}. {suggest(policy, _POLICIES)}")
    scenario = _SCOPE.admit(env)
    seeds = episode_seeds(episodes, seed)
    capacities = np.array([min(capacity or 2**62, 2**62) for capacity in scenario.node_capacity])
    period = 0.0 if policy == "greedy" else scenario.slot
    dumps = policy == "best-effort-dumping"
    areas = []
    for each in seeds:
        harvests = [own.harvest(Draw(each, 0, node), scenario.horizon) for node, own in enumerate(scenario.harvesters)]
        padded = np.full((scenario.nodes, max(map(len, harvests)) + 1), np.inf)
        for row, times in zip(padded, harvests, strict=True):
            row[: len(times)] = times
        batteries = np.array(scenario.node_initial_energy)
        areas.append(_path(padded, batteries, capacities, scenario.delay, scenario.horizon, period, dumps))
    return Evaluation(scenario, np.array(areas) / scenario.horizon, seeds)


@compiled()
def _path(
    arrivals: Floats, batteries: Ints, capacities: Ints, delay: float, horizon: float, period: float, dumps: bool
) -> float:
    """Return one path's area. A period of 0 means greedy."""
    nodes = len(batteries)
    taken = np.zeros(nodes, np.int64)
    now = area = 0.0
    landed = stamp = 0.0  # when the freshest delivered update landed, and when it was started
    tries = 0
    while now + delay < horizon:
        charged_at = now
        for node in range(nodes):
            while arrivals[node, taken[node]] <= now * _SAME_INSTANT:
                batteries[node] = min(batteries[node] + 1, capacities[node])
                taken[node] += 1
            if batteries[node] == 0:
                charged_at = max(charged_at, arrivals[node, taken[node]])
        sends = charged_at == now
        if sends:
            area += ((now + delay - stamp) ** 2 - (landed - stamp) ** 2) / 2
            landed = now + delay
            stamp = now
        for node in range(nodes):
            if sends or dumps:
                batteries[node] = batteries[node] - 1 if sends else 0
        tries += 1
        now = tries * period if period else (now + delay if sends else charged_at)
    return area + ((horizon - stamp) ** 2 - (landed - stamp) ** 2) / 2
