"""The built-in policies and the yardsticks, each described once. Tables, figures and commands take them from here."""

import contextlib
import enum
import functools
import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aoi_agents.baselines import BestEffort, Greedy, Random
from aoi_agents.families.relay.belief import Belief
from aoi_agents.families.relay.oracle import Oracle
from aoi_agents.families.relay.rules import rules_of
from aoi_agents.families.relay.schedulers import Index, MaxWeight, OldestFirst
from aoi_agents.families.relay.thresholds import Threshold
from aoi_agents.optimal import Optimal, TwoSmallest
from aoi_gym import Agent, Evaluation, InputError, Scenario, UnavailableError, episode_seeds, evaluate, theory
from aoi_gym.basics.arrays import Actions, Floats
from aoi_gym.basics.compiling import source_digest
from aoi_gym.basics.statistics import FEW_EPISODES
from aoi_gym.scoring.evaluation import score
from aoi_gym.scoring.playing.frozen import FrozenPolicy
from aoi_gym.solvers.cache import cached
from aoi_gym.tasks.relay.control import dynamics_of
from aoi_gym.tasks.relay.solvers.exact import check_solvable

_CODE = source_digest(Path(__file__).parent)  # taken now, so that it describes the code that runs
_CHOICE_EPISODES = 256
_CHOICE_SEED = 1  # the threshold is tuned on the validation episodes of seed 0, which would flatter it


class Bounds(enum.Enum):
    """What cannot score below an entry. If it does, that is a bug."""

    NOTHING = enum.auto()
    MEAN_OF_CAUSAL_POLICIES = enum.auto()  # in expectation
    EACH_EPISODE = enum.auto()  # of every policy, and of the yardsticks that are listed before it


@dataclass(frozen=True, eq=False)
class Entry:
    """A row that tables can have. Making or scoring it raises `UnavailableError` on a scenario that lacks it.

    Attributes:
        name: in tables, in JSON and after `--policy`.
        title: in a sentence.
        color, dashes: how it is drawn. The colours are Okabe and Ito's, which colour-blind readers tell apart.
        agent: makes the agent that plays it.
        solver: in place of an agent, scores (scenario, episodes, seed, validation=) without playing.
        value: in place of either, gives the one number that it is. No episode has a score of its own.
        bounds: what makes it a yardstick.
        gap: the table's column and the JSON key for each policy's paired gap to it, if they show one.
        is_for: the scenarios that it is meant for. Others leave it out without a note.
        revealed: whether it is played on the scenario's revealed twin, which has the same episodes.
        drawn: whether the figures of a run show it.
    """

    name: str
    title: str
    color: str
    dashes: Any
    agent: Callable[[Scenario], Agent] | None = None
    solver: Callable[..., Evaluation] | None = None
    value: Callable[[Scenario], float] | None = None
    bounds: Bounds = Bounds.NOTHING
    gap: tuple[str, str] | None = None
    is_for: Callable[[Scenario], bool] = lambda scenario: True
    revealed: bool = False
    drawn: bool = False

    def concerns(self, scenario: Scenario) -> bool:
        return self.is_for(scenario) and self.name not in rules_of(scenario).lacks


def _tuned_threshold(scenario: Scenario) -> Threshold:
    def tune() -> Floats:
        rule = Threshold(scenario)
        return np.array([rule.base, rule.boost, *rule.relay])

    base, boost, *relay = _cached(THRESHOLD, ["tuning"], scenario, tune).tolist()
    return Threshold(scenario, base, boost, relay)


RANDOM = Entry("random", "a coin toss", "#999999", (0, (1, 2)), Random)
GREEDY = Entry("greedy", "greedy", "#cc79a7", "-.", Greedy)
BEST_EFFORT = Entry("best-effort", "best effort", "#e69f00", "--", BestEffort, drawn=True)
THRESHOLD = Entry("threshold", "the tuned threshold", "#56b4e9", (0, (5, 1, 1, 1, 1, 1)), _tuned_threshold)
BELIEF = Entry(
    "belief",
    "the belief agent",
    "#aa4499",
    (0, (3, 1)),
    Belief,
    is_for=lambda scenario: scenario.hides_state,
)
TWO_SMALLEST = Entry(
    "two-smallest",
    "the two-smallest agent",
    "#aa4499",
    (0, (1, 1)),
    TwoSmallest,
    is_for=lambda scenario: scenario.nodes > 2,
)
OLDEST_FIRST = Entry("oldest-first", "oldest first", "#cc79a7", "-.", OldestFirst)
MAX_WEIGHT = Entry("max-weight", "max-weight", "#e69f00", "--", MaxWeight, drawn=True)
INDEX = Entry("index", "the index policy", "#56b4e9", (0, (5, 1, 1, 1, 1, 1)), Index)
OPTIMAL = Entry(
    "optimal",
    "the online optimum",
    "#009e73",
    (0, (6, 2)),
    Optimal,
    bounds=Bounds.MEAN_OF_CAUSAL_POLICIES,
    gap=("Regret", "regret"),
    is_for=lambda scenario: not scenario.hides_state,
    drawn=True,
)
REVEALED = Entry(
    "revealed-optimal",
    "the revealed optimum",
    "#009e73",
    (0, (6, 2)),
    Optimal,
    bounds=Bounds.MEAN_OF_CAUSAL_POLICIES,
    is_for=lambda scenario: scenario.hides_state,
    revealed=True,
    drawn=True,
)
PRICED_FLOOR = Entry(
    "priced floor",
    "the priced floor",
    "#555555",
    "-",
    value=lambda scenario: theory.priced_floor(scenario).mean_cost,
    bounds=Bounds.MEAN_OF_CAUSAL_POLICIES,
    is_for=lambda scenario: scenario.sources > 1,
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
    is_for=lambda scenario: not scenario.is_lossy,
    drawn=True,
)
OFFLINE = Entry(
    "offline optimum", "the offline optimum", "#0072b2", "-", solver=theory.offline_optimum, bounds=Bounds.EACH_EPISODE
)
LOWER_BOUND = Entry("lower bound", "the lower bound", "#000000", ":")  # a number, not a score of episodes

