"""What a run stores of the built-in policies beyond their test scores, so that its report need play none of them."""

import contextlib

from aoi_agents import catalogue
from aoi_agents.catalogue import ENTRIES
from aoi_agents.runs.config import Config
from aoi_agents.runs.scores import TaskScores
from aoi_gym import Scenario, UnavailableError
from aoi_gym.basics.arrays import Actions


def validation_levels(scores: TaskScores, scenario: Scenario, config: Config) -> dict[str, float]:
    """Return the scores on the run's validation episodes of the yardsticks, and of the baselines that are drawn."""
    levels = {}
    for name in dict.fromkeys([*scores.yardsticks, *(entry.name for entry in scores.drawn)]):
        with contextlib.suppress(UnavailableError):
            played = catalogue.score_of(ENTRIES[name], scenario, config.validation.episodes, config.seed, True)
            levels[name] = played.mean_cost
    return levels


def first_episodes(scores: TaskScores, scenario: Scenario, episode_seed: int) -> dict[str, Actions]:
    """Return the actions in one episode of the strongest baseline, and of the tightest yardstick that can be played."""
    yardstick = next((name for name in scores.yardsticks if ENTRIES[name].agent), None)
    names = filter(None, [scores.strongest_baseline, yardstick])
    return {name: catalogue.actions_of(ENTRIES[name], scenario, episode_seed) for name in names}
