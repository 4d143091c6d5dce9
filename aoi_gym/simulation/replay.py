"""What happened in an episode, worked out again from its seed and its actions."""

from typing import NamedTuple

import numpy as np

from aoi_gym.basics.arrays import Actions, Floats, Int32s
from aoi_gym.scenario import Scenario
from aoi_gym.simulation.batch import Batch


class Replayed(NamedTuple):
    births: Floats  # when the source sent each update that reached the destination, or the expectation of that
    landings: Floats  # and when it did
    batteries: Int32s  # [steps + 1, nodes], as each step starts
    losses: Floats  # when each update that is known to be lost was due


def replay(scenario: Scenario, seed: int, actions: Actions) -> Replayed:
    """Play actions[steps], with any axis of agents. They may stop short of the horizon."""
    batch = Batch(scenario, 1)
    batch.start_all([seed])
    rows = batch.live_rows()
    delivered, lost = np.zeros((2, len(actions) + 1))
    batteries = np.tile(rows["batteries"][:, 0], (len(actions) + 1, 1))
    for step, action in enumerate(actions.astype(np.int64)[:, None], start=1):
        batch.step(action)
        delivered[step] = rows["delivered"][0]
        lost[step] = rows["lost"][0] if "lost" in rows else 0
        batteries[step] = rows["batteries"][:, 0]
    steps = np.flatnonzero(np.diff(delivered))
    due = np.arange(len(actions)) * scenario.dt + batch.dynamics.links[-1].grid.landing_offset
    return Replayed(delivered[steps + 1] * scenario.dt, due[steps], batteries, due[np.diff(lost) > 0])