# In the order of a table's rows, and so the yardsticks from the tightest to the loosest.
ENTRIES = {
    entry.name: entry
    for entry in (
        RANDOM,
        GREEDY,
        BEST_EFFORT,
        THRESHOLD,
        BELIEF,
        TWO_SMALLEST,
        OLDEST_FIRST,
        MAX_WEIGHT,
        INDEX,
        OPTIMAL,
        REVEALED,
        PRICED_FLOOR,
        ORACLE,
        OFFLINE,
    )
}
YARDSTICKS = {name: entry for name, entry in ENTRIES.items() if entry.bounds is not Bounds.NOTHING}
PLAYABLE = [name for name, entry in ENTRIES.items() if entry.agent is not None and not entry.revealed]


def apart_from_built_ins(name: str) -> str:
    """Return a name for a policy of the user's under which it cannot take the row of one of ours, nor lose its own."""
    return f"{name} (yours)" if name in ENTRIES or name == LOWER_BOUND.name else name


def check_name(name: str) -> None:
    if apart_from_built_ins(name) != name:
        raise InputError(f"the name {name!r} belongs to a built-in policy; choose another, as with the key name")


@functools.lru_cache(maxsize=16)
def agent_of(entry: Entry, scenario: Scenario) -> Agent:
    if entry.agent is None:
        raise UnavailableError(f"{entry.title} cannot be played")
    return entry.agent(scenario.revealed() if entry.revealed else scenario)


def optimum_of(entry: Entry, scenario: Scenario) -> theory.OnlineOptimum:
    """Return what an optimal agent plays."""
    return vars(agent_of(entry, scenario))["optimum"]


@functools.lru_cache(maxsize=64)
def score_of(entry: Entry, scenario: Scenario, episodes: int, seed: int, validation: bool = False) -> Evaluation:
    """Kept in memory and on disk, because all runs on a scenario share their baselines."""
    played_on = scenario.revealed() if entry.revealed else scenario
    seeds = episode_seeds(episodes, seed, validation=validation)

    def ages_and_costs() -> Floats:
        if entry.value is not None:
            value = entry.value(scenario)
            return np.repeat([[value if dynamics_of(scenario).cost_is_age else math.nan], [value]], episodes, axis=1)
        if entry.solver is not None:
            found = entry.solver(scenario, episodes, seed, validation=validation)
        else:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", re.escape(FEW_EPISODES))  # a table says it once, of all its rows
                found = evaluate(agent_of(entry, scenario), played_on, episodes, seed, validation=validation)
        return np.array([found.ages, found.costs])

    ages, costs = _cached(entry, [episodes, seed, validation], scenario, ages_and_costs)
    return Evaluation(played_on, ages, seeds, _costs=None if np.array_equal(ages, costs) else costs)


def actions_of(entry: Entry, scenario: Scenario, seeds: Sequence[int]) -> Actions:
    """Return what an agent does in some episodes, as [steps, episodes]."""
    played_on = scenario.revealed() if entry.revealed else scenario

    def actions() -> Any:
        policy = FrozenPolicy(agent_of(entry, scenario), played_on, None)
        return score(policy, seeds, validation=True, keep=len(seeds)).actions

    return _cached(entry, ["actions", *seeds], scenario, actions)


def _cached(entry: Entry, question: list[object], scenario: Scenario, compute: Callable[[], Any]) -> Any:
    is_ours = getattr(entry.agent or entry.solver or entry.value, "__module__", "").startswith(
        ("aoi_agents.", "aoi_gym.")
    )
    if not is_ours:
        return compute()
    return cached([_CODE, entry.name, *question], scenario, lambda: {"answer": compute()})["answer"]


def expected_floor(scenario: Scenario) -> Entry:
    """Return the tightest yardstick, without computing any. The oracle's search may yet turn out too large."""
    with contextlib.suppress(UnavailableError):
        check_solvable(scenario.revealed())
        return REVEALED if scenario.hides_state else OPTIMAL
    return next((entry for entry in (PRICED_FLOOR, ORACLE) if entry.concerns(scenario)), OFFLINE)


def best_baseline(scenario: Scenario) -> Entry | None:
    """Return the baseline that does best on validation episodes."""
    ages = {}
    for entry in ENTRIES.values():
        if entry.bounds is Bounds.NOTHING and entry.concerns(scenario):
            with contextlib.suppress(UnavailableError):
                ages[entry] = score_of(entry, scenario, _CHOICE_EPISODES, _CHOICE_SEED, validation=True).mean_cost
    return min(ages, key=ages.__getitem__, default=None)


def lower_bound(scenario: Scenario) -> float | None:
    """Return the paper's bound, or None where there is no finite one."""
    try:
        bound = theory.lower_bound(scenario)
    except UnavailableError:
        return None
    return bound if math.isfinite(bound) else None
