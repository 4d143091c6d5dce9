"""One source's small model: what the kernel and the solvers know of a kind."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.core import Floats, Ints
from aoi_gym.mdp import SourceModel
from aoi_gym.slotted.batteries.kinds import SourceKind, harvest_law


@dataclass(frozen=True, eq=False)
class BatterySource:
    """A `Group` whose counter is its age. Its `powers` and `harvest` are the network's."""

    kind: SourceKind
    count: int
    weight: float
    powers: tuple[int, ...]
    harvest: str

    @functools.cached_property
    def deliveries(self) -> Floats:
        """The probabilities[condition, power] that a carried update arrives."""
        return 1 - self.kind.erasures(len(self.powers))

    @functools.cached_property
    def moves(self) -> Floats:
        return self.kind.moves

    @property
    def laws(self) -> list[Floats]:
        """Of a step's harvest, in each condition."""
        return [harvest_law(self.harvest, rate) for rate in self.kind.rates.tolist()]

    @property
    def mean_rate(self) -> float:
        return float(self.kind.shares @ self.kind.rates)

    @property
    def levels(self) -> int:
        """Of the battery, as far as they matter. On the mains they do not."""
        return self.kind.capacity + 1 if any(self.powers) else 1

    @functools.cached_property
    def harvests(self) -> Floats:
        """The probabilities[condition, units] of a step's harvest. More than fills any battery counts as that."""
        laws = self.laws
        table = np.zeros((len(laws), min(max(map(len, laws)), self.levels)))
        for own, law in zip(table, laws, strict=True):
            np.add.at(own, np.minimum(np.arange(len(law)), len(own) - 1), law)
        return table

    @property
    def uses(self) -> tuple[float, ...]:
        return (0.0, *[1.0] * len(self.powers))

    @property
    def nodes(self) -> int:
        return self.levels * self.kind.conditions

    @property
    def step_entries(self) -> int:
        return self.nodes * (self.harvests.shape[1] + self.kind.conditions + 2 * len(self.uses))

    def entries(self, ages: int) -> int:
        onward = self.harvests.shape[1] * self.kind.conditions
        return self.nodes * ages * (2 * onward * len(self.uses) + min(self.nodes, ages))

    def first_policy(self, ages: int, period: float) -> Ints:
        """It sends at the cheapest power, at about its usual pace."""
        battery, _, age = np.indices((self.levels, self.kind.conditions, ages)).reshape(3, -1)
        is_due = age >= min(period, ages - 1) * self.pace[1]
        return (1 + int(np.argmin(self.powers))) * ((battery >= min(self.powers)) & is_due)

    def longest_wait(self, chance: float) -> float:
        """For sources with one power and no energy. They send in their best conditions alone, where a price is high."""
        deliveries = self.deliveries[:, 0] * (self.deliveries[:, 0] == self.deliveries.max())
        stays = [1 - deliveries, *[self.harvests[:, 0]] * any(self.powers)]
        slowest = max(np.abs(np.linalg.eigvals(own[:, None] * self.moves)).max() for own in stays)
        return (
            max(*self.powers, 1) * math.log(chance) / math.log(max(slowest, chance))
            if slowest < 1 - 1e-12
            else math.inf
        )

    def model(self, costs: Floats) -> SourceModel:
        """A node is a level of the battery and a condition."""
        rises, drops, nature, start = self._matrices
        after_step = np.array([[np.append(costs[1:], costs[-1]), np.full_like(costs, costs[1])]])
        sends = np.arange(len(rises)) > 0
        return SourceModel(rises, drops, nature, np.zeros((len(rises), len(start))), after_step, sends, start)

    @property
    def _matrices(self) -> tuple[Any, Any, Any, Floats]:
        from scipy.sparse import csr_array, eye_array, kron

        shape = (self.levels, self.kind.conditions)
        battery, condition = np.indices(shape).reshape(2, -1)

        def matrix(nodes: Ints, batteries: Ints, probabilities: Floats) -> csr_array:
            after = np.ravel_multi_index((batteries, condition[nodes]), shape, "clip")
            whole = csr_array((probabilities, (nodes, after)), (len(battery),) * 2)
            whole.eliminate_zeros()
            return whole

        rises, drops = [], []
        for energy, deliveries in zip((0, *self.powers), (np.zeros(shape[1]), *self.deliveries.T), strict=True):
            nodes = np.flatnonzero(battery >= energy)
            rises.append(matrix(nodes, battery[nodes] - energy, 1 - deliveries[condition[nodes]]))
            drops.append(matrix(nodes, battery[nodes] - energy, deliveries[condition[nodes]]))
        nodes, units = np.indices((len(battery), self.harvests.shape[1])).reshape(2, -1)
        nature = [matrix(nodes, battery[nodes] + units, self.harvests[condition[nodes], units])] * (shape[0] > 1)
        nature += [csr_array(kron(eye_array(shape[0]), csr_array(self.moves), "csr"))] * (shape[1] > 1)
        start = (battery == min(self.kind.initial_energy, self.levels - 1)) * self.kind.shares[condition]
        return rises, drops, nature, start

    @functools.cached_property
    def pace(self) -> tuple[float, float]:
        """How many updates it can afford in a step, and the share that arrives, at the power that delivers most."""
        choices = [
            (min(self.mean_rate / energy, 1.0) if energy else 1.0, float(delivery))
            for energy, delivery in zip(self.powers, self.kind.shares @ self.deliveries, strict=True)
            if energy <= self.kind.capacity
        ]
        return max(choices, key=math.prod, default=(0.0, 0.0))


Source = BatterySource  # as pickles of release 0.5.0 name it
