"""What happened in an episode, worked out again from its seed and its actions."""

from typing import NamedTuple

import numpy as np

from aoi_gym.basics.arrays import Bools, Floats, Int32s
from aoi_gym.scenario import Scenario
from aoi_gym.simulation.batch import Batch


class Replayed(NamedTuple):
    births: Floats  # when the source sent each update that reached the destination
    landings: Floats  # and when it did
    batteries: Int32s  # [steps + 1, nodes], as each step starts


def replay(scenario: Scenario, seed: int, actions: Bools) -> Replayed:
    """Play actions[steps], with the control's axis of seats. They may stop short of the horizon."""
    batch = Batch(scenario, 1)
    batch.start_all([seed])
    rows = batch.live_rows()
    delivered = np.zeros(len(actions) + 1)
    batteries = np.tile(rows["batteries"][:, 0], (len(actions) + 1, 1))
    for step, action in enumerate(actions.astype(np.int64)[:, None], start=1):
        batch.step(action)
        delivered[step] = rows["delivered"][0]
        batteries[step] = rows["batteries"][:, 0]
    steps = np.flatnonzero(np.diff(delivered))
    landings = steps * scenario.dt + batch.control.legs[-1].grid.landing_offset
    return Replayed(delivered[steps + 1] * scenario.dt, landings, batteries)
