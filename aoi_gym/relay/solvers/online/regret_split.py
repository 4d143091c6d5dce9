"""Where a policy loses: its regret as the sum, over its own steps, of Q*(state, its action) - V*(state).

Each term is the exact expected cost of one choice, so the luck of what follows it is gone, and the sum has a far
smaller variance than a paired difference of scores.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aoi_gym.core import Actions, Estimate, Floats, Task, UnavailableError, estimate, observations_under, with_margin
from aoi_gym.relay.scenario import Scenario, as_scenario
from aoi_gym.relay.solvers.online import joint, lossy
from aoi_gym.relay.solvers.online.chain import Decisions
from aoi_gym.relay.solvers.online.numbering import phases_of
from aoi_gym.relay.solvers.scope import ANY_LINK, Scope

MAX_RECORDS = 50_000_000  # episodes × steps
PARTS = 20  # of an episode, in `by_time`
_SCOPE = Scope("the split of regret", ANY_LINK, needs_law=True)


@dataclass(frozen=True, eq=False)
class Regret(Estimate):
    """A policy's regret, `mean` with its `ci95`, and where it arises. Each split adds up to the mean.

    Attributes:
        split: [too early or too late, twentieth of the episode, packets in the smallest battery].
    """

    split: Floats

    @property
    def too_early(self) -> float:
        """What it loses by transmitting where it should wait."""
        return float(self.split[0].sum())

    @property
    def too_late(self) -> float:
        """What it loses by waiting where it should transmit."""
        return float(self.split[1].sum())

    @property
    def by_time(self) -> Floats:
        return self.split.sum(axis=(0, 2))

    @property
    def by_battery(self) -> Floats:
        return self.split.sum(axis=(0, 1))

    def __str__(self) -> str:
        """Say in a sentence where most is lost."""
        if self.mean < 1e-6:
            return "It loses next to nothing: it acts as the optimum does."
        share = max(self.too_early, self.too_late) / self.mean
        fault = "early" if self.too_early >= self.too_late else "late"
        first, stop = _densest_half(self.by_time)
        low, above = _densest_half(self.by_battery)
        packets = f"{low} to {above - 1} packets" if above - low > 1 else f"{low} packet{'s' * (low > 1)}"
        return (
            f"Of a regret of {with_margin(self.mean, self.margin)}, {share:.0%} comes from transmitting too {fault}; "
            f"{self.by_time[first:stop].sum() / self.mean:.0%} arises between {first / PARTS:.0%} and "
            f"{stop / PARTS:.0%} of the episode, and {self.by_battery[low:above].sum() / self.mean:.0%} with {packets} "
            "in the smallest battery."
        )

    def __repr__(self) -> str:
        return f"Regret(mean={self.mean:.6g}, too_early={self.too_early:.6g}, too_late={self.too_late:.6g})"


def check_splittable(task: Task, episodes: int) -> Scenario:
    """Refuse what `regret_of_actions` would, before any policy is played."""
    scenario = as_scenario(task, _SCOPE.solver)
    _cutoffs_of_optimum(_SCOPE.admit(scenario.revealed()))
    if episodes * scenario.steps > MAX_RECORDS:
        raise UnavailableError(f"{_SCOPE.solver} takes at most {MAX_RECORDS:,} steps over all episodes; play fewer")
    return scenario


def _cutoffs_of_optimum(scenario: Scenario) -> tuple[int, ...]:
    return (lossy if scenario.is_lossy else joint).optimum(scenario).cutoffs


def regret_of_actions(actions: Actions, scenario: Scenario, seeds: Sequence[int], most_work: float = 1.0) -> Regret:
    """Split the regret of actions[steps, episodes]. `most_work` is as `joint.work` counts it."""
    scenario = _SCOPE.admit(scenario.revealed())
    choices = _replayed(actions, scenario, seeds)
    poorest = max((int(each.batteries.min(axis=1).max(initial=0)) for each in choices), default=0)
    # A policy that hoards must be judged by values that reach well beyond its store.
    cutoffs = [
        min(max(cutoff, poorest + cutoff // 2), capacity or 2**62)
        for cutoff, capacity in zip(_cutoffs_of_optimum(scenario), scenario.node_capacity, strict=True)
    ]
    program = lossy if scenario.is_lossy else joint
    if program.work(scenario, cutoffs) > most_work:
        raise UnavailableError(f"the state is too large for {_SCOPE.solver}, with batteries of up to {max(cutoffs)}")

    totals = np.zeros(len(seeds))
    split = np.zeros((2, PARTS, poorest + 1))
    for step, extra in program.extra_costs(scenario, cutoffs, choices):
        episodes, _, batteries, _ = choices[step]
        sent = actions[step, episodes] > 0
        losses = np.maximum(np.where(sent, extra, -extra), 0.0) * scenario.dt**2 / scenario.horizon
        totals[episodes] += losses
        np.add.at(split[:, step * PARTS // len(actions)], (1 - sent, batteries.min(axis=1)), losses / len(seeds))
    total = estimate(totals)
    return Regret(total.mean, total.ci95, split)


def _replayed(actions: Actions, scenario: Scenario, seeds: Sequence[int]) -> list[Decisions]:
    choices, switched = [], scenario.switched_nodes
    for obs in observations_under(actions, scenario, seeds):
        episodes = np.flatnonzero(scenario.view(obs).can_transmit).astype(np.int32)
        seen = scenario.view(obs[episodes])
        batteries = seen.batteries.astype(np.int32)
        phases = phases_of(switched, batteries, seen.switches if switched else None)
        choices.append(Decisions(episodes, seen.age / scenario.dt, batteries, phases.astype(np.int32)))
    return choices


def _densest_half(losses: Floats) -> tuple[int, int]:
    """Return the shortest range of indices that holds half of the sum or more, and of those the one that holds most."""
    totals = np.append(0.0, losses.cumsum())
    for width in range(1, len(losses)):
        sums = totals[width:] - totals[:-width]
        if sums.max() >= totals[-1] / 2:
            return int(sums.argmax()), int(sums.argmax()) + width
    return 0, len(losses)
