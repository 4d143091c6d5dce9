"""What happened in an episode, worked out again from its seed and its actions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_gym.core import Actions, Batch, Floats, Int32s, batch_size
from aoi_gym.relay.control import dynamics_of
from aoi_gym.relay.kernels.physics import IDLE
from aoi_gym.relay.scenario import Scenario


class Replayed(NamedTuple):
    births: Floats  # when the source sent each update that reached the destination, or the expectation of that
    landings: Floats  # and when it did
    batteries: Int32s  # [steps + 1, nodes], as each step starts
    losses: Floats  # when each update that is known to be lost was due


def replay(scenario: Scenario, seed: int, actions: Actions) -> Replayed:
    """Play actions[steps], with any axis of agents. They may stop short of the horizon."""
    batch = Batch(scenario, 1)
    batch.start_all([seed])
    rows = batch.simulator.live_rows()
    delivered, lost = np.zeros((2, len(actions) + 1))
    batteries = np.tile(rows["batteries"][:, 0], (len(actions) + 1, 1))
    for step, action in enumerate(actions.astype(np.int64)[:, None], start=1):
        batch.step(action)
        delivered[step] = rows["delivered"][0]
        lost[step] = rows["lost"][0] if "lost" in rows else 0
        batteries[step] = rows["batteries"][:, 0]
    steps = np.flatnonzero(np.diff(delivered))
    due = np.arange(len(actions)) * scenario.dt + dynamics_of(scenario).links[-1].grid.landing_offset
    return Replayed(delivered[steps + 1] * scenario.dt, due[steps], batteries, due[np.diff(lost) > 0])


def replay_sources(scenario: Scenario, seeds: Sequence[int], actions: Actions) -> tuple[Floats, Floats]:
    """Play actions[steps, episodes]. Return each source's mean age and share of the link, as [sources, episodes]."""
    horizon, grid = scenario.horizon, scenario.grid
    ages, shares = np.full((scenario.sources, len(seeds)), horizon / 2), np.zeros((scenario.sources, len(seeds)))
    for first in range(0, len(seeds), size := batch_size(scenario)):
        own = np.s_[first : first + size]
        batch = Batch(scenario, len(seeds[own]))
        batch.start_all(seeds[own])
        rows, envs = batch.simulator.live_rows(), np.arange(batch.size)
        for step, action in enumerate(actions[:, own].astype(np.int64)):
            births, attempts = rows["births"].copy(), rows["attempts"].copy()
            batch.step(action)
            time_after_landing = max(horizon - step * scenario.dt - grid.landing_offset, 0.0)
            ages[:, own] -= (rows["births"] - births) * scenario.dt * time_after_landing / horizon
            was_busy = (rows["sent"] != IDLE) | (rows["attempts"] != attempts).any(axis=0)
            shares[rows["sender"], first + envs] += was_busy / grid.steps
    return ages, shares
