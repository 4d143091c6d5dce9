"""How the built-in agents of a `Scenario` act under each kind of control. `relay_rules` chooses, and no agent asks."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_agents.baselines.rules.base import Gains, Rules, Scheduling, SourceTable
from aoi_agents.baselines.tuning import Scorer, cross_entropy
from aoi_gym import InputError, Scenario, UnavailableError
from aoi_gym.core import Bools, Floats, Ints, Observations, typical_age
from aoi_gym.relay.solvers import PerNodeOptimum, PricedFloor, TabularOptimum, priced_floor
from aoi_gym.theory import OnlineOptimum

Numbers = Sequence[float] | Observations  # of one threshold rule, or a row of each for as many rules as observations
_SLACK = 1 - 1e-6  # an age equal to the threshold may be rounded down in float32


class RelayScheduling(Scheduling):
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._traits = np.array(scenario.source_weights), np.array(scenario.delivery_chances)
        self.steps_in_a_round = scenario.sources * scenario.slot / scenario.dt

    def table(self, obs: Observations) -> SourceTable:
        seen = self._scenario.view(obs)
        return SourceTable(seen.ages, seen.batteries[:, : self._scenario.sources], *self._traits, seen.mask[:, 1:])

    def action(self, priorities: Floats, powers: Ints) -> Ints:
        scores = np.zeros((len(priorities), 1 + self._scenario.sources))
        scores[:, 1:] = priorities * powers
        return scores.argmax(axis=1)

    def gains(self) -> Gains:
        (floor := priced_floor(self._scenario)).check_ranks_sources()
        return functools.partial(self._gains, floor)

    def _gains(self, floor: PricedFloor, obs: Observations, step: int) -> tuple[Any, Any]:
        return floor.indices(obs, step), self._scenario.view(obs).mask[:, 1:]


class RelayRules(Rules):
    """For one scenario.

    Attributes:
        agents: the names of those who act, if they have any.
        threshold_numbers: how many a threshold rule has.
        policies: the built-in ones that exist for this kind of control, beside `random` and the optima.
        threshold_remark: on a figure of where a policy's threshold lies.
    """

    agents: tuple[str, ...] = ()
    threshold_numbers = 0
    policies: tuple[str, ...]
    threshold_remark = ""
    scenario: Scenario
    _kind: str

    def check_has(self, name: str) -> None:
        if name not in self.policies:
            raise UnavailableError(f"the {name} agent does not model {self._kind}")

    def greedy(self, obs: Observations) -> Bools:
        return np.ones(len(obs), dtype=np.bool_)

    def scheduling(self) -> RelayScheduling:
        return RelayScheduling(self.scenario)

    def is_at_start(self, obs: Observations) -> Bools:
        return (self.scenario.view(obs).ages == 0).all(axis=-1)

    def optimal(self, optimum: OnlineOptimum, obs: Observations, step: int) -> Ints | Bools:
        assert isinstance(optimum, TabularOptimum)
        return optimum.best_actions(obs, step)

    def best_effort(self, obs: Observations, step: int, node: int | None) -> Bools:
        raise NotImplementedError

    def past_threshold(self, obs: Observations, numbers: Numbers) -> Bools:
        raise NotImplementedError

    def tuned_threshold(self, mean_costs: Scorer) -> list[float]:
        raise NotImplementedError

    def _starts_a_slot(self, step: int, slot: float) -> bool:
        nearby = int(step * self.scenario.dt / slot) + np.arange(-1, 2)
        return step in self.scenario.step_at(nearby * slot)


class _JointRules(RelayRules):
    threshold_numbers = 2
    policies = ("greedy", "best-effort", "threshold", "belief", "two-smallest", "oracle", "offline optimum")
    _kind = "a single source"

    def best_effort(self, obs: Observations, step: int, node: int | None) -> Bools:
        return np.full(len(obs), self._starts_a_slot(step, self.scenario.slot))

    def past_threshold(self, obs: Observations, numbers: Numbers) -> Bools:
        seen = self.scenario.view(obs)
        base, boost = numbers
        return seen.age >= (base + boost / np.maximum(seen.smallest_battery, 1)) * _SLACK

    def tuned_threshold(self, mean_costs: Scorer) -> list[float]:
        """Search three grids, each finer and around the best of the last."""

        def best_of(bases: Floats, boosts: Floats) -> list[float]:
            pairs = np.array(list(itertools.product(bases, boosts)))
            return pairs[mean_costs(pairs).argmin()].tolist()

        slot = self.scenario.slot / self.scenario.delivery_chance  # the mean time between deliveries, at best
        bases = slot * np.linspace(0, 1.6, 5)
        if (
            self.scenario.cost is not None
            and (age := typical_age(self.scenario.cost, slot, self.scenario.horizon)) > slot
        ):
            bases = np.append(bases, age * np.linspace(0.3, 1, 8))  # it can pay to wait until just before a limit
        base, boost = best_of(bases, slot * np.append(0, 0.3 * 3.0 ** np.arange(7)))
        base, boost = best_of(base + slot * np.linspace(-0.3, 0.3, 7), boost * np.array([0.45, 0.67, 1, 1.5, 2.2]))
        return best_of(base + slot * np.linspace(-0.06, 0.06, 5), boost * np.array([0.8, 1, 1.25]))

    def optimal(self, optimum: OnlineOptimum, obs: Observations, step: int) -> Ints | Bools:
        if not optimum.has_thresholds:
            return super().optimal(optimum, obs, step)
        seen = self.scenario.view(obs)
        thresholds = optimum.threshold(seen.batteries, step, getattr(seen, "switches", None))
        return has_reached(seen.age, thresholds, self.scenario)


class _SourcesRules(RelayRules):
    policies = ("oldest-first", "max-weight", "tuned-rule", "index", "priced floor")
    _kind = "several sources"


class _PerNodeRules(RelayRules):
    threshold_numbers = 5
    policies = ("greedy", "best-effort", "threshold", "offline optimum")
    threshold_remark = " This is the source, and the age is that of its last update."
    _kind = "control='per-node'"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.agents = scenario.agents
        # The age of an update that has been forwarded at once, as each node can first act on it.
        self._fresh_ages = np.cumsum([0, *np.maximum(scenario.step_at(scenario.service_times), 1)]) * scenario.dt

    def is_at_start(self, obs: Observations) -> Bools:
        return self.scenario.view(obs).sent_age == 0

    def best_effort(self, obs: Observations, step: int, node: int | None) -> Bools:
        if node is None and self.scenario.nodes > 2:
            raise InputError("an observation does not tell relays apart; name each: BestEffort(env, agent='relay_1')")
        held_age = self.scenario.view(obs).held_age
        has_just_landed = abs(held_age - self._fresh_ages[node or 1]) < self.scenario.dt / 2
        slot = max(self.scenario.slot, self._fresh_ages[-1])
        return np.where(held_age == 0, self._starts_a_slot(step, slot), has_just_landed)

    def past_threshold(self, obs: Observations, numbers: Numbers) -> Bools:
        seen = self.scenario.view(obs)
        base, boost, relay_base, relay_boost, weight = numbers
        battery = np.maximum(seen.battery, 1)
        sends = seen.sent_age >= (base + boost / battery) * _SLACK
        forwards = seen.sent_age - (1 + weight) * seen.held_age >= relay_base + relay_boost / battery
        return np.where(seen.held_age == 0, sends, forwards)

    def tuned_threshold(self, mean_costs: Scorer) -> list[float]:
        """Five numbers are too many for a grid."""

        def as_numbers(points: Floats) -> Floats:
            """A point has the bases in slots, and the logarithms of the boosts and the weight."""
            base, boost, relay_base, relay_boost, weight = points.T
            in_slots = np.array([base, np.exp(boost), relay_base, np.exp(relay_boost)])
            return np.vstack([in_slots * self.scenario.slot, np.exp(weight)]).T

        centre = np.array([0.7, 0.0, 0.0, 0.0, 0.0])
        spread = np.array([0.3, 1.2, 0.5, 1.2, 0.8])
        best = cross_entropy(lambda points: mean_costs(as_numbers(points)), centre, spread, candidates=48, elite=10)
        return as_numbers(best[None])[0].tolist()

    def optimal(self, optimum: OnlineOptimum, obs: Observations, step: int) -> Bools:
        """Each node works out who should send, and transmits if that is itself."""
        assert isinstance(optimum, PerNodeOptimum)
        seen = self.scenario.view(obs)
        ages, held_ages = np.rint(np.array([seen.age, seen.held_ages[:, 0]]) / self.scenario.dt).astype(np.int64)
        is_relay = seen.held_age > 0
        return optimum.sender(seen.batteries, ages, held_ages, step, getattr(seen, "switches", None)) == is_relay


def relay_rules(scenario: Scenario) -> RelayRules:
    if scenario.is_per_node:
        return _PerNodeRules(scenario)
    return _SourcesRules(scenario) if scenario.sources > 1 else _JointRules(scenario)


def has_reached(ages: Observations, thresholds: Floats, scenario: Scenario) -> Bools:
    """Unless ages are expected ones, both are whole steps, and half a step is a safe margin for float32."""
    return ages > thresholds - (0 if scenario.age_is_expected else scenario.dt / 2)
