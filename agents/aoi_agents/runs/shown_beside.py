"""What a run stores of the built-in policies beyond their test scores, so that its report need play none of them."""

import contextlib
from collections.abc import Sequence

from aoi_agents import catalogue
from aoi_agents.catalogue import ENTRIES
from aoi_agents.config.loading import Config
from aoi_agents.results.scores import TaskScores
from aoi_gym import Scenario, UnavailableError
from aoi_gym.basics.arrays import Actions
from aoi_gym.basics.statistics import estimate
from aoi_gym.basics.validation import Json
from aoi_gym.tasks.relay.replay import replay_sources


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
    return {name: catalogue.actions_of(ENTRIES[name], scenario, [episode_seed])[:, 0] for name in names}


def by_source(scores: TaskScores, scenario: Scenario, learner: str, actions: Actions, seeds: Sequence[int]) -> Json:
    """Return each source's lot under the learner and under our best policy, in the episodes whose actions were kept."""
    seeds = list(seeds[: actions.shape[1]])
    played = {learner: actions}
    if scores.reference is not None:
        played[scores.reference] = catalogue.actions_of(ENTRIES[scores.reference], scenario, seeds)
    policies = {}
    for name, own in played.items():
        ages, shares = replay_sources(scenario, seeds, own)
        policies[name] = {
            "mean_age": ages.mean(axis=1).tolist(),
            "ci95": [list(estimate(each).ci95) for each in ages],
            "link_share": shares.mean(axis=1).tolist(),
        }
    return {"episodes": len(seeds), "policies": policies}
