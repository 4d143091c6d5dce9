"""Drawing an episode's energy. It depends on the seed, the episode's number and the node alone."""

from typing import NamedTuple

import numpy as np

from aoi_gym.basics.arrays import Floats
from aoi_gym.basics.validation import env_or_scenario, whole_number
from aoi_gym.scenario import Scenario, as_scenario
from aoi_gym.simulation.seeds import Draw


class Episode(NamedTuple):
    harvests: list[Floats]  # sorted times for each node, without the initial energy
    flips: list[Floats]  # sorted times for each switch that is revealed
    start_hour: float  # the time of day at time 0, if the energy has one


def draw_episode(scenario: Scenario, seed: int, number: int) -> Episode:
    harvests = [
        harvester.harvest(Draw(seed, number, node), scenario.horizon)
        for node, harvester in enumerate(scenario.harvesters)
    ]
    flips = [
        scenario.harvesters[node].flips(Draw(seed, number, node), scenario.horizon) for node in scenario.revealed_nodes
    ]
    clock = scenario.clock
    return Episode(harvests, flips, 0.0 if clock is None else clock.start_hour(Draw(seed, number, 0), scenario.horizon))


@env_or_scenario
def episode_arrivals(scenario: Scenario | str, seed: int, episode: int = 0) -> list[Floats]:
    """Return each node's arrival times in the episode that `env.reset(seed=seed)` starts, or in a later one.

    The initial energy is included, as arrivals at time 0, so the result can go straight to `theory.solve_offline`.
    This is hindsight: a policy that reads it is an oracle.
    """
    scenario = as_scenario(scenario)
    harvests = draw_episode(scenario, whole_number("seed", seed, 0), whole_number("episode", episode, 0)).harvests
    return [
        np.concatenate([np.zeros(held), times])
        for held, times in zip(scenario.node_initial_energy, harvests, strict=True)
    ]
