"""Drawing an episode's energy. It depends on the seed, the episode's number and the node alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aoi_gym.core import LINK, Draw, Draws, Floats, SeedSequences, first_words, whole_number
from aoi_gym.energy import Trace
from aoi_gym.relay.scenario import Scenario, as_scenario


class Harvests(NamedTuple):
    """Times are [episode, count], sorted and padded with infinity."""

    times: list[Floats]  # of each node's harvest, without the initial energy; then of each revealed switch's flips
    start_hours: Floats | float  # the time of day at time 0, if the energy has one
    luck: NDArray[np.integer] | int  # the key from which the losses follow, if updates can be lost


def draw_episodes(scenario: Scenario, seeds: Sequence[int], numbers: Sequence[int]) -> Harvests:
    harvesters, sequences = scenario.harvesters, SeedSequences(seeds, numbers)
    times: list[Floats] = []
    for node, harvester in enumerate(harvesters):
        has_same_weather = node and harvester is harvesters[node - 1] and isinstance(harvester, Trace)
        times.append(times[-1] if has_same_weather else harvester.harvests(Draws(sequences, node), scenario.horizon))
    times += [harvesters[node].flips(Draws(sequences, node), scenario.horizon) for node in scenario.revealed_nodes]
    clock = scenario.clock
    hours = 0.0 if clock is None else clock.start_hours(Draws(sequences, 0), scenario.horizon)
    luck = first_words(sequences.states(LINK)) >> np.uint64(11) if scenario.is_lossy else 0  # floats hold 53 bits
    return Harvests(times, hours, luck)


def episode_arrivals(scenario: Scenario | str, seed: int, episode: int = 0) -> list[Floats]:
    """Return each node's arrival times in the episode that `env.reset(seed=seed)` starts, or in a later one.

    The initial energy is included, as arrivals at time 0, so the result can go straight to `theory.solve_offline`.
    This is hindsight: a policy that reads it is an oracle.
    """
    scenario = as_scenario(scenario)
    first = Draw(whole_number("seed", seed, 0), whole_number("episode", episode, 0), node=0)
    return [
        np.concatenate([np.zeros(held), harvester.harvest(first._replace(node=node), scenario.horizon)])
        for node, (held, harvester) in enumerate(zip(scenario.node_initial_energy, scenario.harvesters, strict=True))
    ]
