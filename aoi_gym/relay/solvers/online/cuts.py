"""Cutting batteries off so that the optimum errs low."""

import math

import numpy as np

from aoi_gym.core import Floats, Ints
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.chain import laws_of, step_shares


class OptimisticCut:
    """A battery that reaches its top never runs down again.

    That alone would make it pay to hoard. So once all the scarcest batteries are at their tops, the rest of the episode
    costs what it would if their packets, and all that they still harvest, were spent at even gaps. By Jensen's
    inequality no policy does better.

    Attributes:
        limits: [step, node]. They never rise, as a battery at its top has to stay there.
        scarcest: the nodes.
    """

    def __init__(self, scenario: Scenario, limits: Ints) -> None:
        self._scenario = scenario
        self.limits = np.maximum.accumulate(limits[::-1])[::-1]
        self.is_cut = self.limits < [capacity or math.inf for capacity in scenario.node_capacity]
        rates = np.where(self.is_cut.any(axis=0), scenario.node_rates, np.inf)
        self.scarcest = np.flatnonzero(rates <= rates.min() + np.sqrt(rates.min() / scenario.horizon)).tolist()

    def values_at_top(self, tops: Ints) -> Floats:
        """Return the value[step] of those states, given tops[step, node]. NaN near the end, where it is loose."""
        scenario, shares, flight = self._scenario, step_shares(self._scenario), self._scenario.grid.flight_steps
        left, steps = shares[::-1].cumsum()[::-1], np.arange(len(shares))
        packets = np.zeros(len(shares))
        for node in self.scarcest:
            law, most = laws_of(scenario)[node], max(laws_of(scenario)[node].rates) * flight * scenario.dt
            # The last of them has come from below its top, at most one flight ago.
            held = np.maximum(tops[(steps - flight).clip(min=0), node], tops[steps, node]) + most + 7 * most**0.5 + 6
            head_start = max(law.rates) / sum(law.flips) if law.flips else 0.0
            packets = np.maximum(packets, held + head_start + scenario.node_rates[node] * scenario.dt * left)
        values = left**2 / 2 / (scenario.delivery_chance * packets + 1) - (shares**2)[::-1].cumsum()[::-1] / 2
        is_scarce = np.logical_and.accumulate(1.5 * packets < left / flight)
        return np.where(is_scarce & self.is_cut[: len(shares), self.scarcest].all(axis=1), values, np.nan)
