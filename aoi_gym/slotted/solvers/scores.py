"""The exact score of a policy of a small network: over an episode, or in the long run.

A policy may tell any ages apart. So more are added until hardly any probability reaches the oldest.
"""

import collections
import dataclasses
import functools
import itertools
import math

import numpy as np

from aoi_gym.core import Floats, Ints, Observations, UnavailableError
from aoi_gym.core.progress import progress
from aoi_gym.mdp import AskedPolicy, Choice, FiniteMDP, Interval, PolicyMaker, Product, first_excess
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.solvers.exact import MAX_BACKUPS, MAX_STATES, MAX_STEPS
from aoi_gym.slotted.solvers.long_run import MAX_ENTRIES, excess_of_old_ages
from aoi_gym.slotted.solvers.states import Ages, advice, entries_of, first_ages, model_of, sizes_of

_NAME = "an exact score"
_MOST_WEIGHTS = 100_000_000  # states × the ways in which a policy's sources send and are carried
_NEGLIGIBLE = 1e-10  # as a share of a typical cost
_ROWS_AT_ONCE = 2**18


def expected_age(policy: PolicyMaker, network: SlottedNetwork, long_run: bool = False) -> float:
    if not network.has_age:
        raise UnavailableError("the state of this source has no field age. theory.expected_cost gives its score")
    return _expectation(
        policy, network if network.cost is None else network.model_copy(update={"cost": None}), long_run, True
    )


def expected_cost(policy: PolicyMaker, network: SlottedNetwork, long_run: bool = False) -> float:
    return _expectation(policy, network, long_run, False)


long_run_expected_age = functools.partial(expected_age, long_run=True)
long_run_expected_cost = functools.partial(expected_cost, long_run=True)


@progress("Computing the expected score")
def _expectation(policy: PolicyMaker, network: SlottedNetwork, long_run: bool, of_age: bool) -> float:
    if network.agent_axis:
        raise UnavailableError(f"{_NAME} takes control='joint', or one source. evaluate() estimates it")
    if long_run:
        first_ages(network, 1, long_run)  # refuses ages that nothing would cut off
    oldest = (network.max_age or math.inf) if long_run else network.oldest_age
    most = 1 if network.has_own_sources else oldest + 1
    ages = {kind: int(min(2 * period + 4, 32, most)) for kind, period in enumerate(network.sort.periods)}
    if excess := _excess(network, ages, long_run):
        raise UnavailableError(f"{_NAME} would need {excess}. {advice(network, long_run)}. evaluate() estimates it")
    asked, joint = policy(), _Joint(network, ages, most, of_age)
    ends = _in_the_long_run(asked, joint) if long_run else _to_horizon(asked, joint)
    ends.check(_NAME, network.typical_cost, f"{advice(network, long_run)}. evaluate() estimates it")
    score = (ends.low + ends.high) / 2
    return score if long_run else asked.confirmed(score, of_age)


def _excess(network: SlottedNetwork, ages: Ages, long_run: bool) -> str | None:
    sizes = zip(sizes_of(network, ages), network.distinct_sources, strict=True)
    states, steps = math.prod(size**source.count for size, source in sizes), 1 if long_run else network.horizon
    return first_excess(
        ("states", states, MAX_STATES),
        ("steps", steps, MAX_STEPS),
        ("states × steps", states * steps, MAX_BACKUPS),
        ("transitions", entries_of(network, ages), MAX_ENTRIES * (1 if long_run else 2)),
    )


