"""The rows that the tables of a `Scenario` can have, each described once."""

import numpy as np

from aoi_agents.baselines.family import Bounds, Entry
from aoi_agents.baselines.generic import GREEDY, OPTIMAL, PRICED_FLOOR, RANDOM, Optimal
from aoi_agents.baselines.relay.agents import BestEffort, TwoSmallest
from aoi_agents.baselines.relay.belief import Belief
from aoi_agents.baselines.relay.oracle import Oracle
from aoi_agents.baselines.relay.thresholds import Threshold
from aoi_agents.baselines.schedulers import INDEX, MAX_WEIGHT, OLDEST_FIRST, TUNED_RULE
from aoi_gym import Scenario, theory
from aoi_gym.core.arrays import Floats


def _tuned_threshold(scenario: Scenario) -> Threshold:
    def tune() -> Floats:
        rule = Threshold(scenario)
        return np.array([rule.base, rule.boost, *rule.relay])

    base, boost, *relay = THRESHOLD.cached(["tuning"], scenario, tune).tolist()
    return Threshold(scenario, base, boost, relay)


BEST_EFFORT = Entry("best-effort", "best effort", "#e69f00", "--", BestEffort, drawn=True)
THRESHOLD = Entry("threshold", "the tuned threshold", "#56b4e9", (0, (5, 1, 1, 1, 1, 1)), _tuned_threshold)
BELIEF = Entry(
    "belief",
    "the belief agent",
    "#aa4499",
    (0, (3, 1)),
    Belief,
)
TWO_SMALLEST = Entry(
    "two-smallest",
    "the two-smallest agent",
    "#aa4499",
    (0, (1, 1)),
    TwoSmallest,
)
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
ENTRIES = (*_BASELINES, OPTIMAL, REVEALED, PRICED_FLOOR, ORACLE, OFFLINE)
