"""The built-in policies and the yardsticks of all kinds of task, and their scores."""

import contextlib
import functools
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from aoi_agents.baselines.generic import LOWER_BOUND
from aoi_agents.baselines.lineup import Bounds, Entry, Lineup
from aoi_agents.baselines.relay.lineup import RelayLineup
from aoi_agents.baselines.slotted.lineup import SlottedLineup
from aoi_gym import Agent, Evaluation, InputError, Task, UnavailableError, episode_seeds, evaluate, theory
from aoi_gym.core import FEW_EPISODES, Actions, Floats
from aoi_gym.scoring import Player, Wrappers

_CHOICE_EPISODES = 256
_CHOICE_SEED = 1  # baselines are tuned on the validation episodes of seed 0, which would flatter them

LINEUPS: dict[str, type[Lineup]] = {}  # by the kind of task
ENTRIES: dict[str, Entry] = {}  # by name, over all kinds. Namesakes must look alike, and bound the same
YARDSTICKS: dict[str, Entry] = {}


def register(kind: str, lineup: type[Lineup]) -> None:
    LINEUPS[kind] = lineup
    for entry in lineup.entries:
        ENTRIES.setdefault(entry.name, entry)
        if entry.bounds is not Bounds.NOTHING:
            YARDSTICKS.setdefault(entry.name, entry)


register("relay", RelayLineup)
register("slotted", SlottedLineup)


def lineup_of(task: Task) -> Lineup:
    return LINEUPS[task.kind](task)


def playable() -> list[str]:
    """Return the names that `--policy` takes."""
    return [name for name, entry in ENTRIES.items() if entry.agent is not None and entry.played_on is None]


def entry_of(name: str, task: Task) -> Entry:
    """Return what a task's own kind means by a name. Where it has no such policy, making that is refused."""
    return next((entry for entry in lineup_of(task).entries if entry.name == name), ENTRIES[name])


def _played_on(entry: Entry, task: Task) -> Task:
    return task if entry.played_on is None else entry.played_on(task)


def apart_from_built_ins(name: str) -> str:
    """Return a name for a policy of the user's under which it cannot take the row of one of ours, nor lose its own."""
    return f"{name} (yours)" if name in ENTRIES or name == LOWER_BOUND.name else name


def check_name(name: str) -> None:
    if apart_from_built_ins(name) != name:
        raise InputError(f"the name {name!r} belongs to a built-in policy; choose another, as with the key name")


@functools.lru_cache(maxsize=16)
def agent_of(entry: Entry, scenario: Task) -> Agent:
    if entry.agent is None:
        raise UnavailableError(f"{entry.title} cannot be played")
    return entry.agent(_played_on(entry, scenario))


def optimum_of(entry: Entry, scenario: Task) -> Any:
    """Return what an optimal agent plays."""
    return vars(agent_of(entry, scenario))["optimum"]


@functools.lru_cache(maxsize=64)
def score_of(entry: Entry, scenario: Task, episodes: int, seed: int, validation: bool = False) -> Evaluation:
    """Kept in memory and on disk, because all runs on a scenario share their baselines."""
    played_on = _played_on(entry, scenario)
    seeds = episode_seeds(episodes, seed, validation=validation)

    def ages_and_costs() -> Floats:
        if entry.value is not None:
            value = entry.value(scenario)
            return np.repeat([[value if scenario.cost_is_age else math.nan], [value]], episodes, axis=1)
        if entry.solver is not None:
            found = entry.solver(scenario, episodes, seed, validation=validation)
        else:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", re.escape(FEW_EPISODES))  # a table says it once, of all its rows
                found = evaluate(agent_of(entry, scenario), played_on, episodes, seed, validation=validation)
        return np.array([found.ages, found.costs])

    ages, costs = entry.cached([episodes, seed, validation], scenario, ages_and_costs)
    return Evaluation(played_on, ages, seeds, _costs=None if np.array_equal(ages, costs) else costs)


def actions_of(entry: Entry, scenario: Task, seeds: Sequence[int]) -> Actions:
    """Return what an agent does in some episodes, as [steps, episodes]."""
    played_on = _played_on(entry, scenario)

    def actions() -> Any:
        return Player(agent_of(entry, scenario), played_on, Wrappers(), None).play(seeds, keep=len(seeds))[1]

    return entry.cached(["actions", *seeds], scenario, actions)


def best_baseline(scenario: Task) -> Entry | None:
    """Return the baseline that does best on validation episodes."""
    ages = {}
    for entry in lineup_of(scenario).entries_of_task():
        if entry.bounds is Bounds.NOTHING:
            with contextlib.suppress(UnavailableError):
                ages[entry] = score_of(entry, scenario, _CHOICE_EPISODES, _CHOICE_SEED, validation=True).mean_cost
    return min(ages, key=ages.__getitem__, default=None)


def lower_bound(scenario: Task) -> float | None:
    """Return the paper's bound, or None where there is no finite one."""
    try:
        bound = theory.lower_bound(scenario)
    except UnavailableError:
        return None
    return bound if math.isfinite(bound) else None
