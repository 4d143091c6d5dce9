"""How long a report may compute, and the part of that work which another process can do."""

from aoi_agents.catalogue import OPTIMAL, REVEALED, THRESHOLD
from aoi_agents.results.folder import Run
from aoi_agents.results.scores import TaskScores
from aoi_gym import UnavailableError, episode_seeds
from aoi_gym.tasks.relay.solvers.online.regret_split import Regret, regret_of_actions

_SHARE_OF_TRAINING = 0.6  # the figures take some seconds too
_LEAST_SECONDS = 2.0
_MOST_WORK = 0.25  # of the largest dynamic program: a report is not worth minutes


def seconds_for_analyses(scores: TaskScores) -> float:
    return max(_SHARE_OF_TRAINING * scores.facts["training"]["seconds"], _LEAST_SECONDS)


def regret_split(run: Run, scores: TaskScores) -> Regret | None:
    """Return where the learner loses in the test episodes whose actions were kept, if that can be had."""
    scenario = run.config.build_scenario()
    actions = run.actions().get(run.config.label)
    if actions is None or scores.floor not in (OPTIMAL.name, REVEALED.name) or not THRESHOLD.concerns(scenario):
        return None
    try:
        return regret_of_actions(actions, scenario, episode_seeds(actions.shape[1], scores.facts["seed"]), _MOST_WORK)
    except UnavailableError:
        return None
