"""The part of a report's work that another process can do, and that needs no Matplotlib."""

from aoi_agents.baselines.generic import OPTIMAL
from aoi_agents.baselines.relay.lineup import REVEALED
from aoi_agents.results.folder import Run
from aoi_agents.results.scores import TaskScores
from aoi_gym import Scenario, UnavailableError, episode_seeds
from aoi_gym.relay.solvers import Regret, regret_of_actions

_MOST_WORK = 0.25  # of the largest dynamic program: a report is not worth minutes


def regret_split(scenario: Scenario, run: Run, scores: TaskScores) -> Regret | None:
    """Return where the learner loses in the test episodes whose actions were kept, if that can be had."""
    actions = run.actions().get(run.config.label)
    if actions is None or scores.floor not in (OPTIMAL.name, REVEALED.name) or scenario.sources > 1:
        return None
    try:
        return regret_of_actions(actions, scenario, episode_seeds(actions.shape[1], scores.facts.seed), _MOST_WORK)
    except UnavailableError:
        return None
