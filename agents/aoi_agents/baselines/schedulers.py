"""Baselines for several sources, of any kind of task. Each gives every source a priority, and sends the highest."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_agents.baselines.built_in import BuiltInAgent
from aoi_agents.baselines.lineup import Entry
from aoi_agents.baselines.rules.base import Gains, Scheduling, SourceTable
from aoi_agents.baselines.tuning import cross_entropy, scorer
from aoi_gym import InputError, Task
from aoi_gym.core import Floats, Ints, Observations

_TINY = 1e-9  # in place of a 0 under a logarithm


class Scheduler(BuiltInAgent):
    """It waits if no source that can send has a priority above 0. Ties go to the lowest number."""

    _name: str

    def __init__(self, scenario: Task | str) -> None:
        super().__init__(scenario)
        self._rules.check_has(self._name)

    @functools.cached_property
    def _scheduling(self) -> Scheduling:
        return self._rules.scheduling()

    def _priorities(self, sources: SourceTable) -> Any:
        raise NotImplementedError

    def act(self, obs: Observations, step: int) -> Ints:
        sources = self._scheduling.table(obs)
        return self._scheduling.action(self._priorities(sources), sources.power)


class OldestFirst(Scheduler):
    """Of several sources, send those whose ages are highest."""

    _name = "oldest-first"

    def _priorities(self, sources: SourceTable) -> Any:
        return sources.age


class MaxWeight(Scheduler):
    """Of several sources, send those with the highest weight × probability of delivery × age².

    In a `SlottedNetwork`, that is the age which a source will have after this step if it waits.
    """

    _name = "max-weight"

    def _priorities(self, sources: SourceTable) -> Any:
        return sources.weight * sources.delivery * (sources.age + self._scheduling.ageing) ** 2


class Index(Scheduler):
    """Of several sources, send those that gain most by the values of `theory.priced_floor`, each at its best power.

    It is not Whittle's rule, and it is made for many sources. With two it can be far worse than that.
    """

    _name = "index"
    _reads_clock = True

    def __init__(self, scenario: Task | str) -> None:
        super().__init__(scenario)
        self._gains  # noqa: B018 - so that a task without a floor is refused at once

    @functools.cached_property
    def _gains(self) -> Gains:
        return self._scheduling.gains()

    def act(self, obs: Observations, step: int) -> Ints:
        return self._scheduling.action(*self._gains(obs, step))


class TunedRule(Scheduler):
    """Send the sources with the highest (age + 1) × weightᵃ × batteryᵇ × (probability of delivery)ᶜ above a threshold.

    Ages count steps, and the weights are scaled to a mean of 1. Give the `exponents` (a, b, c) and the `threshold`, or
    neither to have them tuned on validation episodes.
    """

    _name = "tuned-rule"

    def __init__(
        self, scenario: Task | str, exponents: Sequence[float] | None = None, threshold: float | None = None
    ) -> None:
        super().__init__(scenario)
        if exponents is None and threshold is None:
            *exponents, threshold = TUNED_RULE.cached(["tuning"], self.scenario, self._tuned).tolist()
        if exponents is None or threshold is None or np.isfinite([*exponents, threshold]).tolist() != [True] * 4:
            raise InputError(
                f"give three finite exponents and a threshold, or neither; got {exponents} and {threshold}"
            )
        self.exponents, self.threshold = tuple(exponents), threshold

    def _priorities(self, sources: SourceTable, numbers: Any = None) -> Any:
        """Return the logarithm of the product over the threshold."""
        a, b, c, threshold = np.array([*self.exponents, self.threshold], np.float32) if numbers is None else numbers
        weight, delivery = (
            np.log(np.maximum(each, _TINY), dtype=np.float32)
            for each in (sources.weight * self.scenario.sources, sources.delivery)
        )
        age, battery = np.log1p(sources.age / self.scenario.dt), np.log(np.maximum(sources.battery, 1))
        return age + a * weight + b * battery + c * delivery - np.log(np.maximum(threshold, _TINY))

    def _tuned(self) -> Floats:
        def act(obs: Observations, step: int, numbers: Any) -> Ints:
            sources = self._scheduling.table(obs)
            return self._scheduling.action(self._priorities(sources, numbers), sources.power)

        def as_numbers(points: Floats) -> Floats:
            """A point has the logarithm of the threshold in rounds, for a battery of 2."""
            threshold = self._scheduling.steps_in_a_round * np.exp(points[:, 3]) * 2 ** points[:, 1]
            return np.column_stack([points[:, :3], threshold])

        mean_costs = scorer(self.scenario, act)
        centre, spread = np.array([0.4, 0.6, 0.5, -0.5]), np.array([0.2, 0.4, 0.4, 0.5])
        return as_numbers(cross_entropy(lambda points: mean_costs(as_numbers(points)), centre, spread)[None])[0]


OLDEST_FIRST = Entry("oldest-first", "oldest first", "#cc79a7", "-.", OldestFirst)
MAX_WEIGHT = Entry("max-weight", "max-weight", "#e69f00", "--", MaxWeight, drawn=True)
TUNED_RULE = Entry("tuned-rule", "the tuned rule", "#aa4499", (0, (3, 1)), TunedRule)
INDEX = Entry("index", "the index policy", "#56b4e9", (0, (5, 1, 1, 1, 1, 1)), Index)