class _Joint:
    """The states of all sources together. A source that sends and is not carried plays an action of its own."""

    def __init__(self, network: SlottedNetwork, ages: Ages, most: float, of_age: bool) -> None:
        self.network, self.ages, self._most, self._of_age = network, ages, most, of_age
        self._rows = [network.sort.observations(kind, own) for kind, own in ages.items()]
        kinds = list(map(self._mdp_of, ages))
        self.product = Product([kinds[kind] for kind in network.kind_numbers])
        self.shape = self.product.start.shape

    def _mdp_of(self, kind: int) -> FiniteMDP:
        model = model_of(self.network, kind, self.ages[kind])
        if self.network.sources > self.network.channels and not self.network.has_own_sources:
            lost = [rises + drops for rises, drops in zip(model.rises[1:], model.drops[1:], strict=True)]
            moves = {"rises": [*model.rises, *lost], "drops": [*model.drops, *[model.drops[0]] * len(lost)]}
            model = dataclasses.replace(model, **moves, costs=np.vstack([model.costs, model.costs[1:]]))  # type: ignore[arg-type]
        mdp = model.finite()
        if not self._of_age or not self.network.has_own_sources:
            return mdp
        ages = self.network.sort.ages_of(kind) * self.network.distinct_sources[kind].weight  # type: ignore[attr-defined]
        return dataclasses.replace(mdp, costs=np.array([moves @ ages for moves in mdp.moves]))

    def observations(self, states: Ints, step: int) -> Observations:
        by_source = zip(self.network.kind_numbers, np.unravel_index(states, self.shape), strict=True)
        obs = np.stack([self._rows[kind][own] for kind, own in by_source], axis=1)
        if self.network.deadline:
            self.network.view(obs).time_left[...] = self.network.horizon - step
        return obs.reshape(len(obs), *self.network.observation_space.shape)

    def choices(self, policy: AskedPolicy, states: Ints, step: int) -> dict[Choice, Floats]:
        """Return the probability, in each of these states, of all that the sources may come to play."""
        shape = (-1, self.network.sources, self.network.actions.width)

        def asked(some: Ints) -> Floats:
            obs = self.observations(some, step)
            allowed, given = self.network.view(obs).mask.reshape(shape), policy(obs.copy(), step).reshape(shape)
            probabilities = given * allowed
            probabilities[..., 0] += (given * ~allowed).sum(axis=-1)
            return probabilities

        probabilities = np.concatenate(list(map(asked, np.array_split(states, len(states) // _ROWS_AT_ONCE + 1))))
        played: dict[Choice, Floats] = collections.defaultdict(lambda: np.zeros(len(states)))
        pending: list[tuple[Choice, Floats]] = [((), np.ones(len(states)))]
        while pending:
            wanted, weight = pending.pop()
            if len(wanted) < self.network.sources:
                onward = enumerate(weight * probabilities[:, len(wanted)].T)
                pending += [((*wanted, action), own) for action, own in onward if own.any()]
                continue
            for choice in (ways := self._ways_to_carry(wanted)):
                played[choice] += weight / len(ways)
            if len(played) * max(len(states), 10_000) > _MOST_WEIGHTS:
                raise UnavailableError(f"the policy acts in too many ways for {_NAME}. evaluate() estimates it")
        return dict(sorted(played.items()))

    def _ways_to_carry(self, wanted: Choice) -> list[Choice]:
        network, sends = self.network, self.network.sort.sends
        senders = [source for source, action in enumerate(wanted) if sends[action]]
        if len(senders) <= network.channels:
            return [wanted]
        lost = [0 if network.has_own_sources else action + len(sends) - 1 for action in wanted]
        return [
            tuple(lost[at] if sends[action] and at not in carried else action for at, action in enumerate(wanted))
            for carried in itertools.combinations(senders, 0 if network.overload == "collide" else network.channels)
        ]

    def at_cut(self) -> list[Floats]:
        """Return, for each kind, how many of its sources are at an age that stands for older ones, by state."""
        counts = [np.zeros((1,) * len(self.shape)) for _ in self.ages]
        for kind, states in zip(self.network.kind_numbers, np.ix_(*map(range, self.shape)), strict=True):
            if self.ages[kind] < self._most:
                counts[kind] = counts[kind] + (states % self.ages[kind] == self.ages[kind] - 1)
        return counts

    def grown(self, is_short: list[bool], long_run: bool) -> "_Joint":
        """Return it with more ages for these kinds, if they fit."""
        ages = {kind: int(min(own * 3 // 2, self._most)) if is_short[kind] else own for kind, own in self.ages.items()}
        if ages == self.ages or _excess(self.network, ages, long_run):
            return self
        return _Joint(self.network, ages, self._most, self._of_age)

    def taken_over(self, mass: Floats, other: "_Joint") -> Floats:
        """Return a mass over the states of one with fewer ages."""
        kinds, groups = self.network.kind_numbers, self.network.distinct_sources
        by_age = mass.reshape([size for kind in kinds for size in (groups[kind].nodes, other.ages[kind])])
        more = [(0, size) for kind in kinds for size in (0, self.ages[kind] - other.ages[kind])]
        return np.pad(by_age, more).reshape(self.shape)


def _to_horizon(policy: AskedPolicy, joint: _Joint) -> Interval:
    """Follow the probability of each state through an episode. What passes a cut may cost anything from then on."""
    network, mass, total, lost = joint.network, joint.product.start, 0.0, 0.0
    worst = float(np.ptp(network.costs_up_to(network.oldest_age + 1)))
    negligible = _NEGLIGIBLE * network.typical_cost / (worst * network.horizon or 1)
    for step in range(network.horizon):
        at_cut = [float((mass * each).sum()) for each in joint.at_cut()]
        if (grown := joint.grown([each > negligible for each in at_cut], long_run=False)) is not joint:
            lost += sum(each for kind, each in enumerate(at_cut) if grown.ages[kind] == joint.ages[kind])
            mass, joint = grown.taken_over(mass, joint), grown
        else:
            lost += sum(at_cut)
        reached = np.flatnonzero(mass)
        weights = joint.choices(policy, reached, step)
        mass, cost = joint.product.advanced(reached, {each: mass.flat[reached] * own for each, own in weights.items()})
        total += cost / network.horizon
    return Interval(total - lost * worst, total + lost * worst)


def _in_the_long_run(policy: AskedPolicy, joint: _Joint) -> Interval:
    """Past a cut that it all but never reaches, the policy is taken to act as it does there."""
    network = joint.network
    policy.check_timeless(joint.observations(np.arange(min(math.prod(joint.shape), _ROWS_AT_ONCE)), 0))
    while True:
        states = np.arange(math.prod(joint.shape))
        weights = joint.choices(policy, states, 0)
        found = joint.product.long_run_of(weights, min(MAX_BACKUPS // (len(states) * len(weights)), MAX_STEPS))
        at_cut = [
            found.mean_of(np.broadcast_to(each, joint.shape).ravel()) if each.any() else 0.0 for each in joint.at_cut()
        ]
        if (grown := joint.grown([each > _NEGLIGIBLE for each in at_cut], long_run=True)) is joint:
            excess = excess_of_old_ages(network, found, network.kind_numbers.tolist(), joint.ages)
            unsure = sum(at_cut) * abs(found.cost.high) + excess
            return Interval(found.cost.low - unsure, found.cost.high + unsure)
        joint = grown
