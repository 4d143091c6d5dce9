"""The rows that the tables of a `Scenario` can have, each described once."""

import contextlib
from collections.abc import Mapping

import numpy as np

from aoi_agents.baselines.generic import GREEDY, LOWER_END, OPTIMAL, PRICED_FLOOR, RANDOM, Optimal
from aoi_agents.baselines.lineup import Bounds, Entry, Lineup
from aoi_agents.baselines.relay.agents import BestEffort, TwoSmallest
from aoi_agents.baselines.relay.belief import Belief
from aoi_agents.baselines.relay.oracle import Oracle
from aoi_agents.baselines.relay.thresholds import Threshold
from aoi_agents.baselines.rules.relay import relay_rules
from aoi_agents.baselines.schedulers import INDEX, MAX_WEIGHT, OLDEST_FIRST, TUNED_RULE
from aoi_gym import Evaluation, Scenario, UnavailableError, theory
from aoi_gym.core import Floats
from aoi_gym.relay.solvers import IGNORES_ERASURES, check_solvable, is_loosely_bounded


def _tuned_threshold(scenario: Scenario) -> Threshold:
    def tune() -> Floats:
        rule = Threshold(scenario)
        return np.array([rule.base, rule.boost, *rule.relay])

    base, boost, *relay = THRESHOLD.cached(["tuning"], scenario, tune).tolist()
    return Threshold(scenario, base, boost, relay)


BEST_EFFORT = Entry("best-effort", "best effort", "#e69f00", "--", BestEffort, drawn=True)
THRESHOLD = Entry("threshold", "the tuned threshold", "#56b4e9", (0, (5, 1, 1, 1, 1, 1)), _tuned_threshold)
BELIEF = Entry("belief", "the belief agent", "#aa4499", (0, (3, 1)), Belief)
TWO_SMALLEST = Entry("two-smallest", "the two-smallest agent", "#aa4499", (0, (1, 1)), TwoSmallest)
REVEALED = Entry(
    "revealed-optimal",
    "the revealed optimum",
    "#009e73",
    (0, (6, 2)),
    Optimal,
    bounds=Bounds.MEAN_OF_CAUSAL_POLICIES,
    played_on=Scenario.revealed,
    stored_as="revealed_optimum",
    drawn=True,
)
ORACLE = Entry(
    "oracle",
    "the oracle",
    "#555555",
    "-.",
    Oracle,
    bounds=Bounds.EACH_EPISODE,
    gap=("Oracle gap", "gap_to_oracle"),
    drawn=True,
)
OFFLINE = Entry(
    "offline optimum", "the offline optimum", "#0072b2", "-", solver=theory.offline_optimum, bounds=Bounds.EACH_EPISODE
)

_BASELINES = (RANDOM, GREEDY, BEST_EFFORT, THRESHOLD, BELIEF, TWO_SMALLEST, OLDEST_FIRST, MAX_WEIGHT, TUNED_RULE, INDEX)
_EXPECTED_AGES = "Without feedback, every age is the expected one, given what was sent."


class RelayLineup(Lineup):
    task: Scenario
    entries = (*_BASELINES, OPTIMAL, REVEALED, LOWER_END, PRICED_FLOOR, ORACLE, OFFLINE)

    def entries_of_task(self) -> list[Entry]:
        task = self.task
        names = {RANDOM.name, (REVEALED if task.hides_state else OPTIMAL).name, *relay_rules(task).policies}
        is_needless = {BELIEF: not task.hides_state, TWO_SMALLEST: task.nodes <= 2, ORACLE: task.is_lossy}
        return [entry for entry in self.entries if entry.name in names and not is_needless.get(entry)]

    def expected_floor(self) -> Entry:
        """The oracle's search may yet turn out too large."""
        with contextlib.suppress(UnavailableError):
            check_solvable(self.task.revealed())
            if not (None in self.task.node_capacity and is_loosely_bounded(self.task.revealed())):
                return REVEALED if self.task.hides_state else OPTIMAL
        return next((entry for entry in (PRICED_FLOOR, ORACLE) if entry in self.entries_of_task()), OFFLINE)

    def notes(self, found: Mapping[str, Evaluation]) -> list[str]:
        notes = [IGNORES_ERASURES] * (self.task.is_lossy and OFFLINE.name in found)
        notes += [_EXPECTED_AGES] * self.task.age_is_expected
        try:
            theory.lower_bound(self.task)
        except UnavailableError as reason:
            notes.append(f"Without a lower bound: {reason}.")
        return notes

    @property
    def age_of_silence(self) -> float:
        """It takes a silence of half an episode, and energy and losses do not explain it."""
        task = self.task
        return max(task.horizon / 4, 4 * task.sources * task.slot / min(task.delivery_chances))
