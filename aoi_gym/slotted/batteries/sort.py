"""A network's sources, where they are given as dicts."""

import functools
import math
from typing import Any

import numpy as np

from aoi_gym.core import Floats, Ints, Observations, Violation, compiled, typical_cost
from aoi_gym.mdp import water_filling
from aoi_gym.slotted.batteries.source import BatterySource
from aoi_gym.slotted.observations import SlottedView
from aoi_gym.slotted.sort import Sort

UNLIMITED = 2**31 - 1  # as an age
_OF_THE_KIND = ("weight", "capacity", "mean_rate", "rate", "stay")


class Batteries(Sort):
    groups: list[BatterySource]

    def __init__(self, network: Any) -> None:
        powers = len(network.powers)
        super().__init__(network, [kind.spelled(powers) for kind in network.kinds])
        heaviest = max(kind.weight for kind in self.counts)
        total = sum(kind.weight / heaviest * count for kind, count in self.counts.items())
        self.groups = [
            BatterySource(kind, count, kind.weight / heaviest / total, network.powers, network.harvest)
            for kind, count in self.counts.items()
        ]
        erasures = ["erasure"] if powers == 1 else [f"erasure_{power}" for power in range(1, powers + 1)]
        self.names = ("battery", "age", "condition", *["time_left"] * network.deadline, *_OF_THE_KIND, *erasures)

    @functools.cached_property
    def periods(self) -> Floats:
        counts, weights = np.array([(source.count, source.weight) for source in self.groups]).T
        paces, deliveries = np.array([source.pace for source in self.groups]).T
        with np.errstate(divide="ignore", invalid="ignore"):
            needs = np.where(deliveries > 0, np.sqrt(weights / deliveries), 0)
            return counts / (water_filling(counts * needs, counts * paces, self.network.channels) * deliveries)

    @functools.cached_property
    def slot(self) -> float:  # type: ignore[override]
        weights = [source.count * source.weight for source in self.groups]
        return float(self.periods.clip(1, self.network.oldest_age) @ weights)

    @property
    def cost_is_age(self) -> bool:
        return self.network.cost is None

    @property
    def typical_cost(self) -> float:
        return typical_cost(self.network.cost, self.slot, self.network.oldest_age)

    @property
    def typical_price(self) -> float:
        """It is the worth of an update to those sources that the channels hold back, and not their energy."""
        sources = zip(self.groups, self.periods.clip(max=self.network.oldest_age).tolist(), strict=True)
        per_age = self.typical_cost / self.slot
        worths = [source.weight * source.pace[1] * per_age * period**2 / 2 for source, period in sources]
        return min(filter(None, worths), default=1.0)

    @property
    def age_without_updates(self) -> float:
        oldest = self.network.oldest_age
        return oldest - oldest * (oldest - 1) / 2 / self.network.horizon

    @property
    def meaning_of_actions(self) -> str:
        powers = len(self.network.powers)
        return f"0 (wait) or {'1 (send)' if powers == 1 else f'a power from 1 to {powers}'}"

    @functools.cached_property
    def rows(self) -> Observations:
        """What each group shows in each of its conditions, but for its battery, age and clock."""
        rows, network = [], self.network
        for source in self.groups:
            kind = source.kind
            for condition, erasures in enumerate(kind.erasures(len(network.powers))):
                own = (source.weight * network.sources, kind.capacity, source.mean_rate)
                present = (kind.rates[condition], source.moves[condition, condition], *erasures)
                rows.append((0, 0, condition, *[0] * network.deadline, *own, *present))
        return np.array(rows, np.float32)

    def bounds(self) -> tuple[Observations, Observations]:
        high = self.rows.max(axis=0).clip(min=1)  # checkers warn of a range of no width
        highest = self.view(high)
        highest.battery[...], highest.age[...] = highest.capacity, self.network.oldest_age
        if self.network.deadline:
            highest.time_left[...] = self.network.horizon
        return np.zeros_like(high), high

    def view(self, obs: Any) -> SlottedView:
        return SlottedView(obs, self.names, self.network.powers)

    def ages_that_matter(self, long_run: bool) -> int:
        """Past the limit of a violation, all cost the same."""
        network = self.network
        oldest = (network.max_age or UNLIMITED) if long_run else network.oldest_age
        return 1 + (min(oldest, math.floor(network.cost.limit) + 1) if type(network.cost) is Violation else oldest)

    def observations(self, kind: int, ages: int) -> Observations:
        battery, condition, age = np.indices((*self._shapes[kind], ages)).reshape(3, -1)
        rows = self.rows[self._kind_of_row == kind][condition]
        seen = self.view(rows)
        seen.battery[:], seen.age[:] = battery, age
        if self.network.deadline:
            seen.time_left[:] = self.network.horizon
        return rows

    def states(self, rows: Observations, kinds: Ints, ages: Ints) -> Ints:
        shapes = np.column_stack([self._shapes, ages])
        firsts = np.append(0, shapes.prod(axis=1).cumsum())
        return _numbers(rows, kinds, self.rows, self.names.index("weight"), self._kind_of_row, shapes, firsts)

    def ways_to_shrink(self) -> list[str]:
        levels, conditions = self._shapes.max(axis=0)
        cap = "a lower max_age" if self.network.max_age else "a max_age"
        return [*["smaller batteries"] * int(levels > 3), *["fewer conditions"] * int(conditions > 2), cap]

    @functools.cached_property
    def _shapes(self) -> Ints:
        return np.array([(source.levels, source.kind.conditions) for source in self.groups])

    @functools.cached_property
    def _kind_of_row(self) -> Ints:
        return np.arange(len(self.groups)).repeat(self._shapes[:, 1])


@compiled()
def _numbers(
    rows: Observations, kinds: Ints, shown: Observations, first_trait: int, kind_of: Ints, shapes: Ints, firsts: Ints
) -> Ints:
    numbers = np.full(len(rows), -1)
    source = 0
    for at in range(len(rows)):
        kind = -1
        if len(kinds):
            kind, source = kinds[source], source + 1 if source + 1 < len(kinds) else 0
        else:
            for known in range(len(shown) - 1, -1, -1):
                is_same = rows[at, 2] == shown[known, 2]
                for entry in range(first_trait, rows.shape[1]):
                    is_same &= rows[at, entry] == shown[known, entry]
                kind = kind_of[known] if is_same else kind
        battery, age, condition = int(rows[at, 0]), int(rows[at, 1]), int(rows[at, 2])
        if kind >= 0 and battery >= 0 and age >= 0 and 0 <= condition < shapes[kind, 1]:
            levels, conditions, ages = shapes[kind, 0], shapes[kind, 1], shapes[kind, 2]
            numbers[at] = firsts[kind] + (min(battery, levels - 1) * conditions + condition) * ages + min(age, ages - 1)
    return numbers
